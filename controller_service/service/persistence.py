"""What the service keeps in its state folder: locks, checkpoints and the spool."""

import asyncio
import errno
import hashlib
import time
from collections.abc import AsyncIterator, Collection, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Engine

from controller_service.core.background import in_background, in_daemon_thread, start_thread
from controller_service.historian.reading.queries import list_runs
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.spool import open_spool
from controller_service.runtime.alarms.states import Alarms
from controller_service.runtime.alarms.supervision import supervised
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.recovery.checkpoint_file import CheckpointFile
from controller_service.runtime.recovery.checkpointing import PERIOD, Checkpointing
from controller_service.runtime.recovery.state import recover, saved_at, start_afresh
from controller_service.service.exclusive import holding_reactors
from controller_service.settings.plan import ReactorPlan

_PATIENCE = 3.0  # s for a disk or a database


class Persistence:
    def __init__(self, plans: Sequence[ReactorPlan], folder: Path, recorder: Recorder) -> None:
        self.recorder = recorder
        self.folder = folder
        self._files = {plan.name: CheckpointFile(folder, plan.name) for plan in plans}
        self._saved: dict[str, dict[str, Any]] = {}
        self._lost: dict[str, str] = {}  # why, by reactor
        self._keepers: dict[str, Checkpointing] = {}
        self._alarms: dict[str, Alarms] = {}
        for name, file in self._files.items():
            try:
                if saved := file.read():
                    self._saved[name] = saved
            except ValueError as error:
                self._lost[name] = str(error)
        if new := self._files.keys() - self._saved.keys() - self._lost.keys():
            for name, run in _runs_left_open(recorder.engine, new).items():
                self._lost[name] = f"its run {run} was cut off, and {folder} has no checkpoint of it"

    @property
    def recorded_until(self) -> float:
        """If the PC's clock is behind a run that was cut off, the UTC which that run's records have come to."""
        now, open_runs = time.time(), [saved for saved in self._saved.values() if "run" in saved]
        ahead = [saved for saved in open_runs if saved["saved"] > now or saved_at(saved) < saved["saved"]]
        return max((saved["saved"] + max(now - saved_at(saved), 2 * PERIOD) for saved in ahead), default=0.0)

    def recover(self, reactor: Reactor) -> None:
        name = reactor.plan.name
        if name in self._saved:
            recover(reactor, self._saved.pop(name), time.time())
        elif name in self._lost:
            start_afresh(reactor, self._lost[name])
        self._keepers[name], self._alarms[name] = Checkpointing(reactor, self._files[name]), reactor.station.alarms

    async def persist(self, path: str = "") -> str:
        """Save the records, and the checkpoint of the reactor that a route names, or else all. Return why not."""
        named = [each for name, each in self._keepers.items() if f"/reactors/{name}/" in path]
        saves = [each.save() for each in named or self._keepers.values()]
        return "; ".join(filter(None, await asyncio.gather(in_daemon_thread(self.recorder.persist, "spool"), *saves)))

    async def save_soon(self) -> None:
        """Save all, and wait only a few seconds for that."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self.persist(), _PATIENCE)

    @asynccontextmanager
    async def checkpointing(self) -> AsyncIterator[None]:
        """The reactors take turns, so that no cycle waits for all of them."""
        await self.save_soon()
        turn = PERIOD / max(1, len(self._keepers))
        async with in_background(
            supervised("checkpoint", partial(keeper.run, turn * number), [self._alarms[name]])
            for number, (name, keeper) in enumerate(self._keepers.items(), 1)
        ):
            yield

    @asynccontextmanager
    async def saved_at_exit(self) -> AsyncIterator[None]:
        try:
            yield
        finally:
            await self.save_soon()


def _runs_left_open(engine: Engine, reactors: Collection[str]) -> dict[str, str]:
    """Return each reactor's latest run, if it was never ended. Nothing is known while the database is away."""

    def look() -> dict[str, str]:
        with engine.connect() as connection:
            latest = {run.reactor: run for run in list_runs(connection) if run.reactor in reactors}
        return {name: run.name for name, run in latest.items() if run.ended_ms is None}

    with suppress(Exception):
        return start_thread(look, "open runs").result(_PATIENCE)
    return {}


@contextmanager
def open_state(plans: Sequence[ReactorPlan], engine: Engine, folder: Path, spool_mb: int) -> Iterator[Persistence]:
    """Raises InUse."""
    url = engine.url
    is_file = url.get_backend_name() == "sqlite"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        kind = OSError if error.errno in (errno.ENOSPC, errno.EDQUOT) else ValueError  # a full disk may pass
        raise kind(f"{folder}: the state folder cannot be made: {error.strerror}; name one with --state") from error
    # Records must not reach another database than the one that they were meant for.
    target = Path(url.database or "").name if is_file else f"{url.host}:{url.port or 5432}/{url.database}"
    home = folder / f"spool-{hashlib.sha256(target.encode()).hexdigest()[:8]}"
    with (
        holding_reactors(plans, folder),
        open_spool(home, spool_mb * 1_000_000) as spool,
        Recorder(engine, spool=spool) as recorder,
    ):
        yield Persistence(plans, folder, recorder)
