"""Keeps a reactor's checkpoint up to date, from a thread."""

import asyncio
import math
from contextlib import suppress
from functools import partial

from controller_service.core.background import in_daemon_thread
from controller_service.core.failures import explain
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.recovery.checkpoint_file import CheckpointFile
from controller_service.runtime.recovery.state import capture

# In seconds of real time:
PERIOD = 2.0
_LEAST_PAUSE = 0.1
_SPARE_PERIOD = 60.0
_DISK_PATIENCE = 10.0


class Checkpointing:
    def __init__(self, reactor: Reactor, file: CheckpointFile) -> None:
        self._reactor = reactor
        self._file = file
        self._writing: asyncio.Future[OSError | None] | None = None
        self._spare_at = -math.inf

    async def run(self, delay: float = 0.0) -> None:
        """Save once a period, and at once when the mode or a flow has changed."""
        changed = self._reactor.changed
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), delay)
            is_urgent = changed.is_set()
            changed.clear()
            await self.save(with_spare=is_urgent)
            await asyncio.sleep(_LEAST_PAUSE)
            delay = PERIOD - _LEAST_PAUSE

    async def save(self, *, with_spare: bool = True) -> str:
        """Return once the state as it is now is on the disk, or else with the reason, which is also an alarm."""
        path, alarms = self._file.path, self._reactor.station.alarms
        try:
            async with asyncio.timeout(_DISK_PATIENCE):
                no_room = await self._write(with_spare)
        except Exception as error:  # a disk that fails or hangs, or a plug-in whose state is not JSON
            reason = (error.strerror or "the disk does not answer") if isinstance(error, OSError) else explain(error)
            problem = f"{path} cannot be written ({reason}); after a crash, the run will not resume"
            alarms.report("checkpoint", problem)
            return problem
        alarms.report(
            "checkpoint", f"{path} cannot be written ({no_room.strerror}); its spare is used" if no_room else ""
        )
        return ""

    async def _write(self, with_spare: bool) -> OSError | None:
        while self._writing and not self._writing.done():  # one at a time, also if its caller has given up
            await asyncio.wait([self._writing])
        now = asyncio.get_running_loop().time()
        if with_spare := with_spare or now - self._spare_at > _SPARE_PERIOD:
            self._spare_at = now
        write = partial(self._file.write, capture(self._reactor), with_spare=with_spare)
        self._writing = in_daemon_thread(write, "checkpoint")
        return await asyncio.shield(self._writing)
