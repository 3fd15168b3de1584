"""Writes one device's outputs, in a task of its own."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from controller_service.core.failures import ends_the_task, explain
from controller_service.loop_spec import Limits
from controller_service.runtime.timing.clock import Clock, Wakeup
from controller_service.settings.sections.actuation.plan import OutputPlan
from controller_service.settings.sections.devices import DevicePlan
from drivers.contract import Driver, LinkError, Quality, RangeError

NO_ANSWER = "the device has not answered"

_AFTER_CYCLE = 5e-6  # s; a loop whose period is the refresh time then writes first, which saves the refresh
_FIRST_REPEAT = 0.25  # s of real time; it doubles


def call_limit(plan: DevicePlan) -> float:
    """Return the real seconds after which a call to the driver has hung. A plug-in may not state its timeouts."""
    return max(60.0, 3 * plan.settings.longest_call())


class Output:
    """What an output should be, and what its device last confirmed.

    While nothing is wanted of a kept output, `wanted` is NaN, and `confirmed` is read from its device.
    """

    def __init__(self, name: str, plan: OutputPlan) -> None:
        self.name = name
        self.plan = plan
        self.unit, self.safe, self.rest, self.span = plan.unit, plan.safe, plan.rest, plan.span
        self.is_kept = plan.is_kept
        self.wanted = plan.safe
        self.confirmed = plan.safe  # assumed, until the device has answered or a checkpoint knows better
        self.possible = Limits(plan.safe, plan.safe)  # that, and all that was sent since: a reply can be lost
        self.has_confirmed = False
        self.problem = ""  # why the last write failed
        self.is_silent = False  # whether that was for want of an answer, and not a refusal
        self.diverted = False  # into a cup, from the start of a pump test until its stop is confirmed
        self.read_back = math.nan  # of a kept output: what its device last showed, if it did
        self.displaced = math.nan  # of a kept output: what was wanted until somebody changed it at the device
        self.urgent = True
        self.due = -math.inf  # when to write next
        self.tried = asyncio.Event()  # set once the device has confirmed or refused the wanted value
        self.repeat_in = _FIRST_REPEAT  # while a stop has failed, or may be overtaken by a write that was given up

    @property
    def may_be_running(self) -> bool:
        """Whether the device fails, and cannot be taken to stand still."""
        return bool(self.problem) and self.possible != (0, 0)

    @property
    def has_answered(self) -> bool:
        return self.tried.is_set()

    @property
    def is_left(self) -> bool:
        """Whether it is not written just now."""
        return math.isnan(self.wanted)

    @property
    def is_in_doubt(self) -> bool:
        """Whether its device may do something else than it last confirmed."""
        return math.isnan(self.read_back) if self.is_left else bool(self.problem)

    def may_have(self, value: float) -> None:
        self.possible = Limits(min(self.possible.low, value), max(self.possible.high, value))

    def state(self) -> dict[str, Any]:
        """What is wanted may be sent before the next checkpoint."""
        possible = (*self.possible, self.wanted)
        state = {"confirmed": self.confirmed, "possible": [min(possible), max(possible)], "unit": self.plan.unit}
        return state | {"into_cup": self.diverted}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Remember what the device did before a restart, unless it has confirmed something since."""
        if not (self.has_confirmed or self.is_kept) and state["unit"] == self.plan.unit:
            self.confirmed, self.possible = float(state["confirmed"]), Limits(*map(float, state["possible"]))
            self.diverted = state.get("into_cup", False)
            self.may_have(self.wanted)


class _Call(NamedTuple):
    output: Output
    began: float
    is_a_stop: bool


class Writer:
    """Only the newest value of an output is written. It is repeated, sooner if it failed."""

    def __init__(self, driver: Driver, outputs: Sequence[Output], plan: DevicePlan, clock: Clock) -> None:
        self.outputs = outputs
        self.on_result: Callable[[Output], None] = lambda output: None
        self.longest_call = plan.settings.longest_call()
        self._driver = driver
        self._plan = plan
        self._limit = call_limit(plan)
        self._clock = clock
        self._wakeup = Wakeup(clock)
        self._call: _Call | None = None  # under way
        self._scope: asyncio.Timeout | None = None  # one for all writes, since one for each slows a simulation

    def set(self, output: Output, value: float, *, urgent: bool = False) -> None:
        """An urgent value is written even if it is unchanged, and cuts short any write but that of a safe value.

        NaN leaves the output as it is.
        """
        if math.isnan(value):
            self._leave(output)
            return
        if value == output.wanted and not urgent:
            return
        output.wanted, output.urgent = value, urgent
        output.read_back = output.displaced = math.nan
        output.tried.clear()
        if urgent or not output.problem or (self._call and self._call.output is output):  # or it waits for the next try
            output.due = -math.inf
            self._wakeup.set()
        if urgent and output.problem:
            output.repeat_in = _FIRST_REPEAT
        if urgent and self._call and (not self._call.is_a_stop or self._seconds_in_call() > self._limit / 3):
            self._cut_off()

    def notice_hang(self) -> None:
        """Count a call that is overdue as failed, whether or not it can be cancelled."""
        if self._call and (seconds := self._seconds_in_call()) > self._limit / 3:
            self.fail(NO_ANSWER)
            if seconds > self._limit:
                self._cut_off()

    def fail(self, cause: str) -> None:
        """Note that no output can be written for now."""
        for output in self.outputs:
            output.read_back = math.nan
            if not (output.problem or output.is_left):
                output.problem, output.is_silent = cause, True
                self.on_result(output)

    async def run(self) -> None:
        while True:
            try:
                async with asyncio.timeout(None) as self._scope:
                    await self._keep_writing()
            except TimeoutError:
                pass  # the output is still due
            finally:
                self._scope = None

    def _leave(self, output: Output) -> None:
        if not output.is_left:
            output.wanted, output.urgent, output.due = math.nan, False, -math.inf
            output.problem, output.is_silent = "", False
            output.tried.clear()
            self._wakeup.set()
            if self._call and self._call.output is output:
                self._cut_off()

    def _seconds_in_call(self) -> float:
        return (self._clock.now() - self._call.began) / self._clock.speed if self._call else 0.0

    def _cut_off(self) -> None:
        if self._call and self._scope and self._scope.when() is None:
            self._call.output.repeat_in = _FIRST_REPEAT
            self._scope.reschedule(0)

    async def _keep_writing(self) -> None:
        assert self._scope
        while not self._scope.expired():  # the driver may have swallowed the cancellation
            now = self._clock.now() + 1e-6  # a timer may fire a rounding error early
            if due := [output for output in self.outputs if output.due <= now]:
                await self._tend(min(due, key=lambda output: (not output.urgent, output.due)))
            else:
                await self._wakeup.sleep_until(min(output.due for output in self.outputs))

    async def _tend(self, output: Output) -> None:
        value, began = output.wanted, self._clock.now()
        was_settled = output.tried.is_set() and value == output.confirmed and not (output.problem or output.is_kept)
        output.due = began
        self._call = _Call(output, began, output.urgent and value == output.safe)
        try:
            await (self._write_kept if output.is_kept else self._write)(output, value)
        finally:
            self._call = None
            if self._scope and not self._scope.expired() and self._scope.when() is not None:
                self._scope.reschedule(None)  # it has ended by itself, and the next write must not be cut off
        if output.due == began:
            output.due = self._clock.now() + self._pause(output) + (0.0 if was_settled else _AFTER_CYCLE)
            output.urgent = False  # retries must not keep a shared line from the devices that do answer
            output.tried.set()
            if was_settled and not output.problem:  # a refresh, which has changed nothing
                return
        else:
            output.due = began  # a new value came meanwhile; it queues behind the other outputs
        self.on_result(output)

    async def _write_kept(self, output: Output, value: float) -> None:
        """Only read it while it is left. A repeat does not overwrite what somebody has set at the device."""
        due, before = output.due, output.read_back
        if output.is_left or not math.isnan(before):
            found = await self._probe(output)
            if output.due != due:
                return
            if abs(found - before) > 1e-6 * abs(before) and not output.is_left:
                output.wanted, output.displaced = math.nan, value
            if output.is_left:
                output.read_back = found
                output.confirmed = output.confirmed if math.isnan(found) else found
                return
        await self._write(output, value)
        if output.is_left:
            output.problem = ""
        elif output.problem:
            output.read_back = math.nan
        elif math.isnan(before):
            found = await self._probe(output)  # as the device has rounded it
            output.read_back = found if output.due == due else math.nan

    async def _probe(self, output: Output) -> float:
        """Return what the device is set to, or NaN if it cannot tell."""
        try:
            reading = await self._driver.probe(output.name)
            value = output.plan.calibration.to_value(reading.value)
            return value if reading.quality == Quality.GOOD and math.isfinite(value) else math.nan
        except BaseException as error:
            if ends_the_task(error):
                raise
            return math.nan

    async def _write(self, output: Output, value: float) -> None:
        before = output.possible
        if value != output.confirmed:
            output.may_have(value)
        try:
            await self._driver.write(output.name, output.plan.calibration.to_raw(value), urgent=output.urgent)
        except BaseException as error:  # a fault in one driver must not end the service
            if ends_the_task(error):
                raise
            output.problem, output.is_silent = explain(error), isinstance(error, LinkError | OSError)
            if isinstance(error, RangeError):
                output.possible = before
        else:
            if output.problem:
                output.repeat_in = _FIRST_REPEAT
            elif not output.has_confirmed:
                output.repeat_in = math.inf
            output.confirmed, output.possible = value, Limits(value, value)
            output.has_confirmed, output.problem, output.is_silent = True, "", False

    def _pause(self, output: Output) -> float:
        pause = min(self._plan.refresh, self._plan.period if output.problem or output.is_left else math.inf)
        if output.wanted in (output.safe, 0):
            pause = min(pause, output.repeat_in * self._clock.speed)
        output.repeat_in *= 2
        return pause
