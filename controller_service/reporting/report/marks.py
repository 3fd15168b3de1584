"""What is marked on every plot's time axis. Marks too close to be told apart are drawn once."""

from typing import NamedTuple

from controller_service.reporting.report.alarms import is_fault
from controller_service.reporting.report.phases import RecipeRun
from controller_service.reporting.report.source import RunReader
from controller_service.reporting.report.timeline import AUTOMATIC, Stretch

_KINDS = {
    "alarm": "alarm",
    "note": "note",
    **dict.fromkeys(
        ("transition", "setpoint", "held", "schedule", "input", "tuning", "stop", "recovery", "pause"), "change"
    ),
}
_PLACES = 400  # along the axis
_SHORTEST_H = 1 / 3600


class Marks(NamedTuple):
    span_h: float
    phases: list[tuple[float, int]]  # start in h, number
    events: dict[str, list[float]]  # times in h by sort
    idle: list[tuple[float, float]]  # spans in h that were not in automatic mode


def marks_of(source: RunReader, recipes: list[RecipeRun], stretches: list[Stretch]) -> Marks:
    span_h = max(source.hours(source.end_ms), _SHORTEST_H)
    step_h = span_h / _PLACES
    events: dict[str, dict[int, float]] = {}
    for event in source.events(*_KINDS):
        if (event.kind != "alarm" or is_fault(event)) and (time_h := source.hours(event.time_ms)) <= span_h:
            events.setdefault(_KINDS[event.kind], {}).setdefault(int(time_h / step_h), time_h)
    starts = [(source.hours(phase.start_ms), phase.number) for recipe in recipes for phase in recipe.phases]
    phases = {int(time_h / step_h): (time_h, number) for time_h, number in starts}  # the last is the one that lasts
    idle: list[tuple[float, float]] = []
    for each in (stretch for stretch in stretches if stretch.mode != AUTOMATIC):
        start_h, end_h = source.hours(each.start_ms), source.hours(each.end_ms)
        idle.append((idle.pop()[0] if idle and start_h - idle[-1][1] < step_h else start_h, end_h))
    idle = [(start_h, end_h) for start_h, end_h in idle if end_h - start_h > step_h / 10]
    return Marks(span_h, list(phases.values()), {sort: list(times.values()) for sort, times in events.items()}, idle)
