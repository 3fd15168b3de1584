"""A reactor's drivers, with the tasks that read and write them."""

import asyncio
from contextlib import suppress

from controller_service.runtime.clock import Clock
from controller_service.runtime.poller import LEAST_LEAD, Poller
from controller_service.runtime.sensors import Sensor
from controller_service.runtime.writer import Output, Writer
from controller_service.settings.plan import ReactorPlan
from drivers.contract import Context

_PATIENCE = 5.0  # s of real time to wait for devices, after which the caller is told which have not answered


class Devices:
    def __init__(self, plan: ReactorPlan, clock: Clock, context: Context) -> None:
        self.sensors = {
            name: Sensor(each, plan.devices[each.device].period, clock) for name, each in plan.measurements.items()
        }
        self.outputs = [Output(name, each) for name, each in plan.actuation.outputs.items()]
        self.pollers: list[Poller] = []
        self.writers: list[Writer] = []
        self._drivers = []
        for name, device in plan.devices.items():
            driver = device.settings.create(device.channels, context)
            self._drivers.append(driver)
            if sensors := {signal: each for signal, each in self.sensors.items() if each.plan.device == name}:
                self.pollers.append(Poller(driver, sensors, device.period, clock))
            if outputs := [output for output in self.outputs if output.plan.device == name]:
                self.writers.append(Writer(driver, outputs, device, clock))

    @property
    def lead(self) -> float:
        """The time that it takes to have a new reading of every sensor."""
        return max((poller.lead for poller in self.pollers), default=LEAST_LEAD)

    async def first_readings(self) -> None:
        """Wait until each sensor has answered or failed once."""
        await _wait_for([poller.tried for poller in self.pollers])

    async def unconfirmed(self) -> dict[str, str]:
        """Wait for the writes under way, and return the cause for each output that is not as wanted."""
        await _wait_for([output.tried for output in self.outputs])
        return self.doubts()

    def doubts(self) -> dict[str, str]:
        """Return the cause for each output that is not known to be as wanted just now."""
        return {
            output.name: output.problem or "the device has not answered"
            for output in self.outputs
            if output.problem or not output.tried.is_set()
        }

    async def close(self) -> None:
        await asyncio.gather(*(driver.close() for driver in self._drivers), return_exceptions=True)


async def _wait_for(events: list[asyncio.Event]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE):
            for event in events:
                await event.wait()
