"""The recipes of a run, phase by phase."""

from dataclasses import dataclass, field

from controller_service.historian.records import Event
from controller_service.reporting.report.source import RunReader

_REMARKS = {
    "paused": "paused",
    "resumed": "resumed",
    "skipped": "skipped",
    "confirmed": "confirmed",
    "timeout": "timed out",
    "aborted": "aborted",
}


@dataclass
class RecordedPhase:
    number: int
    name: str
    text: str  # what it does
    start_ms: int
    end_ms: int | None = None
    remarks: list[tuple[str, Event]] = field(default_factory=list)


@dataclass
class RecipeRun:
    name: str
    text: str
    started: Event
    outcome: str = ""  # finished or aborted
    phases: list[RecordedPhase] = field(default_factory=list)


def recipes_of(source: RunReader) -> list[RecipeRun]:
    recipes: list[RecipeRun] = []
    for event in source.events("recipe"):
        if event.details.get("action") == "started":
            recipes.append(RecipeRun(event.details["name"], event.details["text"], event))
        elif recipes:
            _take(recipes[-1], event)
    return recipes


def _take(recipe: RecipeRun, event: Event) -> None:
    details, current = event.details, recipe.phases[-1] if recipe.phases else None
    action = details.get("action")
    # A phase that is skipped during a pause has never begun.
    is_current = current and details.get("number", current.number) == current.number
    if current and is_current and action in _REMARKS:
        current.remarks.append((_REMARKS[action], event))
    if current and current.end_ms is None and action in ("phase", "skipped", "confirmed", "aborted", "finished"):
        current.end_ms = event.time_ms
    if action == "phase":
        recipe.phases.append(RecordedPhase(details["number"], details["name"], details["text"], event.time_ms))
    elif action in ("aborted", "finished"):
        recipe.outcome = action
