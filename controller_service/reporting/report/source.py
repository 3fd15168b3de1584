"""The run that a report is about."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from sqlalchemy import Connection, case, func, select

from controller_service.historian import tables
from controller_service.historian.reading.events import stream_events
from controller_service.historian.reading.kinds import signals_of, stored_tables
from controller_service.historian.reading.queries import StoredRun, series_of
from controller_service.historian.reading.trend import last_time_ms, period_ms
from controller_service.historian.records import Event
from controller_service.reporting.report.setup import StoredConfig
from process_models.symbolic import Array

T = TypeVar("T")

HOUR_MS = 3.6e6
GAP_PERIODS = 3  # samples that are further apart have a gap between them
_PAGE = 20_000  # samples
_LARGEST = 1e150  # a square of it is still finite
_KEPT_AT_EACH_END = 1000  # rows of a table


class Page(NamedTuple):
    time_ms: Array
    values: Array  # NaN where there is none
    good: Array  # the same, and NaN where the sample is not good


class RunReader:
    def __init__(self, connection: Connection, run: StoredRun) -> None:
        self.connection = connection
        self.run = run
        self.setup = StoredConfig(stored_tables(run))
        self.signals = signals_of(connection, run)
        self.series = series_of(connection, run)
        lasts = (last_time_ms(connection, each.id) for each in self.series.values())
        self.last_sample_ms = max((each for each in lasts if each is not None), default=None)
        self.end_ms = max(run.ended_ms or self._last_event_ms(), self.last_sample_ms or 0, run.started_ms)

    def hours(self, time_ms: float) -> float:
        """Return the time since the start."""
        return (time_ms - self.run.started_ms) / HOUR_MS

    def events(self, *kinds: str) -> Iterator[Event]:
        return stream_events(self.connection, self.run, *kinds)

    def inputs_that_steer(self, signal: str) -> set[str]:
        """Return the inputs of the loop that follows this signal's set point."""
        return set(self.signals.steering.get(signal, ()))

    def pages(self, signal: str) -> Iterator[Page]:
        """Yield all of a signal's samples, in order."""
        columns = tables.samples.c
        query = select(columns.time_ms, columns.value, case((columns.quality == 0, columns.value)))
        query = query.where(columns.series_id == self.series[signal].id).order_by(columns.time_ms).limit(_PAGE)
        rows = self.connection.execute(query).all()
        while rows:
            time_ms, values, good = (np.array(column, dtype=float) for column in zip(*rows, strict=True))
            yield Page(time_ms, usable(values), usable(good))
            rows = self.connection.execute(query.where(columns.time_ms > rows[-1].time_ms)).all()

    def period_ms(self, signal: str) -> float:
        """Return the usual time between a signal's samples, which is the period of the loop that records it."""
        return min(period_ms(self.connection, self.series[signal].id) or np.inf, self.setup.longest_period_ms)

    def _last_event_ms(self) -> int:
        columns = tables.events.c
        query = select(func.max(columns.time_ms)).where(columns.run_id == self.run.number)
        # A note may be added to a run that was cut off long before.
        by_hand = ("note", "measurement", "measurement-withdrawn", "count", "count-withdrawn")
        return self.connection.scalar(query.where(columns.kind.not_in(by_hand))) or 0


def usable(values: Array) -> Array:
    """Put NaN for what cannot be summed or drawn."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


@dataclass(frozen=True)
class Excerpt(Generic[T]):
    """The rows of a table. Of a very long one, its two ends."""

    head: list[T]
    left_out: int
    tail: list[T]

    @property
    def total(self) -> int:
        return len(self.head) + self.left_out + len(self.tail)


def excerpt(rows: Iterable[T]) -> Excerpt[T]:
    head: list[T] = []
    tail: deque[T] = deque(maxlen=_KEPT_AT_EACH_END)
    total = 0
    for row in rows:
        (head if total < _KEPT_AT_EACH_END else tail).append(row)
        total += 1
    return Excerpt(head, total - len(head) - len(tail), list(tail))
