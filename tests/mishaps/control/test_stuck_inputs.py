"""The alarm for an input that sits at a limit."""

from asyncio import sleep

import pytest

from tests.mishaps.loops import HOUR, MINUTE, checkpoint, restarted, show, tank, yeast
from tests.support.bench import bench, edited, in_virtual_time

PI = ', integral_time = "5 min"'
CAPPED = 'type = "proportional", form = "error", gain = "20 W/K", bias = "0 W", max = "50 W"'


@pytest.mark.parametrize(
    ("options", "reading", "words"),
    [
        ({"tuning": PI}, 20, ("highest", "below")),
        ({"tuning": PI}, 40, ("lowest", "above")),
        ({"controller": {"temperature": CAPPED}}, 20, ("highest", "below")),
    ],
)
@in_virtual_time
async def test_a_heater_at_a_limit_and_off_target_is_one_alarm_that_says_which_way(options, reading, words):
    async with bench(tank("temperature", **options)) as rig:
        show(rig, "temperature", reading)
        await sleep(25 * MINUTE)
        assert not rig.alarms
        await sleep(HOUR)
        assert all(word in rig.alarms["loop.temperature"] for word in words)
        show(rig, "temperature", 30)
        await sleep(10 * MINUTE)
        assert not rig.alarms and len(rig.events("alarm")) == 1


@pytest.mark.parametrize(("signal", "reading"), [("temperature", 30.4), ("ph", 7.1), ("oxygen", 95)])
@in_virtual_time
async def test_resting_at_a_limit_is_no_alarm_where_that_is_right(signal, reading):
    async with bench(tank(signal, tuning=PI)) as rig:
        show(rig, signal, reading)
        await sleep(2 * HOUR)
        assert not rig.events("alarm")


@in_virtual_time
async def test_the_patience_and_the_alarm_outlast_a_restart_and_the_alarm_a_stop():
    config = tank("temperature", tuning=', integral_time = "10 s"')
    async with bench(config) as rig:
        await sleep(20 * MINUTE)
        saved = checkpoint(rig)
    async with restarted(config, saved) as rig:
        await sleep(20 * MINUTE)
        assert "highest" in rig.alarms["loop.temperature"]
        rig.reactor.stop("test")
        saved = checkpoint(rig)
    async with restarted(config, saved) as rig:
        await sleep(20 * MINUTE)
        assert "below" in rig.alarms["loop.temperature"] and not rig.events("alarm-cleared")
        show(rig, "temperature", 30)
        await sleep(MINUTE)
        assert not rig.alarms


@in_virtual_time
async def test_an_nmpc_that_cannot_supply_enough_oxygen_is_an_alarm():
    async with bench(edited("tank-oxygen", ('max = "476.19 %"', 'max = "135 %"'))) as rig:
        await sleep(50 * MINUTE)
        assert rig["true.dissolved_oxygen"] < 35
        assert "highest" in rig.alarms["loop.oxygen"]


@in_virtual_time
async def test_a_feeding_law_that_keeps_the_feed_at_its_highest_is_an_alarm():
    async with bench("haldane-turbidostat-1", plant={"pump_gain": 0.0}) as rig:
        show(rig, "biomass", 50)
        await sleep(3 * HOUR)
        assert "stuck" in rig.alarms["loop.feed"]


@in_virtual_time
async def test_a_feed_that_waits_for_a_thin_culture_to_grow_is_no_alarm():
    async with bench(yeast(), initial={"biomass": 0.1}) as rig:
        await sleep(2 * HOUR)
        assert rig.delivered("feed_flow") == 0 and "loop.biomass" not in rig.alarms
