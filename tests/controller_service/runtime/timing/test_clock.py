import asyncio

from pytest import approx

from controller_service.runtime.io.sensors import Sensor
from controller_service.runtime.timing.clock import Clock, Ticker
from controller_service.settings.loading import load_config
from drivers.contract import Reading
from tests.support.bench import in_virtual_time


@in_virtual_time
async def test_time_spent_in_a_cycle_does_not_shift_the_next():
    clock = Clock()
    ticker, woken = Ticker(clock, 10), []
    for _ in range(4):
        await ticker.wait()
        woken.append(clock.now())
        await clock.sleep(7)
    assert woken == approx([0, 10, 20, 30])
    assert ticker.overruns == 0


@in_virtual_time
async def test_missed_ticks_are_skipped_and_counted():
    clock = Clock()
    ticker = Ticker(clock, 10)
    await ticker.wait()
    await clock.sleep(35)
    assert [await ticker.wait(), await ticker.wait()] == approx([30, 40])
    assert ticker.overruns == 2


@in_virtual_time
async def test_realigning_moves_a_wait_that_is_under_way():
    clock = Clock()
    ticker = Ticker(clock, 10)
    await ticker.wait()
    waiting = asyncio.create_task(ticker.wait())
    await clock.sleep(2)
    ticker.realign(3)
    assert (await waiting, clock.now(), await ticker.wait()) == approx((3, 3, 13))


@in_virtual_time
async def test_a_faster_clock_sleeps_less():
    clock = Clock(speed=100)
    await clock.sleep(500)
    assert (clock.now(), asyncio.get_running_loop().time()) == approx((500, 5))


@in_virtual_time
async def test_virtual_time_still_ticks_after_ten_years():
    clock = Clock()
    await clock.sleep(3e8)
    ticker = Ticker(clock, 0.1)
    assert [await ticker.wait() - 3e8 for _ in range(3)] == approx([0, 0.1, 0.2], abs=1e-5)


@in_virtual_time
async def test_on_a_faster_clock_a_hiccup_of_the_pc_does_not_lose_a_sensor():
    clock = Clock(speed=600)
    sensor = Sensor(load_config("yeast-2l").plan().measurements["biomass"], 1.0, clock)
    sensor.take(Reading(3.0, 0.0))
    await asyncio.sleep(0.5)
    assert not sensor.lost
    await asyncio.sleep(2)
    assert sensor.lost
