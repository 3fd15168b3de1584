"""One pump run for a set time, to weigh what it delivers. The gate drives it."""

import asyncio
import math
from collections.abc import Callable

from controller_service.runtime.io.writer import Output
from controller_service.runtime.run_log import SERVICE, RunLog
from controller_service.runtime.timing.clock import Clock

_LONGEST = 3600.0  # s
_START_PATIENCE = 10.0  # s of real time


class PumpTest:
    """It is timed from the confirmed start to the confirmed stop. With a `problem`, it is not worth weighing."""

    def __init__(self, output: Output, setting: float, seconds: float, user: str, clock: Clock, run_log: RunLog):
        if not 0 < seconds <= _LONGEST:
            raise ValueError(f"a pump test must last more than 0 and at most {_LONGEST:g} s")
        self.output, self.setting, self.seconds = output, setting, seconds
        self.value = output.plan.calibration.to_value(setting)
        while output.plan.calibration.to_raw(self.value) > setting:  # rounding must not pass the device's own limit
            self.value = math.nextafter(self.value, 0)
        self.wanted = False  # whether the pump should be on
        self.running = False  # until the device has confirmed or refused the stop
        self.ended = asyncio.Event()  # set once the device has confirmed or refused the stop
        self.stopped = asyncio.Event()  # set once the device has confirmed the stop
        self.problem = ""
        self._user, self._clock, self._run_log = user, clock, run_log
        self._started_at: float | None = None
        self._stopped_at: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._send_stop: Callable[[], None] = lambda: None

    @property
    def elapsed(self) -> float:
        """Seconds. They go on for as long as the stop is not confirmed."""
        if self._started_at is None:
            return 0.0
        return (self._clock.now() if self._stopped_at is None else self._stopped_at) - self._started_at

    def begin(self, send_stop: Callable[[], None]) -> None:
        self.wanted, self.running, self._send_stop = True, True, send_stop
        self._end_in(_START_PATIENCE, "the pump did not confirm its start")
        what = f"{self.output.name} at {self.setting:g} {self.output.plan.channel.unit} for {self.seconds:g} s"
        self._tell(self._user, f"Started a pump test of {what}")

    def end(self, problem: str) -> None:
        """Have the pump stopped, unless that has been done."""
        if self.wanted and self._timer:
            self.wanted, self.problem = False, problem
            self._timer.cancel()
            self._send_stop()

    def take_result(self) -> None:
        """Note that the device has confirmed or refused a value."""
        output = self.output
        if self.wanted and output.problem:
            self.end(f"the pump failed: {output.problem}")
        elif self._stopped_at is not None or not output.tried.is_set():  # the answer is to an earlier value
            return
        elif not self.wanted:
            self._take_stop()
        elif self._started_at is None:
            self._started_at = self._clock.now()
            self._end_in(self.seconds / self._clock.speed, "")

    def _take_stop(self) -> None:
        name, is_first = self.output.name, self.running
        self.running = False
        self.ended.set()
        if not self.output.problem:
            self._stopped_at = self._clock.now()
            self.stopped.set()
            self.problem = self.problem if is_first else "the pump failed, and confirmed its stop only later"
            cause = self.problem and f": {self.problem}"
            self._tell(SERVICE, f"The pump test of {name} ended after {self.elapsed:.1f} s{cause}")
        elif is_first:
            self.problem = f"{name} MAY STILL BE RUNNING; its stop was not confirmed: {self.output.problem}"
            self._tell(SERVICE, self.problem)

    def _end_in(self, real_seconds: float, problem: str) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(real_seconds, self.end, problem)

    def _tell(self, user: str, message: str) -> None:
        details = {"setting": self.setting, "seconds": self.seconds, "elapsed_s": self.elapsed}
        self._run_log.event("trial", user, message, signal=self.output.name, problem=self.problem, **details)
