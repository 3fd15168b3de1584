"""The reactor's time, and waiting for a deadline in it."""

import asyncio
import time
from collections.abc import Callable

_TIE = 1e-6  # s within which the ticks of two periods are one instant


class Clock:
    """The running event loop's time, optionally sped up.

    UTC is read from the PC once and counted on from there, so a step of the PC's clock cannot reorder a run's records.
    """

    def __init__(self, speed: float = 1.0, not_before: float = 0.0) -> None:
        """`not_before` is a UTC that is already on record, should the PC's clock have gone back since."""
        self.speed = speed
        self.before_tick: Callable[[], None] | None = None
        self._loop = asyncio.get_running_loop()
        # On virtual time, two turns of the event loop for each sleep would be a third of a simulation's work.
        self.jump_to: Callable[[float], bool] = getattr(self._loop, "jump_to", lambda when: False)
        self._origin = self._loop.time()
        self._utc_origin = max(utc := time.time(), not_before)
        self.offset = utc - self._utc_origin  # s by which the PC's clock was last seen to be ahead of this one

    def now(self) -> float:
        """Return monotonic seconds."""
        return (self._loop.time() - self._origin) * self.speed

    def utc(self) -> float:
        """Return seconds since 1970."""
        return self._utc_origin + self.now()

    def utc_at(self, moment: float) -> float:
        """Return what `utc()` is when `now()` is `moment`."""
        return self._utc_origin + moment

    async def sleep(self, seconds: float) -> None:
        delay = seconds / self.speed
        if not (delay > 0 and self.jump_to(self._loop.time() + delay)):
            await asyncio.sleep(delay)

    def skip(self, seconds: float) -> None:
        """Count real time that the event loop has missed."""
        self._origin -= seconds

    def follow_the_pc(self) -> None:
        """Take up its `offset`. Call it only while no run is under way."""
        self._utc_origin += self.offset
        self.offset = 0.0

    def loop_time(self, moment: float) -> float:
        """Return the event loop's time when `now()` is `moment`."""
        return self._origin + moment / self.speed


class Wakeup:
    """A sleep, for one task, that another can cut short."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._woken: asyncio.Future[None] | None = None
        self._loop = asyncio.get_running_loop()

    def set(self) -> None:
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    async def sleep_until(self, moment: float) -> None:
        if self._clock.jump_to(when := self._clock.loop_time(moment)):
            return
        self._woken = self._loop.create_future()
        timer = self._loop.call_at(when, self.set)
        try:
            await self._woken
        finally:
            timer.cancel()


class Ticker:
    """Deadlines on a fixed grid. One that is missed is skipped and counted, never made up for."""

    def __init__(self, clock: Clock, period: float) -> None:
        self.period = period
        self.overruns = 0
        self._clock = clock
        self._wakeup = Wakeup(clock)
        self._origin = clock.now()
        self._next = 0

    def realign(self, origin: float) -> None:
        """Start a new grid, with its first tick at `origin`."""
        self._origin, self._next = origin, 0
        self._wakeup.set()

    @property
    def next_tick(self) -> float:
        return self._origin + self._next * self.period

    async def wait(self, lead: float = 0.0) -> float:
        """Wake `lead` seconds ahead of the next tick, and return that tick's moment."""
        awaited = None
        while awaited != (tick := self._origin + self._next * self.period):
            awaited = tick
            await self._wakeup.sleep_until(tick - lead)
            if self._clock.before_tick:
                self._clock.before_tick()
        return self.take(lead)

    def take(self, lead: float = 0.0) -> float:
        """Pass the tick that has come, and return its moment."""
        tick = self._origin + self._next * self.period
        missed = int(max(0.0, self._clock.now() - (tick - lead)) / self.period)
        self.overruns += missed
        self._next += missed + 1
        return tick + missed * self.period


class Timetable:
    """Tickers of several periods on one origin, which one task waits for."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tickers: dict[float, Ticker] = {}

    def ticker(self, period: float) -> Ticker:
        return self._tickers.setdefault(period, Ticker(self._clock, period))

    def realign(self, origin: float) -> None:
        for ticker in self._tickers.values():
            ticker.realign(origin)

    def time_to_next(self) -> float:
        return min(ticker.next_tick for ticker in self._tickers.values()) - self._clock.now()

    async def wait(self) -> dict[float, float]:
        """Wake at the next tick of any, and return the moment of each period that is due."""
        first = min(self._tickers.values(), key=lambda ticker: ticker.next_tick)
        due = {first.period: await first.wait()}
        for period, ticker in self._tickers.items():
            if ticker is not first and ticker.next_tick <= self._clock.now() + _TIE:
                due[period] = ticker.take()
        return due
