"""Keeps a reactor's checkpoint up to date, from a thread."""

import asyncio
from functools import partial

from controller_service.runtime.background import in_daemon_thread
from controller_service.runtime.checkpoint_file import CheckpointFile
from controller_service.runtime.failures import explain
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.recovery import capture

PERIOD = 2.0  # s of real time


class Checkpointing:
    def __init__(self, reactor: Reactor, file: CheckpointFile) -> None:
        self._reactor = reactor
        self._file = file
        self._writing: asyncio.Future[None] | None = None

    async def run(self, delay: float = 0.0) -> None:
        await asyncio.sleep(delay)
        while True:
            await self.save()
            await asyncio.sleep(PERIOD)

    async def save(self) -> None:
        """Return once the state as it is now is on the disk, or an alarm says why not."""
        while self._writing and not self._writing.done():  # one at a time, also if its caller has given up
            await asyncio.wait([self._writing])
        try:
            self._writing = in_daemon_thread(partial(self._file.write, capture(self._reactor)), "checkpoint")
            await asyncio.shield(self._writing)
        except Exception as error:  # a full disk, or a plug-in whose state is not JSON
            reason = error.strerror if isinstance(error, OSError) else explain(error)
            problem = f"{self._file.path} cannot be written ({reason}); after a crash, the run will not resume"
        else:
            problem = ""
        self._reactor.station.alarms.report("checkpoint", problem)
