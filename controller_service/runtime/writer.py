"""Writes one device's outputs, in a task of its own."""

import asyncio
import math
from collections.abc import Callable, Sequence

from controller_service.runtime.clock import Clock, Wakeup
from controller_service.runtime.failures import explain
from controller_service.settings.plan import DevicePlan, OutputPlan
from drivers.contract import Driver


class Output:
    """What an output should be, and what its device last confirmed."""

    def __init__(self, name: str, plan: OutputPlan) -> None:
        self.name = name
        self.plan = plan
        self.wanted = plan.safe
        self.confirmed = plan.safe  # assumed, until the device has answered
        self.has_confirmed = False
        self.problem = ""  # why the last write failed
        self.into_cup = False  # from the start of a trial until its stop is confirmed
        self.urgent = True
        self.due = -math.inf  # when to write next
        self.tried = asyncio.Event()  # set once the device has confirmed or refused the wanted value


class Writer:
    """Only the newest value of an output is written. It is repeated, sooner if it failed."""

    def __init__(self, driver: Driver, outputs: Sequence[Output], plan: DevicePlan, clock: Clock) -> None:
        self.outputs = outputs
        self.on_result: Callable[[Output], None] = lambda output: None
        self._driver = driver
        self._plan = plan
        self._clock = clock
        self._wakeup = Wakeup(clock)
        self._interruptible: asyncio.Timeout | None = None

    def set(self, output: Output, value: float, *, urgent: bool = False) -> None:
        """An urgent value is written even if it is unchanged, and cuts short an ordinary write."""
        if value == output.wanted and not urgent:
            return
        output.wanted, output.urgent, output.due = value, urgent, -math.inf
        output.tried.clear()
        self._wakeup.set()
        if urgent and self._interruptible:
            self._interruptible.reschedule(0)
            self._interruptible = None

    async def run(self) -> None:
        while True:
            now = self._clock.now() + 1e-6  # a timer may fire a rounding error early
            if due := [output for output in self.outputs if output.due <= now]:
                await self._write(min(due, key=lambda output: (not output.urgent, output.due)))
            else:
                await self._wakeup.sleep_until(min(output.due for output in self.outputs))

    async def _write(self, output: Output) -> None:
        value, began = output.wanted, self._clock.now()
        output.due = began
        scope = asyncio.timeout(None)
        try:
            async with scope:
                self._interruptible = None if output.urgent else scope
                await self._driver.write(output.name, output.plan.calibration.to_raw(value), urgent=output.urgent)
        except Exception as error:  # a fault in one driver must not end the service
            if scope.expired():
                return
            output.problem = explain(error)
        else:
            output.confirmed, output.has_confirmed, output.problem = value, True, ""
        finally:
            self._interruptible = None
        if output.due == began:
            output.due = self._clock.now() + min(self._plan.refresh, self._plan.period if output.problem else math.inf)
            output.urgent = False  # retries must not keep a shared line from the devices that do answer
            output.tried.set()
        else:
            output.due = began  # a new value came meanwhile; it queues behind the other outputs
        self.on_result(output)
