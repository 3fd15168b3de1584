import asyncio
import math
from itertools import pairwise

import pytest
from pytest import approx

from controller_service.runtime.reactor import Mode
from drivers.contract import Quality, Reading
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.safeguards import safeguarded

DOWN = OSError("the cable is out")


def by_hand(rig, dilution_rate=0.3):
    """0.3 1/h of 2 L is 10 mL/min."""
    rig.reactor.set_mode(Mode.MANUAL, "test")
    rig.reactor.set_input("dilution_rate", dilution_rate, "test")


def pumps(rig):
    return rig.delivered("feed_flow"), rig.delivered("harvest_flow")


def show_level(rig, value, quality=Quality.GOOD):
    rig.devices["turbidity-probe"].readings["level"] = Reading(value, 0.0, quality)


@in_virtual_time
async def test_the_feed_stops_while_the_harvest_pump_fails_whatever_the_operator_asks():
    async with bench() as rig:
        by_hand(rig)
        await asyncio.sleep(1)
        rig.devices["harvest-pump"].write_error = DOWN
        await asyncio.sleep(10)
        assert rig.delivered("feed_flow") == rig["dilution_rate"] == 0
        assert "harvest_flow cannot be confirmed" in rig.alarms["interlock.dilution_rate"]
        rig.reactor.set_input("dilution_rate", 0.15, "test")
        await asyncio.sleep(30)
        assert rig.delivered("feed_flow") == 0
        rig.devices["harvest-pump"].write_error = None
        await asyncio.sleep(2)
        assert (pumps(rig), rig.alarms) == (approx((5, 5)), {})


@in_virtual_time
async def test_a_feed_does_not_start_before_its_harvest_has_confirmed_even_if_it_is_safe_to_run():
    config = edited("yeast-2l-rig", ('safe = "0 mL/min"', 'safe = "5 mL/min"'))
    async with bench(config) as rig:
        feed, harvest = rig.devices["feed-pump"].writes, rig.devices["harvest-pump"].writes
        assert feed[0][2] == 0 < harvest[0][2]
        assert rig.delivered("feed_flow") > 0


@in_virtual_time
async def test_a_loop_returns_from_an_interlock_without_a_bump():
    async with bench() as rig:
        await asyncio.sleep(60)
        before = rig.delivered("feed_flow")
        rig.devices["harvest-pump"].write_error = DOWN
        await asyncio.sleep(120)
        assert rig.reactor.station.gate.applied["dilution_rate"] == rig.recorded("feed_flow")[-1].value == 0
        rig.devices["harvest-pump"].write_error = None
        rig.devices["feed-pump"].writes.clear()
        await asyncio.sleep(400)
        flows = [0, *(value for _, _, value in rig.devices["feed-pump"].writes)]
        assert max(abs(b - a) for a, b in pairwise(flows)) < 0.1 * before
        assert flows[-1] == approx(before, rel=0.3)


@in_virtual_time
async def test_a_rate_limit_holds_when_an_interlock_lets_go():
    limited = ('min = "0 1/h"', 'min = "0 1/h"\nmax_rate = "0.1 1/h/min"')
    async with bench(safeguarded(limited)) as rig:
        by_hand(rig)
        await asyncio.sleep(200)
        show_level(rig, 95)
        await asyncio.sleep(5)
        show_level(rig, 70)
        await asyncio.sleep(30 + 60)
        assert 0.07 < rig["dilution_rate"] <= 0.1


@in_virtual_time
async def test_a_high_level_stops_the_feed_within_a_reading_while_the_harvest_goes_on():
    async with bench(safeguarded(('period = "10 s"', 'period = "10 min"'))) as rig:
        by_hand(rig)
        show_level(rig, 95)
        await asyncio.sleep(1.6)
        assert pumps(rig) == approx((0, 10))
        assert rig.alarms["interlock.level.1"] == "Stopped feed_flow: level went above 90 %"
        show_level(rig, 70)
        await asyncio.sleep(25)
        assert pumps(rig) == (0, 0)
        await asyncio.sleep(10)
        assert (pumps(rig), rig.alarms) == (approx((10, 10)), {})


@pytest.mark.parametrize("reading", [(math.nan, Quality.GOOD), (70, Quality.BAD), None])
@in_virtual_time
async def test_a_bad_or_lost_level_sensor_stops_both_pumps(reading):
    async with bench(safeguarded()) as rig:
        by_hand(rig)
        if reading:
            show_level(rig, *reading)
        else:
            rig.devices["turbidity-probe"].read_error = DOWN
        await asyncio.sleep(1.6)
        assert pumps(rig) == (0, 0)
        assert "no good reading of level" in rig.alarms["interlock.level.1"]


@in_virtual_time
async def test_a_level_sensor_that_sticks_high_does_not_drain_the_vessel():
    async with bench(safeguarded()) as rig:
        by_hand(rig)
        rig.reactor.station.inventory.correct_volume(1.01, "test")
        show_level(rig, 95)
        await asyncio.sleep(120)
        assert pumps(rig) == (0, 0)
        assert rig.reactor.station.inventory.volume == approx(1, abs=0.001)


@in_virtual_time
async def test_the_harvest_keeps_up_with_a_feed_that_cannot_be_stopped():
    async with bench(safeguarded()) as rig:
        by_hand(rig)
        await asyncio.sleep(1)
        rig.devices["feed-pump"].write_error = rig.devices["turbidity-probe"].read_error = DOWN
        await asyncio.sleep(5)
        assert pumps(rig) == approx((10, 10))


@in_virtual_time
async def test_the_end_of_an_interlock_does_not_undo_a_stop():
    async with bench(safeguarded()) as rig:
        show_level(rig, 95)
        await asyncio.sleep(15)
        rig.reactor.stop("test")
        show_level(rig, 70)
        await asyncio.sleep(60)
        assert (pumps(rig), rig.alarms) == ((0, 0), {})


@in_virtual_time
async def test_oxygen_stays_open_until_air_is_confirmed():
    async with bench("tank-oxygen-rig") as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("inlet_oxygen", 476.19, "test")
        await asyncio.sleep(1)
        rig.devices["air-controller"].write_error = DOWN
        rig.reactor.stop("test")
        await asyncio.sleep(30)
        assert rig.delivered("oxygen_flow") == approx(2, rel=1e-3)
        assert "kept open" in rig.alarms["interlock.inlet_oxygen"]
        rig.devices["air-controller"].write_error = None
        await asyncio.sleep(10)
        assert (rig.delivered("air_flow"), rig.delivered("oxygen_flow")) == (approx(2), 0)
