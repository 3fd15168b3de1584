"""Reads one device, in a task of its own."""

import asyncio
from collections.abc import Mapping

from controller_service.runtime.clock import Clock, Ticker
from controller_service.runtime.failures import explain
from controller_service.runtime.sensors import Sensor
from drivers.contract import Driver

LEAST_LEAD = 1e-5  # s; puts a reading before the cycle of the same instant


class Poller:
    """Each reading starts early by about the time that it takes, so that a cycle finds it there."""

    def __init__(self, driver: Driver, sensors: Mapping[str, Sensor], period: float, clock: Clock) -> None:
        self.ticker = Ticker(clock, period)
        self.lead = LEAST_LEAD
        self.tried = asyncio.Event()  # set once the first reading has come or failed
        self._driver = driver
        self._sensors = sensors
        self._clock = clock

    async def run(self) -> None:
        while True:
            await self.ticker.wait(self.lead)
            began = self._clock.now()
            await self._poll()
            wanted = min(2 * (self._clock.now() - began), self.ticker.period / 2)
            self.lead = max(LEAST_LEAD, 0.8 * self.lead + 0.2 * wanted)
            self.tried.set()

    async def _poll(self) -> None:
        try:
            readings = await self._driver.read()
            for name, sensor in self._sensors.items():
                sensor.take(readings[name])
        except Exception as error:  # a fault in one driver must not end the service
            for sensor in self._sensors.values():
                sensor.lose(explain(error))
