"""The driver contract as tests, for any driver's own test suite. It needs pytest and no plug-in."""

import asyncio
import functools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from drivers.contract import Channel, Context, Driver, DriverError, DriverSettings, Quality

_PATIENCE = 30.0  # s for one test; every call must end well within this by the driver's own timeouts
_LOW, _HIGH = 1.5, 2.5


class Bench(Protocol):
    """A stand-in for the device, which the tests can see into without the driver.

    If the device can be read back, add `async def ignore_writes(self)`, after which it acknowledges each write and
    keeps its old value. The tests then check that the driver notices.
    """

    settings: DriverSettings
    sensor: Channel | None  # None for a device that has none
    output: Channel | None

    async def show(self, value: float) -> None:
        """Make the sensor show this, by the time that the call returns."""

    async def delivered(self) -> float:
        """Return what the output is doing."""

    async def switch_off(self) -> None:
        """Stop answering, and drop all connections."""

    async def switch_on(self) -> None:
        """Answer again, with the output at 0 as after a power cut."""


class _WallClock:
    def now(self) -> float:
        return time.monotonic()

    def utc(self) -> float:
        return time.time()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


def _with_driver(test: Callable[[Bench, Driver], Awaitable[None]]) -> Callable[["DriverContract"], None]:
    async def run(contract: "DriverContract") -> None:
        async with asyncio.timeout(_PATIENCE), contract.bench() as bench:
            channels = [channel for channel in (bench.sensor, bench.output) if channel]
            assert channels, "the bench needs a sensor or an output"
            for channel in channels:
                bench.settings.check_channel(channel)
            assert 0 < bench.settings.longest_call() < math.inf, "longest_call is a number of seconds"
            for value in (0.0, _LOW, _HIGH) if bench.output else ():
                assert bench.output
                bench.settings.check_value(bench.output, value)
            driver = bench.settings.create(channels, Context(_WallClock()))
            try:
                await test(bench, driver)
            finally:
                await driver.close()

    def wrapper(self: "DriverContract") -> None:
        asyncio.run(run(self))

    functools.update_wrapper(wrapper, test)
    del wrapper.__wrapped__  # type: ignore[attr-defined]  # or pytest would look for fixtures of the inner names
    return wrapper


async def _fails(call: Awaitable[object]) -> bool:
    try:
        await call
    except DriverError as error:
        assert str(error), "an error must name its likely cause"
        return True
    return False


async def _works(bench: Bench, driver: Driver, value: float) -> None:
    if bench.output:
        await driver.write(bench.output.name, value)
        assert math.isclose(await bench.delivered(), value, rel_tol=1e-2), "the device did not get the value"
    if bench.sensor:
        await bench.show(value)
        readings = await driver.read()
        assert readings.keys() == {bench.sensor.name}, "a read gives every sensor, and nothing else"
        reading = readings[bench.sensor.name]
        assert reading.quality == Quality.GOOD and math.isclose(reading.value, value, rel_tol=1e-2), reading
        assert abs(reading.time - time.time()) < _PATIENCE, "a reading's time comes from the clock's utc()"


class DriverContract(ABC):
    """The driver contract as tests for pytest. Subclass it under a name that starts with `Test`, and give it `bench`.

    The sensor must be able to show 1.5 and 2.5, and the output to take those and 0, in their channels' units.

        class TestPump(DriverContract):
            @contextlib.asynccontextmanager
            async def bench(self):
                pump = FakePump()  # a `Bench`
                await pump.switch_on()
                yield pump
                await pump.switch_off()
    """

    @abstractmethod
    def bench(self) -> AbstractAsyncContextManager[Bench]:
        """Serve a fresh device, with its output at 0."""

    @_with_driver
    @staticmethod
    async def test_values_follow_and_a_repeat_is_harmless(bench: Bench, driver: Driver) -> None:
        for value in (_LOW, _HIGH, _HIGH):
            await _works(bench, driver, value)
        if bench.output and (ignore_writes := getattr(bench, "ignore_writes", None)):
            await ignore_writes()
            assert await _fails(driver.write(bench.output.name, 0.0, urgent=True)), "an ignored stop was confirmed"

    @_with_driver
    @staticmethod
    async def test_a_probe_reads_the_output_and_changes_nothing(bench: Bench, driver: Driver) -> None:
        for value in (0.0, _LOW) if bench.output else ():
            assert bench.output
            if value:
                await driver.write(bench.output.name, value)
            probed = await driver.probe(bench.output.name)
            assert math.isclose(probed.value, value, rel_tol=1e-2), probed
            assert math.isclose(await bench.delivered(), value, rel_tol=1e-2), "the probe changed the output"

    @_with_driver
    @staticmethod
    async def test_an_urgent_write_wins_over_one_that_was_cancelled(bench: Bench, driver: Driver) -> None:
        for head_start in range(12) if bench.output else ():
            assert bench.output
            ordinary = asyncio.create_task(driver.write(bench.output.name, _HIGH))
            for _ in range(head_start):
                await asyncio.sleep(0)
            ordinary.cancel()
            await asyncio.gather(ordinary, return_exceptions=True)
            await driver.write(bench.output.name, 0.0, urgent=True)
            await driver.probe(bench.output.name)  # a late request would arrive during this
            assert await bench.delivered() == 0, "the cancelled write undid the stop"

    @_with_driver
    @staticmethod
    async def test_a_read_and_a_write_may_overlap(bench: Bench, driver: Driver) -> None:
        if bench.sensor and bench.output:
            await bench.show(_LOW)
            readings, _ = await asyncio.gather(driver.read(), driver.write(bench.output.name, _HIGH))
            assert math.isclose(readings[bench.sensor.name].value, _LOW, rel_tol=1e-2)
            assert math.isclose(await bench.delivered(), _HIGH, rel_tol=1e-2)

    @_with_driver
    @staticmethod
    async def test_an_outage_is_an_error_and_the_first_call_after_it_works(bench: Bench, driver: Driver) -> None:
        for _ in range(2):  # before the first connection, and after one
            await bench.switch_off()
            if bench.sensor:
                assert await _fails(driver.read()), "a device that is off gave a reading"
            if bench.output:
                assert await _fails(driver.write(bench.output.name, _LOW)), "a device that is off confirmed a write"
            await bench.switch_on()
            await _works(bench, driver, _LOW)

    @_with_driver
    @staticmethod
    async def test_not_a_number_is_never_sent(bench: Bench, driver: Driver) -> None:
        if bench.output:
            assert await _fails(driver.write(bench.output.name, math.nan)), "NaN was accepted"
            assert await bench.delivered() == 0

    @_with_driver
    @staticmethod
    async def test_closing_never_raises(bench: Bench, driver: Driver) -> None:
        await _works(bench, driver, _LOW)
        await bench.switch_off()
        await driver.close()
