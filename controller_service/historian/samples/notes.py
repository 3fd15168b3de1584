"""What people write down about a run. A note is an event, placed at the moment that it is about."""

from datetime import datetime
from typing import NamedTuple

from controller_service.historian.cells import as_datetime
from controller_service.historian.records import Event

LONGEST_NOTE = 10_000  # characters


class RunSpan(NamedTuple):
    """A run, live or stored."""

    reactor: str
    name: str
    started_ms: int
    ended_ms: int | None

    def place(self, time: datetime | None, now: datetime) -> int:
        """Return `time`, or else the run's latest moment. Raises ValueError if it is not within the run."""
        # A simulation runs ahead of the PC's clock, so an ended run is judged by its end alone.
        last_ms = max(as_ms(now) if self.ended_ms is None else self.ended_ms, self.started_ms)
        time_ms = last_ms if time is None else as_ms(time)
        if self.started_ms <= time_ms <= last_ms:
            return time_ms
        if time_ms < self.started_ms:
            problem = f"is before the run {self.name}, which began {_in_words(self.started_ms + 999)}"
        elif self.ended_ms is None:
            problem = f"is in the future: on the service's clock it is now {_in_words(last_ms)}"
        else:
            problem = f"is after the run {self.name}, which ended {_in_words(last_ms)}"
        raise ValueError(f"the time {time} {problem}; check the time and its time zone")


def note_event(run: RunSpan, text: str, time: datetime | None, user: str, now: datetime) -> Event:
    """Raises ValueError if the text cannot be kept as it is, or the time is not within the run."""
    if not text.strip():
        raise ValueError("the note is empty; write something")
    check_text(text, "note", LONGEST_NOTE)
    return Event(run.reactor, run.name, run.place(time, now), "note", user, text, entered(now))


def check_text(text: str, what: str, longest: int) -> None:
    """Refuse what would not come back from a database as it was typed."""
    if len(text) > longest:
        raise ValueError(f"the {what} has {len(text)} characters, and may have {longest}; shorten it")
    for position, character in enumerate(text, start=1):
        if character == "\0" or "\ud800" <= character <= "\udfff":
            kind = "a NUL" if character == "\0" else "half of a surrogate pair"
            raise ValueError(f"character {position} of the {what} is {kind}, which a database cannot hold; remove it")


def entered(now: datetime) -> dict[str, str]:
    """Return the details that tell an entry made afterwards from one made at the time."""
    return {"entered_at": as_datetime(as_ms(now)).isoformat(timespec="milliseconds")}


def as_ms(time: datetime) -> int:
    return round(1000 * time.timestamp())


def _in_words(time_ms: int) -> str:
    return f"{as_datetime(time_ms):%Y-%m-%d %H:%M:%S} UTC"
