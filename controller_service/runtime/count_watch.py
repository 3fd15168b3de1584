"""Brings a run's cell counts from the database to its estimators. So it does not matter who imported them."""

import asyncio
from functools import partial

from sqlalchemy import Engine

from controller_service.historian.counts import counts_after, standing_ids
from controller_service.historian.database import cause
from controller_service.historian.queries import NoSuchRun, find_run
from controller_service.runtime.background import in_daemon_thread
from controller_service.runtime.count_inbox import Notice
from controller_service.runtime.station import Station

_ALARM = "counts"
_PERIOD = 1.0  # s of real time


class CountWatch:
    """It polls, because another process may be the one that writes."""

    def __init__(self, station: Station, engine: Engine) -> None:
        self._station = station
        self._engine = engine
        self._run = ""
        self._known: frozenset[int] = frozenset()
        self._recovered: frozenset[int] = frozenset()  # they may have been withdrawn while the service was down

    async def run(self) -> None:
        while self._station.counts.wanted:
            await self.look()
            await asyncio.sleep(_PERIOD)

    async def look(self) -> None:
        """Post what has changed since the last look."""
        problem = ""
        if run := self._station.journal.run:
            if run.name != self._run:
                self._run, self._known, self._recovered = run.name, frozenset(), self._station.counts.offered
            try:
                notices = await in_daemon_thread(partial(self._changes, run.name), "counts")
            except Exception as error:  # whatever it is, watching must carry on
                problem = f"New cell counts cannot be read from the historian: {cause(error)}"
            else:
                withdrawn = {notice.key for notice in notices if notice.cell_count is None}
                self._known = self._known.union(notice.key for notice in notices) - withdrawn
                self._recovered -= withdrawn
                for notice in notices:
                    self._station.counts.post(notice)
        self._station.alarms.report(_ALARM, problem)

    def _changes(self, name: str) -> list[Notice]:
        with self._engine.connect() as connection:
            try:
                run = find_run(connection, name)
            except NoSuchRun:  # the recorder has not stored it yet
                return []
            withdrawn = sorted((self._known | self._recovered) - standing_ids(connection, run))
            new = counts_after(connection, run, max(self._known, default=0))
            return [Notice(name, key, None) for key in withdrawn] + [Notice(name, *each) for each in new]
