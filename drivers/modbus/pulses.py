"""Less than a pump's slowest speed, as pulses at that speed."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from drivers.contract import Clock, DeviceError, DriverError, LinkError

Switch = Callable[[float, bool, Callable[[], None]], Awaitable[None]]  # speed, urgent, called as it takes effect

_SHORTEST = 1.0  # s; a smaller dose is saved up, since a motor takes a while to start
_RETRY = 1.0  # s
_INSTANT = 1e-6  # s; a timer may fire a rounding error early


class Ledger:
    """The volume asked for and not yet delivered, in seconds at the pulse speed. Negative when ahead.

    It stays within `limit` either way, so that a long outage is followed neither by a flood nor by days without feed.
    """

    def __init__(self, clock: Clock, limit: float) -> None:
        self.running = False
        self._clock = clock
        self._limit = limit
        self._since = clock.now()
        self._owed = 0.0
        self._duty = 0.0  # the demand, as a share of the pulse speed

    def owed(self) -> float:
        change = (self._duty - self.running) * (self._clock.now() - self._since)
        return max(-self._limit, min(self._owed + change, self._limit))

    def note(self, *, duty: float | None = None, running: bool | None = None) -> None:
        """Record a change, as of now."""
        self._owed, self._since = self.owed(), self._clock.now()
        self._duty = self._duty if duty is None else duty
        self.running = self.running if running is None else running


class Pulses:
    """Each period begins with a pulse that lasts until the period's volume is delivered.

    Volume is counted from the moments at which the pump confirmed its start and its stop. What a late stop adds is
    thus taken from the next pulse, and latency does not build up.
    """

    def __init__(self, switch: Switch, speed: float, period: float, clock: Clock) -> None:
        self.speed = speed
        self.demand = 0.0  # 0 unless pulsing
        self._switch = switch
        self._period = period
        self._clock = clock
        self._ledger = Ledger(clock, limit=2 * period)
        self._period_end = clock.now()
        self._on: bool | None = False  # None: the pump may be doing anything
        self._urgent = False
        self._failure: DriverError | None = None
        self._writes: list[asyncio.Future[DriverError | None]] = []
        self._task: asyncio.Task[None] | None = None
        self._nap: asyncio.Task[None] | None = None

    async def deliver(self, demand: float, *, urgent: bool) -> None:
        """Pulse for `demand` from now on, and have the pump confirm its present phase.

        Raises:
            DriverError: it did not, or a pulse has failed since the last call. The pulses go on regardless.
        """
        pulsing = self.demand > 0
        self.demand, self._urgent = demand, urgent
        self._ledger.note(duty=demand / self.speed)
        if not pulsing or self._task is None or self._task.done():
            self._on, self._period_end = None, self._clock.now()
            self._task = asyncio.create_task(self._run())
        confirmed: asyncio.Future[DriverError | None] = asyncio.get_running_loop().create_future()
        self._writes.append(confirmed)
        if self._nap:
            self._nap.cancel()
        task = self._task
        try:
            await asyncio.wait(list[asyncio.Future[Any]]([confirmed, task]), return_when=asyncio.FIRST_COMPLETED)
            if not confirmed.done():
                task.result()
        finally:
            confirmed.cancel()
        if failure := confirmed.result():
            raise failure

    def end(self) -> None:
        """Send nothing more. The pump is left as it is; call `overridden` once it has been set otherwise."""
        if self._task is not None:
            self._task.cancel()
        self.demand = 0.0
        # The balance is kept, or a demand that comes and goes would get a whole pulse each time.
        self._ledger.note(duty=0.0)
        self._answer(len(self._writes), DriverError("the pump was given a newer value before this one was sent"))

    def overridden(self) -> None:
        self._on = False
        self._ledger.note(running=False)

    async def close(self) -> None:
        """End the pulses, and stop a pump that they may have left running. Raises DriverError if that fails."""
        self.end()
        if self._on is not False:
            await self._switch(0.0, True, self.overridden)

    async def ended(self) -> None:
        if self._task is not None and not self.demand:
            await asyncio.wait([self._task])

    def take_failure(self) -> DriverError | None:
        """Return a failure that no write has reported yet."""
        failure, self._failure = self._failure, None
        return failure

    async def _run(self) -> None:
        while True:
            waiting = len(self._writes)
            wake_at = await self._step(confirm=waiting > 0)
            heard = any(not write.done() for write in self._writes[:waiting])
            self._answer(waiting, self.take_failure() if heard else None)
            if not self._writes:
                await self._sleep_until(wake_at)

    def _answer(self, count: int, failure: DriverError | None) -> None:
        for write in self._writes[:count]:
            if not write.done():
                write.set_result(failure)
        del self._writes[:count]

    async def _step(self, *, confirm: bool) -> float:
        """Put the pump in the phase that is due, and return when to look again."""
        new_period = self._clock.now() >= self._period_end - _INSTANT
        if new_period:
            self._period_end = self._clock.now() + self._period
        on = self._pulse_left() > _INSTANT if self._on else new_period and self._pulse_left() >= _SHORTEST - _INSTANT
        if on == self._on and not confirm:
            return self._next_change()
        if await self._turn(on):
            return self._next_change()
        if on:
            await self._turn(False)  # it may have started, with only the reply lost
        return self._clock.now() + _RETRY

    async def _turn(self, on: bool) -> bool:
        stopping, was_running = not on and self._on is not False, self._ledger.running
        urgent, self._urgent = self._urgent or stopping, False
        self._on = None
        try:
            await self._switch(self.speed if on else 0.0, urgent, lambda: self._ledger.note(running=on))
        except DriverError as error:
            if on:
                self._period_end = self._clock.now()  # so that the pulse is tried again
            else:
                self._ledger.note(running=was_running)
            if self._failure is None or (stopping and was_running):
                what = "stop, so it may have delivered too much" if stopping and was_running else "run as timed"
                kind = LinkError if isinstance(error, LinkError) else DeviceError
                self._failure = kind(f"a pulse failed to {what}: {error}")
            return False
        self._on = on
        return True

    def _pulse_left(self) -> float:
        return self._ledger.owed() + self.demand / self.speed * (self._period_end - self._clock.now())

    def _next_change(self) -> float:
        return min(self._period_end, self._clock.now() + self._pulse_left()) if self._on else self._period_end

    async def _sleep_until(self, moment: float) -> None:
        self._nap = nap = asyncio.create_task(self._clock.sleep(max(0.0, moment - self._clock.now())))
        try:
            await asyncio.wait([nap])
        finally:
            nap.cancel()
            await asyncio.wait([nap])
