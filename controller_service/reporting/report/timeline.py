"""Who was in charge when, told from a run's events."""

from collections.abc import Set
from typing import NamedTuple

import numpy as np

from controller_service.reporting.report.source import RunReader
from process_models.symbolic import Array

AUTOMATIC = "automatic"
INTERRUPTED = "interrupted"  # in place of a mode, while the service was away


class Stretch(NamedTuple):
    start_ms: int
    end_ms: int
    mode: str
    held: frozenset[str]  # the inputs that no loop moved


def stretches_of(source: RunReader) -> list[Stretch]:
    """Cover the run from its start to its end."""
    stretches: list[Stretch] = []
    since, mode, held = source.run.started_ms, AUTOMATIC, frozenset[str]()
    for event in source.events("run", "held", "mode", "stop", "recovery", "pause"):
        gap_ms = max(0, round(1000 * event.details.get("gap_s", 0)))
        left = max(since, event.time_ms - gap_ms)
        stretches += Stretch(since, left, mode, held), Stretch(left, event.time_ms, INTERRUPTED, held)
        since = event.time_ms
        if event.kind in ("mode", "stop"):
            mode = event.details.get("new", "safe")
        elif event.kind == "recovery":  # a service starts in safe mode, and says so only if it goes on to another
            mode = "safe"
        elif "held" in event.details:
            held = frozenset(event.details["held"])
            if event.kind == "run":  # it holds from the start, however late the event is stamped
                stretches = [each._replace(held=held) for each in stretches]
    stretches.append(Stretch(since, source.end_ms, mode, held))
    return [each for each in stretches if each.end_ms > each.start_ms]


class Charge:
    """When the loop that moves some inputs had them."""

    def __init__(self, stretches: list[Stretch], inputs: Set[str]) -> None:
        spans = [(-np.inf, -np.inf)]
        for start, end, mode, held in stretches:
            if mode == AUTOMATIC and not held & inputs:
                spans.append((spans.pop()[0] if spans[-1][1] == start else start, end))
        self._starts, self._ends = np.array(spans).T

    def left_ms(self, time_ms: Array) -> Array:
        """Return for how much longer it had them at these times. That is negative where it did not."""
        left: Array = self._ends[np.searchsorted(self._starts, time_ms, side="right") - 1] - time_ms
        return left
