"""Reads one device, in a task of its own."""

import asyncio
from collections.abc import Mapping

from controller_service.core.failures import ends_the_task, explain
from controller_service.runtime.io.sensors import Sensor
from controller_service.runtime.io.writer import NO_ANSWER, call_limit
from controller_service.runtime.timing.clock import Clock, Ticker
from controller_service.settings.sections.devices import DevicePlan
from drivers.contract import Driver

LEAST_LEAD = 1e-5  # s; puts a reading before the cycle of the same instant


class Poller:
    """Each reading starts early by about the time that it takes, so that a cycle finds it there."""

    def __init__(self, driver: Driver, sensors: Mapping[str, Sensor], plan: DevicePlan, clock: Clock) -> None:
        self.ticker = Ticker(clock, plan.period)
        self.lead = LEAST_LEAD
        self.tried = asyncio.Event()  # set once the first reading has come or failed
        self._driver = driver
        self._sensors = sensors
        self._limit = call_limit(plan)
        self._clock = clock
        self._began: float | None = None  # the reading under way
        self._scope: asyncio.Timeout | None = None  # one for all readings, since one for each slows a simulation

    def notice_hang(self) -> None:
        """Cut off a reading that its driver has not ended."""
        has_hung = self._began is not None and self._clock.now() - self._began > self._limit * self._clock.speed
        if has_hung and self._scope and not self._scope.expired():
            self._scope.reschedule(0)

    async def run(self) -> None:
        while True:
            try:
                async with asyncio.timeout(None) as self._scope:
                    await self._keep_polling()
            except TimeoutError:
                self._lose(NO_ANSWER)
            finally:
                self._began = self._scope = None

    async def _keep_polling(self) -> None:
        assert self._scope
        while not self._scope.expired():  # the driver may have swallowed the cancellation
            await self.ticker.wait(self.lead)
            self._began = began = self._clock.now()
            await self._poll()
            self._began = None
            wanted = min(2 * (self._clock.now() - began), self.ticker.period / 2)
            self.lead = max(LEAST_LEAD, 0.8 * self.lead + 0.2 * wanted)
            self.tried.set()

    async def _poll(self) -> None:
        try:
            readings = await self._driver.read()
            for name, sensor in self._sensors.items():
                sensor.take(readings[name])
        except BaseException as error:  # a fault in one driver must not end the service
            if ends_the_task(error):
                raise
            self._lose(explain(error))

    def _lose(self, cause: str) -> None:
        for sensor in self._sensors.values():
            sensor.lose(cause)
