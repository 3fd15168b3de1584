"""Whether a run ended in order, is still going, or was cut off."""

from typing import Literal, NamedTuple

from controller_service.historian.records import Event
from controller_service.reporting.report.source import GAP_PERIODS, RunReader

_SILENCE_MS = 120_000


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
