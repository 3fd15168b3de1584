"""Hours of pulses in virtual time, on a Longer pump whose turns are counted."""

import asyncio
import functools
import math
import random
from contextlib import asynccontextmanager

import pytest
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse

from controller_service.runtime.timing.clock import Clock
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from drivers.contract import Channel, DriverError, LinkError
from drivers.modbus import ModbusSettings
from drivers.modbus.device import Device
from drivers.modbus.driver import ModbusDriver

FEED = Channel("feed", "speed", "rpm", writable=True)
SPEED, CONTROL = 1, 4
SLOWEST, PERIOD = 2.0, 30.0  # rpm, s


def virtual(test):
    @functools.wraps(test)
    def run(**arguments):
        run_in_virtual_time(test(**arguments))

    return run


class Pump:
    """Stands in for the line, since sockets do not run in virtual time."""

    endpoint = "the bench"

    def __init__(self, slowest="2 rpm", speed=1.0):
        self.clock = Clock(speed)
        self.registers = {SPEED: 0, CONTROL: 0}
        self.delay = lambda request: 0.0  # s, each way
        self.loses_request = self.loses_reply = lambda request: False
        self.starts, self.requests, self.speeds = [], 0, set()
        self._turned = self._since = 0.0
        self._lock = asyncio.Lock()
        settings = ModbusSettings(url="tcp://127.0.0.1", device_id=1, profile="longer-l100", slowest=slowest)
        device = Device(self, 1, settings.device_profile, 1.0)
        self.driver = ModbusDriver(device, [FEED], self.clock, pulse_period=settings.pulse_period, read_back=True)

    @property
    def rpm(self):
        return self.registers[SPEED] / 100 * (self.registers[CONTROL] & 1)

    @property
    def delivered(self):
        """In rpm × s."""
        return self._turned + self.rpm * (self.clock.now() - self._since)

    def join(self, user):
        pass

    async def leave(self, user):
        pass

    @asynccontextmanager
    async def turn(self, device_id, *, urgent=False):
        async with self._lock:
            yield

    async def ask(self, request, timeout):
        self.requests += 1
        await self.clock.sleep(self.delay(request))
        if not (lost := self.loses_request(request)) and request.function_code == 6:
            self._turned, self._since, before = self.delivered, self.clock.now(), self.rpm
            self.registers[request.address] = request.registers[0]
            self.speeds.add(self.rpm)
            self.starts += [self.clock.now()] if self.rpm and not before else []
        if lost or self.loses_reply(request):
            await self.clock.sleep(timeout)
            raise LinkError("did not answer")
        await self.clock.sleep(self.delay(request))
        if request.function_code == 6:
            return request
        return ReadHoldingRegistersResponse(registers=[self.registers[request.address]])

    async def follow(self, demand, seconds, refresh=10.0):
        """Write as the runtime does, and return the integral of what was written."""
        asked, end = 0.0, self.clock.now() + seconds
        while (began := self.clock.now()) < end - 1e-3:
            await self.driver.write("feed", demand(began))
            await self.clock.sleep(began + refresh - self.clock.now())
            asked += demand(began) * (self.clock.now() - began)
        return asked


def switches(request, on):
    return (request.function_code, request.address, request.registers) == (6, CONTROL, [on])


@pytest.mark.parametrize("demand", [0.004, 0.1, 0.777, 1.99])
@virtual
async def test_constant_demand_is_met_to_within_the_shortest_pulse(demand):
    pump = Pump()
    await pump.follow(lambda _: demand, 3600)
    assert pump.delivered == pytest.approx(demand * 3600, abs=SLOWEST * 1.001)
    assert pump.speeds == {0, SLOWEST}


@pytest.mark.parametrize(
    "demand",
    [
        lambda time: 1 + 0.95 * math.sin(time / 100),
        lambda time: time / 3600,  # from nothing to the slowest speed
        lambda time: round(1.5 + 1.4 * math.sin(time / 37), 2),  # in and out of steady running
        lambda time: 0.5 * (round(time / 10) % 2),  # on and off, faster than the period
    ],
)
@virtual
async def test_changing_demand_is_met_to_within_one_period(demand):
    pump, asked = Pump(), 0.0
    for _ in range(24):
        asked += await pump.follow(demand, 300)
        assert pump.delivered == pytest.approx(asked, abs=SLOWEST * PERIOD)
    # Steady demand, up to the end of a period, settles the balance: nothing was lost on the way.
    asked += await pump.follow(lambda _: 0.5, 300)
    asked += await pump.follow(lambda _: 0.5, pump.starts[-1] + PERIOD - pump.clock.now())
    assert pump.delivered == pytest.approx(asked, abs=0.01)


@pytest.mark.parametrize(("refresh", "speed"), [(1, 1), (7, 1), (300, 1), (7, 50)])
@virtual
async def test_repeats_do_not_restart_the_cycle_which_keeps_the_injected_time(refresh, speed):
    pump = Pump(speed=speed)
    await pump.follow(lambda _: 0.5, 280, refresh)
    assert pump.starts[:10] == pytest.approx([PERIOD * count for count in range(10)], abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
@virtual
async def test_latency_does_not_bias_the_total(seed):
    pump, chance = Pump(), random.Random(seed)
    pump.delay = lambda request: chance.uniform(0.02, 0.2)  # a stop comes 0.33 s late, on pulses of 1.5 s
    asked = await pump.follow(lambda _: 0.1, 4 * 3600)
    assert pump.delivered == pytest.approx(asked, rel=0.01)


@virtual
async def test_less_than_one_count_is_pulsed_by_default():
    pump = Pump(slowest=None)
    await pump.follow(lambda _: 0.002, 600)
    assert pump.delivered == pytest.approx(0.002 * 600)


@pytest.mark.parametrize("how", ["stop", "urgent stop", "close"])
@pytest.mark.parametrize("moment", [30.05, 30.25, 30.45, 30.65, 33, 37.7, 38.1, 50])
@virtual
async def test_stop_or_close_ends_the_pulses_at_once_and_for_good(how, moment):
    pump = Pump()
    pump.delay = lambda request: 0.1
    await pump.driver.write("feed", 0.5)
    await pump.clock.sleep(moment - pump.clock.now())
    await (pump.driver.close() if how == "close" else pump.driver.write("feed", 0, urgent=how == "urgent stop"))
    assert pump.rpm == 0
    assert pump.clock.now() - moment < 1  # four requests
    requests = pump.requests
    await pump.clock.sleep(600)
    assert pump.requests == requests
    assert asyncio.all_tasks() == {asyncio.current_task()}


@virtual
async def test_write_overtaken_by_a_stop_starts_no_pulses():
    pump = Pump()
    pump.delay = lambda request: 0.1
    write = asyncio.create_task(pump.driver.write("feed", 0.5))
    await pump.clock.sleep(0.05)
    await pump.driver.write("feed", 0, urgent=True)
    with pytest.raises(DriverError, match="newer value"):
        await write
    await pump.clock.sleep(100)
    assert pump.starts == []


@virtual
async def test_failed_pulse_stop_is_retried_reported_once_and_made_up_for():
    pump = Pump()
    await pump.driver.write("feed", 0.5)  # to stop at 7.5 s
    pump.loses_request = lambda request: pump.clock.now() < 13
    await pump.clock.sleep(15)
    assert pump.rpm == 0
    assert pump.delivered > 13 * SLOWEST
    with pytest.raises(LinkError, match="a pulse failed to stop, so it may have delivered too much"):
        await pump.driver.write("feed", 0.5)
    await pump.follow(lambda _: 0.5, 285, refresh=15)
    assert pump.delivered == pytest.approx(0.5 * 300)


@virtual
async def test_start_whose_reply_is_lost_is_undone_retried_and_reported():
    pump = Pump()
    await pump.driver.write("feed", 0.5)
    pump.loses_reply = lambda request: switches(request, 1) and pump.clock.now() < 31
    await pump.clock.sleep(31.5)
    assert pump.rpm == 0
    await pump.clock.sleep(28)
    assert pump.starts == pytest.approx([0, 30, 32], abs=1e-3)
    with pytest.raises(LinkError, match="a pulse failed"):
        await pump.driver.write("feed", 5)
    assert pump.rpm == 5


@virtual
async def test_long_outage_is_not_followed_by_a_flood():
    pump = Pump()
    await pump.follow(lambda _: 0.5, 20)
    pump.loses_request = lambda request: True
    await pump.clock.sleep(3600)
    pump.loses_request, before = lambda request: False, pump.delivered
    await pump.clock.sleep(600)
    assert 0.5 * 600 <= pump.delivered - before <= 0.5 * (600 + PERIOD) + 2 * PERIOD * SLOWEST


@virtual
async def test_repeat_resumes_a_pulse_after_a_power_cut_and_probe_gives_the_mean():
    pump = Pump()
    await pump.driver.write("feed", 1.5)
    pump.registers = {SPEED: 0, CONTROL: 0}
    await pump.driver.write("feed", 1.5)
    assert pump.rpm == SLOWEST
    assert (await pump.driver.probe("feed")).value == 1.5


async def test_close_in_the_middle_of_a_pulse_stops_a_pump_on_a_real_socket(gateway, device):
    pump = device("longer-l100", FEED, slowest="2 rpm", pulse_period="1 h")
    await pump.write("feed", 1)
    assert gateway.registers[1] == {SPEED: 200, CONTROL: 1}
    await pump.close()
    assert gateway.registers[1] == {SPEED: 0, CONTROL: 0}
