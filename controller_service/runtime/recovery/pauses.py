"""Notices that the PC has slept, or that its clock has been set."""

import asyncio
import time
from collections.abc import Callable, Sequence

from controller_service.core.failures import in_words
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.recovery.state import notice_pause
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.timing.clock import Clock

_PAUSE = 20.0  # s of real time without a look
_NOISE, _STEP, _TOLERATED = 0.5, 5.0, 60.0  # s by which the PC's clock moves: unnoticed, unrecorded, without an alarm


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
        clock, step = self._clock, self._wall_offset() - self._offset
        is_idle = all(reactor.run is None for reactor in self._reactors)
        if abs(step) > _NOISE:
            self._offset += step
            clock.offset += step
        if is_idle:
            clock.follow_the_pc()
        for reactor in self._reactors:
            if abs(step) > _STEP:
                effect = "Recorded times follow it" if is_idle else "Control and recorded times do not follow it"
                message = f"The PC's clock has moved by {step:+.0f} s. {effect}"
                reactor.station.run_log.event("clock", SERVICE, message, step_s=step)
                reactor.changed.set()
            reactor.station.alarms.report("clock", _offset_in_words(clock.offset))


def _offset_in_words(offset: float) -> str:
    if abs(offset) <= _TOLERATED:
        return ""
    return (
        f"Recorded times are {in_words(abs(offset))} {'behind' if offset > 0 else 'ahead of'} the PC's clock, "
        "which was set during a run. They follow it again once no run is under way"
    )
