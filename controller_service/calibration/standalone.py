"""Works one device with no service running, for a calibration. Values are the device's own."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller_service.calibration.calibrator import Calibrator
from controller_service.calibration.targets import Subject
from controller_service.core.background import in_background
from controller_service.core.failures import Refused
from controller_service.runtime.io.driver_thread import create_driver
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.safety.pump_test import PumpTest
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.plan import ReactorPlan
from drivers.contract import Channel, Context, Driver, DriverSettings, Quality, Reading


class NotStopped(RuntimeError):
    """A pump may still be running."""


async def run_pump(
    subject: Subject, setting: float, seconds: float, clock: Clock, context: Context, abort: asyncio.Event
) -> float:
    """Run the console's pump test on a reactor of its own, and return how long it took.

    However this ends, the pump is stopped. No other output is written, and only its guards are read.

    Raises:
        RuntimeError: the gate did not let it start, it ended early, or `abort` was set.
    """
    name, reactor = subject.name, Reactor(_only_pump(subject), clock, _Unrecorded(), context.resources, None)
    async with reactor.running():
        await reactor.devices.insist()  # connects, so that the start is prompt
        if not abort.is_set():
            try:
                test = await Calibrator(reactor, subject.path.parent).start_pump_test(
                    subject, setting, seconds, "command line"
                )
            except Refused as error:
                raise RuntimeError(_with_alarms(str(error), reactor)) from error
            async with in_background([_end_on(abort, test)]):
                await test.ended.wait()
        problem = "interrupted" if abort.is_set() else _with_alarms(test.problem, reactor)
    if cause := reactor.unsafe_at_exit.get(name):
        raise NotStopped(f"{name} MAY STILL BE RUNNING; its stop was not confirmed: {cause}")
    if problem:
        raise RuntimeError(f"{name} did not complete its run: {problem}")
    return test.elapsed


async def _end_on(abort: asyncio.Event, test: PumpTest) -> None:
    await abort.wait()
    test.end("interrupted")


async def read_mean(plan: ReactorPlan, name: str, count: int, clock: Clock, context: Context) -> float:
    """Return the mean of some readings. Raises RuntimeError or DriverError unless all are good."""
    measurement = plan.measurements[name]
    device = plan.devices[measurement.device]
    driver = create_driver(replace(device, channels=[measurement.channel]), context)
    total = 0.0
    try:
        for index in range(count):
            await clock.sleep(min(device.period, 1.0) if index else 0.0)
            reading = (await driver.read())[name]
            if reading.quality != Quality.GOOD:
                raise RuntimeError(f"the reading of {name} is {reading.quality}: {reading.reason}")
            total += reading.value
    finally:
        await driver.close()
    return total / count


def _with_alarms(problem: str, reactor: Reactor) -> str:
    """There is no console here on which to see them."""
    causes = [each.message for each in reactor.station.alarms.active.values() if each.id.startswith("interlock.")]
    return problem.replace("see the alarms", "; ".join(causes))


def _only_pump(subject: Subject) -> ReactorPlan:
    plan, pump, used = subject.plan, subject.name, {subject.name, *subject.guards}
    devices = {
        name: replace(device, settings=_PartSettings(whole=device.settings, used=used))
        for name, device in plan.devices.items()
    }
    interlocks = [each for each in plan.safeguards.interlocks if pump in each.stops]
    return replace(plan, devices=devices, safeguards=replace(plan.safeguards, interlocks=interlocks))


class _Unrecorded:
    problem = ""

    def put(self, record: object) -> None:
        pass


class _PartSettings(DriverSettings):
    """A device of which only some channels are used."""

    whole: DriverSettings
    used: set[str]

    def longest_call(self) -> float:
        return self.whole.longest_call()

    def create(self, channels: Sequence[Channel], context: Context) -> Driver:
        used = [each for each in channels if each.name in self.used]
        return _Part(self.whole.create(used, context), used, channels)


class _Part(Driver):
    def __init__(self, driver: Driver, used: Sequence[Channel], channels: Sequence[Channel]) -> None:
        self._driver = driver
        self._reads = any(not each.writable for each in used)
        unread = Reading(float("nan"), 0.0, Quality.BAD, "it is not read in a pump test")
        self._unused = {each.name: unread for each in channels if each not in used}

    async def read(self) -> Mapping[str, Reading]:
        return {**self._unused, **(await self._driver.read() if self._reads else {})}

    async def write(self, channel: str, value: float, *, urgent: bool = False) -> None:
        if channel not in self._unused:
            await self._driver.write(channel, value, urgent=urgent)

    async def probe(self, channel: str) -> Reading:
        return self._unused.get(channel) or await self._driver.probe(channel)

    async def close(self) -> None:
        await self._driver.close()
