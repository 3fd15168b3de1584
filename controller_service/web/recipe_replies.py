"""Recipes as JSON."""

from pydantic import BaseModel

from controller_service.runtime.conductor import Conductor, Status
from controller_service.runtime.ownership import Mode
from controller_service.settings.recipe import Recipe
from controller_service.studies.recipe_rehearsal import Rehearsed


class CurrentRecipe(BaseModel):
    name: str
    description: str
    status: Status
    phase: int
    phase_count: int
    phase_name: str
    phase_text: str
    detail: str
    progress: float | None
    prompt: str | None
    problem: str


class OfferReply(BaseModel):
    name: str
    description: str
    text: str
    problem: str


class PhaseReply(BaseModel):
    number: int
    name: str
    type: str
    text: str


class RecipeReply(BaseModel):
    name: str
    description: str
    phases: list[PhaseReply]
    warnings: list[str]


class RehearsedPhase(BaseModel):
    number: int
    name: str
    start_h: float


class RehearsedAlarm(BaseModel):
    time_h: float
    message: str


class RehearsalReply(BaseModel):
    finished: bool
    problem: str
    duration_h: float
    medium_l: float | None
    phases: list[RehearsedPhase]
    alarms: list[RehearsedAlarm]
    predicted: dict[str, list[float | None]]


def current_recipe(conductor: Conductor, mode: Mode) -> CurrentRecipe | None:
    if (recipe := conductor.recipe) is None:
        return None
    detail, progress = "", None
    if conductor.is_active and conductor.progress.begun:
        detail, progress = conductor.performer.describe(conductor.phase.action, conductor.progress)
    elif conductor.is_active:
        detail = "not begun"
    if conductor.is_active and mode != Mode.AUTOMATIC:
        detail += "; stands still until the mode is automatic"
    return CurrentRecipe(
        name=recipe.name,
        description=recipe.description,
        status=conductor.status,
        phase=conductor.position + 1,
        phase_count=len(recipe.phases),
        phase_name=conductor.phase.name,
        phase_text=conductor.phase.text,
        detail=detail,
        progress=progress,
        prompt=conductor.prompt,
        problem=conductor.problem,
    )


def recipe_reply(recipe: Recipe) -> RecipeReply:
    phases = [PhaseReply(number=n, name=p.name, type=p.type, text=p.text) for n, p in enumerate(recipe.phases, 1)]
    return RecipeReply(name=recipe.name, description=recipe.description, phases=phases, warnings=list(recipe.warnings))


def rehearsal_reply(rehearsed: Rehearsed) -> RehearsalReply:
    return RehearsalReply(
        finished=not rehearsed.problem,
        problem=rehearsed.problem,
        duration_h=rehearsed.duration_h,
        medium_l=rehearsed.medium_l,
        phases=[RehearsedPhase(number=number, name=name, start_h=hour) for number, name, hour in rehearsed.phases],
        alarms=[RehearsedAlarm(time_h=hour, message=message) for hour, message in rehearsed.alarms],
        predicted=rehearsed.predicted,
    )
