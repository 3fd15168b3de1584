"""A run's CSV files in pages. Each may be read in a transaction of its own, so a slow reader holds nothing open."""

from itertools import islice
from typing import Protocol

from sqlalchemy import Connection

from controller_service.historian.reading.events import events_after
from controller_service.historian.reading.export import as_csv, tabulate_samples
from controller_service.historian.reading.queries import StoredRun, rows_of, series_of
from controller_service.historian.records import Event
from controller_service.reporting.tables import tabulate_events

_ROWS = 1000


class Pages(Protocol):
    def next(self, connection: Connection, run: StoredRun) -> str:
        """Return the text that comes next, or nothing at the end."""


class SamplePages:
    def __init__(self) -> None:
        self._names: list[str] | None = None
        self._last_ms: int | None = None
        self._has_ended = False  # a fast run that is under way would always have one more row

    def next(self, connection: Connection, run: StoredRun) -> str:
        if self._has_ended:
            return ""
        is_first = self._names is None
        if self._names is None:
            self._names = list(series_of(connection, run))
        instants = list(islice(rows_of(connection, run, self._last_ms, _ROWS + 1), _ROWS))
        self._has_ended = len(instants) < _ROWS
        if instants:
            self._last_ms = instants[-1][0]
        return "".join(as_csv(tabulate_samples(run, self._names, instants), header=is_first))


class EventPages:
    def __init__(self) -> None:
        self._is_first = True
        self._last: Event | None = None

    def next(self, connection: Connection, run: StoredRun) -> str:
        events = events_after(connection, run, self._last)
        text = "".join(as_csv(tabulate_events(run, events), header=self._is_first))
        self._is_first = False
        if events:
            self._last = events[-1]
        return text
