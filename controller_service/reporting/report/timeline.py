"""Who was in charge when, and how the run ended, told from its events."""

from collections.abc import Set
from typing import Literal, NamedTuple

import numpy as np

from controller_service.historian.records import Event
from controller_service.reporting.report.source import GAP_PERIODS, RunReader
from process_models.symbolic import Array

AUTOMATIC = "automatic"
INTERRUPTED = "interrupted"  # in place of a mode, while the service was away
_SILENCE_MS = 120_000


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


class Standing(NamedTuple):
    state: Literal["ended", "closed", "running", "silent", "open"]
    started_by: str
    ended_by: str
    interruptions: list[Event]


def standing_of(source: RunReader, now_ms: float, live: bool | None) -> Standing:
    """`closed` is a run that was cut off and that a later service ended; a `silent` one was never ended."""
    users = {each.details.get("action"): each.user for each in source.events("run")}
    started_by, ended_by = users.get("started", ""), users.get("ended", "")
    people = started_by, ended_by, list(source.events("recovery", "pause"))
    if source.run.ended_ms is not None:
        return Standing("closed" if started_by and not ended_by else "ended", *people)
    silence_ms, patience_ms = now_ms - source.end_ms, max(_SILENCE_MS, GAP_PERIODS * source.setup.longest_period_ms)
    if live or abs(silence_ms) <= patience_ms:
        return Standing("running", *people)
    # A simulated clock may be far ahead of the PC's, and then the age of the last record tells nothing.
    return Standing("silent" if silence_ms > 0 else "open", *people)
