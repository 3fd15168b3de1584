"""Notices that the PC has slept, or that its clock has been set."""

import asyncio
import time
from collections.abc import Callable, Sequence

from controller_service.runtime.clock import Clock
from controller_service.runtime.journal import SERVICE
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.recovery import notice_pause

_PAUSE = 20.0  # s of real time without a look
_STEP = 5.0  # s


def time_asleep() -> float:
    """Return the sleep that the monotonic clock has not counted. On Windows it counts all of it."""
    boot_clock = getattr(time, "CLOCK_BOOTTIME", None)
    if boot_clock is None and hasattr(time, "CLOCK_UPTIME_RAW"):  # macOS, where CLOCK_MONOTONIC counts sleep
        boot_clock = time.CLOCK_MONOTONIC
    return 0.0 if boot_clock is None else time.clock_gettime(boot_clock) - time.monotonic()


class PauseWatch:
    """It looks every second, and before every cycle, so that no controller takes a pause for one long step."""

    def __init__(
        self,
        clock: Clock,
        reactors: Sequence[Reactor],
        asleep: Callable[[], float] = time_asleep,
        wall: Callable[[], float] = time.time,
    ) -> None:
        self._clock, self._reactors, self._asleep, self._wall = clock, reactors, asleep, wall
        self._slept, self._looked_at, self._offset = asleep(), clock.now(), self._wall_offset()

    async def run(self) -> None:
        self._clock.before_tick = self.look
        try:
            while True:
                self.look()
                self._compare_with_the_wall_clock()
                await asyncio.sleep(1)
        finally:
            self._clock.before_tick = None

    def look(self) -> None:
        if (slept := self._asleep() - self._slept) > 1:
            self._clock.skip(slept)
            self._slept += slept
        now = self._clock.now()
        gap, self._looked_at = now - self._looked_at, now
        if gap > _PAUSE * self._clock.speed:
            for reactor in self._reactors:
                notice_pause(reactor, gap)

    def _wall_offset(self) -> float:
        return self._wall() - self._clock.now() / self._clock.speed

    def _compare_with_the_wall_clock(self) -> None:
        step = self._wall_offset() - self._offset
        if abs(step) > _STEP:
            self._offset += step
            for reactor in self._reactors:
                message = f"The PC's clock has moved by {step:+.0f} s. Control and recorded times do not follow it"
                reactor.station.journal.event("clock", SERVICE, message, step_s=step)
