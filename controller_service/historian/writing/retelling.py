"""What a database must be told again when it has gone back in time, as after a restore from a dump."""

import threading
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection, select

from controller_service.historian.records import Event, Record, RunEnded, RunStarted, Samples
from controller_service.historian.tables import events, runs, samples, series

_EVENTS = 10_000  # of one run
_CYCLES = 1000  # of all runs together


@dataclass
class _Told:
    """What has been stored of one run."""

    start: RunStarted | None = None
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=_EVENTS))
    latest: Event | Samples | None = None  # a database that has this has all before it too


class Retelling:
    """Remembers the start, the events and the latest samples of the runs that have not ended."""

    def __init__(self) -> None:
        self._runs: dict[str | None, _Told] = {}  # None is for events outside any run
        self._cycles: deque[Samples] = deque(maxlen=_CYCLES)
        self._lock = threading.Lock()

    @property
    def runs(self) -> set[str | None]:
        with self._lock:
            return set(self._runs)

    def remember(self, stored: Iterable[Record]) -> None:
        with self._lock:
            for record in stored:
                told = self._runs.setdefault(record.run, _Told())
                match record:
                    case RunStarted():
                        told.start = record
                    case RunEnded():
                        del self._runs[record.run]
                    case Event():
                        told.events.append(record)
                        told.latest = record
                    case Samples() if record.samples:
                        self._cycles.append(record)
                        told.latest = record

    def forgotten(self, connection: Connection, names: Iterable[str | None]) -> Sequence[Record]:
        """Return all that is remembered of those of the runs whose latest record the database no longer has."""
        with self._lock:
            witnesses = {name: told.latest or told.start for name in names if (told := self._runs.get(name))}
        lacking = {name for name, record in witnesses.items() if record and not is_stored(connection, record)}
        if not lacking:
            return []
        with self._lock:
            known = [told for name, told in self._runs.items() if name in lacking]
            starts = [told.start for told in known if told.start]
            cycles = [each for each in self._cycles if each.run in lacking]
            return [*starts, *(event for told in known for event in told.events), *cycles]


def is_stored(connection: Connection, record: RunStarted | Event | Samples) -> bool:
    signals = select(series.c.name).join(runs).where(runs.c.name == record.run)
    match record:
        case RunStarted():
            has_run = connection.scalar(select(runs.c.id).where(runs.c.name == record.run)) is not None
            return has_run and set(connection.scalars(signals)).issuperset(record.units)
        case Event():
            return connection.scalar(select(events.c.id).where(events.c.uid == record.uid)) is not None
        case Samples():
            sample = signals.join(samples, samples.c.series_id == series.c.id)
            sample = sample.where(series.c.name == next(iter(record.samples)), samples.c.time_ms == record.time_ms)
            return connection.scalar(sample) is not None
