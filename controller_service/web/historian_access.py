"""How routes use the database: from a few threads of their own, within a time limit, and never while sending."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import SQLAlchemyError

from controller_service.core.background import in_daemon_thread
from controller_service.historian.database import is_outage
from controller_service.historian.reading.queries import StoredRun, find_run
from controller_service.historian.writing.recorder import Recorder
from controller_service.web.service import Service, TheService

T = TypeVar("T")

_THREADS = 8
_PATIENCE = 8.0  # s
# A browser has six connections. If all of them waited for the database, Stop would wait behind them.
_SHORT_PATIENCE = 0.5  # s, from a call that failed or was late until one succeeds
_CATCHING_UP = 3.0  # s
_MAY_BE_STORED = "; it may still store this, so look before you enter it again"


class GivenUp(HTTPException):
    """The request was cancelled: the service is shutting down, or the client of a download has left."""


class HistorianAccess:
    """Only the event loop may touch it. A call that is not answered in time is a 503."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._threads = asyncio.Semaphore(_THREADS)
        self._heavy_turn = asyncio.Semaphore(1)  # several at once would take the interpreter from the control loops
        self._flushing = asyncio.Lock()
        self._is_away = False

    @property
    def recorder(self) -> Recorder | None:
        sinks = (reactor.station.run_log.sink for reactor in self._service.reactors.values())  # they share one
        return next((sink for sink in sinks if isinstance(sink, Recorder)), None)

    @property
    def live_runs(self) -> set[str]:
        return {reactor.run.name for reactor in self._service.reactors.values() if reactor.run}

    async def read(self, query: Callable[[Connection], T], *, heavy: bool = False) -> T:
        def work() -> T:
            with self._service.engine.connect() as connection:
                return query(connection)

        return await self._call(work, heavy=heavy)

    async def read_run(self, run: str, query: Callable[[Connection, StoredRun], T], *, heavy: bool = False) -> T:
        """The run is looked up in the same transaction, because a restore changes its number."""
        return await self.read(lambda connection: query(connection, find_run(connection, run)), heavy=heavy)

    async def write(self, change: Callable[[Engine], T]) -> T:
        return await self._call(lambda: change(self._service.engine), if_late=_MAY_BE_STORED)

    async def run_to_change(self, run: str) -> StoredRun:
        """Find it once the recorder has caught up: it may have started or ended a moment ago."""
        live = self.live_runs
        await self.catch_up()

        def find(connection: Connection) -> StoredRun:
            try:
                for name in live if run == "latest" else live & {run}:
                    find_run(connection, name)
            except ValueError:  # `latest` would be another run
                raise HTTPException(503, "the historian does not hold the run under way yet; try again") from None
            return find_run(connection, run)

        return await self.read(find)

    async def catch_up(self) -> None:
        """Have the records that are on their way stored now, if the database takes them."""
        if (recorder := self.recorder) and not self._is_away:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CATCHING_UP):
                    await self._flushing.acquire()
                    job = in_daemon_thread(recorder.flush, "historian")
                    job.add_done_callback(lambda _: self._flushing.release())
                    await asyncio.shield(job)

    async def _call(self, work: Callable[[], T], *, heavy: bool = False, if_late: str = "") -> T:
        """A thread cannot be cancelled, so it keeps its place until it ends."""
        try:
            with ExitStack() as places:
                for limit in (self._heavy_turn, self._threads) if heavy else (self._threads,):
                    await self._queue(limit)
                    places.callback(limit.release)
                job = in_daemon_thread(work, "historian request")
                held = places.pop_all()
            job.add_done_callback(lambda _: self._end(job, held))
            if not await self._wait(job, _PATIENCE):
                self._is_away = True
                raise _no_answer(if_late)
        except asyncio.CancelledError:  # the server would log a traceback
            raise GivenUp(503, f"the service is shutting down{if_late}") from None
        return job.result()

    async def _queue(self, limit: asyncio.Semaphore) -> None:
        place = asyncio.ensure_future(limit.acquire())
        try:
            if not await self._wait(place, float("inf")):
                raise _no_answer()
        except BaseException:
            if not place.cancel():
                limit.release()
            raise

    async def _wait(self, awaited: "asyncio.Future[T]", patience: float) -> bool:
        while not (await asyncio.wait([awaited], timeout=_SHORT_PATIENCE))[0]:
            patience -= _SHORT_PATIENCE
            if patience <= 0 or self._is_away:
                return False
        return True

    def _end(self, job: "asyncio.Future[T]", places: ExitStack) -> None:
        places.close()
        error = job.exception()
        self._is_away = isinstance(error, SQLAlchemyError) and is_outage(error)


def _no_answer(more: str = "") -> HTTPException:
    return HTTPException(503, f"the historian cannot be used: the database does not answer{more}")


async def _historian(request: Request, service: TheService) -> HistorianAccess:
    state = request.app.state
    if not hasattr(state, "historian"):
        state.historian = HistorianAccess(service)
    access: HistorianAccess = state.historian
    return access


Historian = Annotated[HistorianAccess, Depends(_historian)]
