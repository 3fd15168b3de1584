"""A reactor's drivers, with the tasks that read and write them."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from controller_service.runtime.io.driver_thread import create_driver
from controller_service.runtime.io.poller import LEAST_LEAD, Poller
from controller_service.runtime.io.sensors import Sensor
from controller_service.runtime.io.writer import NO_ANSWER, Output, Writer
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.plan import ReactorPlan
from drivers.contract import Context

_PATIENCE = 5.0  # s of real time to wait for devices, after which the caller is told which have not answered
_ATTEMPTS = 3
_BETWEEN_ATTEMPTS = 0.2  # s of real time


class Devices:
    def __init__(self, plan: ReactorPlan, clock: Clock, context: Context) -> None:
        self.sensors = {
            name: Sensor(each, plan.devices[each.device].period, clock) for name, each in plan.measurements.items()
        }
        self.outputs = [Output(name, each) for name, each in plan.actuation.outputs.items()]
        self.pollers: list[Poller] = []
        self.writers: list[Writer] = []
        self.device_of: dict[Poller | Writer, str] = {}
        self._drivers = []
        for name, device in plan.devices.items():
            driver = create_driver(device, context)
            self._drivers.append(driver)
            if sensors := {signal: each for signal, each in self.sensors.items() if each.plan.device == name}:
                self.pollers.append(Poller(driver, sensors, device, clock))
                self.device_of[self.pollers[-1]] = name
            if outputs := [output for output in self.outputs if output.plan.device == name]:
                self.writers.append(Writer(driver, outputs, device, clock))
                self.device_of[self.writers[-1]] = name

    @property
    def lead(self) -> float:
        """The time that it takes to have a new reading of every sensor."""
        return max((poller.lead for poller in self.pollers), default=LEAST_LEAD)

    async def first_answers(self) -> None:
        """Wait a few seconds at most until each sensor and output has answered or failed once."""
        await _wait_for([*(poller.tried for poller in self.pollers), *(output.tried for output in self.outputs)])

    async def unconfirmed(self) -> dict[str, str]:
        """Wait a few seconds at most for the writes under way, and return the `failing`."""
        await _wait_for(output.tried for output in self.outputs if not output.is_left)
        return self.failing()

    async def insist(self) -> dict[str, str]:
        """Before the process ends: wait as long as the drivers may need, try again, and return the `failing`."""
        # Devices on one line take turns, so one may have to wait for all the others.
        patience = max(_PATIENCE, sum(writer.longest_call * len(writer.outputs) for writer in self.writers))
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await asyncio.gather(*(_insist(writer, each) for writer in self.writers for each in writer.outputs))
        return self.failing()

    def failing(self) -> dict[str, str]:
        """Return the cause for each output that is not known to be as wanted just now."""
        return {
            output.name: output.problem or NO_ANSWER
            for output in self.outputs
            if not output.is_left and (output.problem or not output.tried.is_set())
        }

    def notice_hangs(self) -> None:
        for each in self.device_of:
            each.notice_hang()

    async def close(self) -> None:
        closing = [asyncio.create_task(driver.close()) for driver in self._drivers]
        await asyncio.wait(closing, timeout=_PATIENCE)
        for task in closing:
            if not task.cancel() and not task.cancelled():
                task.exception()  # there is nothing left to do about it


async def _insist(writer: Writer, output: Output) -> None:
    if output.is_left:
        return
    await output.tried.wait()
    for _ in range(_ATTEMPTS - 1):
        if output.problem:
            await asyncio.sleep(_BETWEEN_ATTEMPTS)
            writer.set(output, output.wanted, urgent=True)
            await output.tried.wait()


async def _wait_for(events: Iterable[asyncio.Event]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE):
            for event in events:
                await event.wait()
