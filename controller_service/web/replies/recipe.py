"""Recipes as JSON."""

from pydantic import BaseModel

from controller_service.core.modes import Mode
from controller_service.runtime.recipes.sequencer import Need, RecipeSequencer, Status
from controller_service.settings.phases import Recipe
from controller_service.studies.preview.recipe import Rehearsed


class PhaseReply(BaseModel):
    number: int
    name: str
    type: str
    text: str


class CurrentRecipe(BaseModel):
    name: str
    description: str
    status: Status
    """Paused whenever it cannot act; `needs` says why."""
    phase: int
    phase_count: int
    phase_name: str
    phase_text: str
    detail: str
    progress: float | None
    prompt: str | None
    problem: str
    start_id: str = ""
    """Send it back with a command, so that the command cannot reach another recipe."""
    needs: list[Need] = []
    paused_itself: bool = False
    """If so, confirming or skipping also resumes it."""
    on_resume: list[PhaseReply] = []
    """The phases that act as soon as it has no more needs."""
    on_skip: list[PhaseReply] = []
    """The phases that act once this one is confirmed or skipped."""


class OfferReply(BaseModel):
    name: str
    description: str
    text: str
    problem: str
    file: str = ""
    bundled: bool = False


class RecipeReply(BaseModel):
    name: str
    description: str
    phases: list[PhaseReply]
    warnings: list[str]
    on_start: list[PhaseReply] = []
    """The phases that act as soon as it starts."""
    setpoints: list[str] = []
    """Those that it owns while it runs."""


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


def current_recipe(sequencer: RecipeSequencer, mode: Mode) -> CurrentRecipe | None:
    if (recipe := sequencer.recipe) is None:
        return None
    detail, progress = "", None
    if sequencer.is_active and sequencer.progress.begun:
        detail, progress = sequencer.executor.describe(sequencer.phase.action, sequencer.progress)
    elif sequencer.is_active:
        detail = "not begun"
    if sequencer.is_active and mode != Mode.AUTOMATIC:
        detail += "; stands still until the mode is automatic"
    return CurrentRecipe(
        name=recipe.name,
        description=recipe.description,
        status=Status.PAUSED if sequencer.needs else sequencer.status,
        phase=sequencer.position + 1,
        phase_count=len(recipe.phases),
        phase_name=sequencer.phase.name,
        phase_text=sequencer.phase.text,
        detail=detail,
        progress=progress,
        prompt=sequencer.prompt,
        problem=sequencer.problem,
        start_id=sequencer.start_id,
        needs=sequencer.needs,
        paused_itself=sequencer.paused_itself,
        on_resume=phases_at_once(recipe, sequencer.position) if sequencer.is_active else [],
        on_skip=phases_at_once(recipe, sequencer.position + 1) if sequencer.is_active else [],
    )


def recipe_reply(recipe: Recipe) -> RecipeReply:
    return RecipeReply(
        name=recipe.name,
        description=recipe.description,
        phases=[_phase_reply(recipe, position) for position in range(len(recipe.phases))],
        warnings=list(recipe.warnings),
        on_start=phases_at_once(recipe, 0),
        setpoints=sorted(recipe.setpoints),
    )


def phases_at_once(recipe: Recipe, position: int) -> list[PhaseReply]:
    return [_phase_reply(recipe, each) for each in recipe.reached_at_once(position)]


def _phase_reply(recipe: Recipe, position: int) -> PhaseReply:
    phase = recipe.phases[position]
    return PhaseReply(number=position + 1, name=phase.name, type=phase.type, text=phase.text)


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
