"""Who was in charge when, told from a run's events."""

from collections.abc import Set
from typing import NamedTuple

from controller_service.reporting.report.source import Source

AUTOMATIC = "automatic"


class Stretch(NamedTuple):
    start_ms: int
    end_ms: int
    mode: str
    held: frozenset[str]  # the inputs that no loop moved


def stretches_of(source: Source) -> list[Stretch]:
    """Cover the run from its start to its end."""
    stretches = []
    since, mode, held = source.run.started_ms, AUTOMATIC, frozenset[str]()
    for event in source.events("run", "held", "mode", "stop", "recovery"):
        stretches.append(Stretch(since, event.time_ms, mode, held))
        since = event.time_ms
        if event.kind in ("mode", "stop"):
            mode = event.details["new"]
        elif event.kind == "recovery":  # a service starts in safe mode, and says so only if it goes on to another
            mode = "safe"
        elif "held" in event.details:
            held = frozenset(event.details["held"])
            if event.kind == "run":  # it holds from the start, however late the event is stamped
                stretches = [each._replace(held=held) for each in stretches]
    stretches.append(Stretch(since, source.end_ms, mode, held))
    return [each for each in stretches if each.end_ms > each.start_ms]


def in_charge(stretches: list[Stretch], inputs: Set[str]) -> list[tuple[int, int]]:
    """Return the spans in which the loop that moves these inputs had them."""
    spans: list[tuple[int, int]] = []
    for start, end, mode, held in stretches:
        if mode == AUTOMATIC and not held & inputs:
            spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, end))
    return spans
