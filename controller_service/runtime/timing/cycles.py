"""A loop's cycles: started by one task and run by another, with a count of how late they are."""

import asyncio
import math
from bisect import bisect_left
from collections.abc import Awaitable, Callable

from controller_service.runtime.timing.clock import Clock, Ticker

BOUNDS = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0)  # s
_TIE = 1e-6  # s


class Lateness:
    """A histogram, in real seconds."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS) + 1)  # up to each bound from the one before, then beyond the last
        self.total = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(BOUNDS, seconds)] += 1
        self.total += seconds


class Cycles:
    """A cycle that is started while the last still runs waits for it. Of several that wait, only the latest runs."""

    def __init__(self, clock: Clock, ticker: Ticker) -> None:
        self.period = ticker.period
        self.lateness = Lateness()
        self.done: asyncio.Future[None] = asyncio.get_running_loop().create_future()  # once none runs or waits
        self.done.set_result(None)
        self._clock, self._ticker = clock, ticker
        self._started = asyncio.Event()
        self._waiting: float | None = None  # the moment of a cycle that has not begun yet
        self._latest = -math.inf
        self._skipped = 0

    @property
    def is_busy(self) -> bool:
        return not self.done.done()

    @property
    def overruns(self) -> int:
        """The cycles that were left out, because the one before was not done or the PC was busy."""
        return self._ticker.overruns + self._skipped

    def is_busy_with(self, moment: float) -> bool:
        return self.is_busy and abs(self._latest - moment) < _TIE

    def start(self, moment: float) -> None:
        self._skipped += self._waiting is not None
        self._waiting = self._latest = moment
        if not self.is_busy:
            self.done = asyncio.get_running_loop().create_future()
        self._started.set()

    def drop_waiting(self) -> None:
        self._waiting = None

    async def keep_running(self, cycle: Callable[[float], Awaitable[None]]) -> None:
        while True:
            await self._started.wait()
            self._started.clear()
            moment, self._waiting = self._waiting, None
            try:
                if moment is not None:
                    self.lateness.add(max(0.0, self._clock.now() - moment) / self._clock.speed)
                    await cycle(moment)
            finally:
                if self._waiting is None and self.is_busy:
                    self.done.set_result(None)
