"""Brings a run's cell counts from the database to its estimators. So it does not matter who imported them."""

import asyncio
from functools import partial

from sqlalchemy import Engine

from controller_service.core.background import in_daemon_thread
from controller_service.historian.database import cause
from controller_service.historian.reading.queries import NoSuchRun, find_run
from controller_service.historian.samples.counts import counts_after, standing_counts
from controller_service.runtime.io.count_inbox import CountNotice
from controller_service.runtime.station import Station

_ALARM = "counts"
_PERIOD = 1.0  # s of real time


class CountWatch:
    """It polls, because another process may be the one that writes."""

    def __init__(self, station: Station, engine: Engine) -> None:
        self._station = station
        self._engine = engine
        self._run = ""
        self._known: dict[int, int] = {}  # with the time of import, since after a restore an id is given out again
        self._recovered: frozenset[int] = frozenset()  # they may have been withdrawn while the service was down

    async def run(self) -> None:
        while self._station.counts.wanted:
            await self.look()
            await asyncio.sleep(_PERIOD)

    async def look(self) -> None:
        """Post what has changed since the last look."""
        problem = ""
        if run := self._station.run_log.run:
            if run.name != self._run:
                self._run, self._known, self._recovered = run.name, {}, self._station.counts.offered
            try:
                notices, self._known = await in_daemon_thread(partial(self._changes, run.name), "counts")
            except Exception as error:  # whatever it is, watching must carry on
                problem = f"New cell counts cannot be read from the historian: {cause(error)}"
            else:
                self._recovered -= {notice.key for notice in notices if notice.cell_count is None}
                for notice in notices:
                    self._station.counts.post(notice)
        self._station.alarms.report(_ALARM, problem)

    def _changes(self, name: str) -> tuple[list[CountNotice], dict[int, int]]:
        with self._engine.connect() as connection:
            try:
                run = find_run(connection, name)
            except NoSuchRun:  # the recorder has not stored it yet
                return [], self._known
            standing = standing_counts(connection, run)
            gone = {key for key, _ in self._known.items() - standing.items()} | (self._recovered - standing.keys())
            added = {key for key, _ in standing.items() - self._known.items()}
            new = [each for each in counts_after(connection, run, min(added) - 1) if each.id in added] if added else []
            return [CountNotice(name, key, None) for key in sorted(gone)] + [
                CountNotice(name, *each) for each in new
            ], standing
