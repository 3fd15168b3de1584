"""What the service keeps in its state folder: locks, checkpoints and the spool."""

import asyncio
import hashlib
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Engine

from controller_service.cli.exclusive import holding_reactors
from controller_service.historian.recorder import Recorder
from controller_service.historian.spool import open_spool
from controller_service.runtime.background import in_background, in_daemon_thread
from controller_service.runtime.checkpoint_file import CheckpointFile
from controller_service.runtime.checkpointing import PERIOD, Checkpointing
from controller_service.runtime.reactor import RECOVERY_ALARM, Reactor
from controller_service.runtime.recovery import recover
from controller_service.settings.plan import ReactorPlan

_EXIT_PATIENCE = 3.0  # s


class Persistence:
    def __init__(self, plans: Sequence[ReactorPlan], folder: Path, recorder: Recorder) -> None:
        self.recorder = recorder
        self._files = {plan.name: CheckpointFile(folder, plan.name) for plan in plans}
        self._saved: dict[str, dict[str, Any]] = {}
        self._unreadable: dict[str, str] = {}
        self._keepers: dict[str, Checkpointing] = {}
        for name, file in self._files.items():
            try:
                if saved := file.read():
                    self._saved[name] = saved
            except ValueError as error:
                self._unreadable[name] = str(error)

    @property
    def recorded_until(self) -> float:
        """If the PC's clock is behind a run that was cut off, the latest UTC which that may have recorded."""
        latest = max((saved["saved"] for saved in self._saved.values() if "run" in saved), default=0.0)
        return latest + 2 * PERIOD if latest > time.time() else 0.0

    def recover(self, reactor: Reactor) -> None:
        name = reactor.plan.name
        if name in self._saved:
            recover(reactor, self._saved.pop(name), time.time())
        elif name in self._unreadable:
            reactor.station.alarms.report(RECOVERY_ALARM, f"The reactor starts afresh: {self._unreadable[name]}")
        self._keepers[name] = Checkpointing(reactor, self._files[name])

    async def persist(self, path: str = "") -> None:
        """Save the records, and the checkpoint of the reactor that a route names, or else all."""
        named = [each for name, each in self._keepers.items() if f"/reactors/{name}/" in path]
        saves = [each.save() for each in named or self._keepers.values()]
        await asyncio.gather(in_daemon_thread(self.recorder.save, "spool"), *saves)

    @asynccontextmanager
    async def checkpointing(self) -> AsyncIterator[None]:
        """The reactors take turns, so that no cycle waits for all of them."""
        await self.persist()
        count = len(self._keepers)
        async with in_background(each.run(PERIOD * (n + 1) / count) for n, each in enumerate(self._keepers.values())):
            yield

    @asynccontextmanager
    async def saved_at_exit(self) -> AsyncIterator[None]:
        try:
            yield
        finally:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.persist(), _EXIT_PATIENCE)


@contextmanager
def open_state(
    plans: Sequence[ReactorPlan], engine: Engine, folder: Path | None, spool_mb: int
) -> Iterator[Persistence]:
    """By default the folder lies beside a SQLite file, or else in the current one. Raises InUse."""
    url = engine.url
    is_file = url.get_backend_name() == "sqlite"
    folder = folder or Path(f"{url.database}-state" if is_file else "fermentd-state")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"{folder}: the state folder cannot be made: {error.strerror}; name one with --state"
        ) from error
    # Records must not reach another database than the one that they were meant for.
    target = Path(url.database or "").name if is_file else f"{url.host}:{url.port or 5432}/{url.database}"
    home = folder / f"spool-{hashlib.sha256(target.encode()).hexdigest()[:8]}"
    with (
        holding_reactors(plans, folder),
        open_spool(home, spool_mb * 1_000_000) as spool,
        Recorder(engine, spool=spool) as recorder,
    ):
        yield Persistence(plans, folder, recorder)
