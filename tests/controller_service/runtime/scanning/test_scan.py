import asyncio
from asyncio import sleep

from pytest import approx

from controller_service.core.modes import Mode
from controller_service.historian.records import Samples
from drivers.contract import Reading
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.recipes import began, hold, start
from tests.support.several_loops import with_ph

HOURLY = ('period = "10 s"', 'period = "1 h"')


@in_virtual_time
async def test_a_slow_loop_delays_neither_the_recipe_nor_a_rate_limit_nor_an_alarm():
    limited = ('min = "0 1/h"', 'min = "0 1/h"\nmax_rate = "0.1 1/h/min"')
    alarm = '[alarms.limits.dense]\nsignal = "biomass"\nabove = "2 g/L"\n'
    async with bench(edited("yeast-2l", HOURLY, limited, append=alarm)) as rig:
        start(rig, hold("1 min"), hold())
        await sleep(75)
        assert 3600 * began(rig)[2] == approx(70, abs=0.1)
        rig.reactor.set_mode(Mode.MANUAL, "ann")
        rig.reactor.set_input("dilution_rate", 0.5, "ann")
        await sleep(60)
        assert rig.delivered("feed_flow") == approx(2000 / 60 * 0.1 * 130 / 60)
        rig.devices["bench"].readings = {"biomass": Reading(5.0, 0.0)}
        await sleep(15)
        assert "limit.dense" in rig.alarms


@in_virtual_time
async def test_each_signal_is_recorded_at_the_period_of_its_loop():
    async with bench(with_ph()) as rig:
        await sleep(600)
        counts = {name: len(rig.recorded(name)) for name in rig.reactor.units}
        assert {counts[name] for name in ("ph", "base_flow", "setpoint.ph")} == {21}
        assert {counts[name] for name in ("biomass", "optical_density", "feed_flow", "estimate.substrate")} == {11}


@in_virtual_time
async def test_a_loop_that_hangs_stops_neither_the_other_loop_nor_the_records_nor_the_recipe(monkeypatch):
    async def hang(*_, **__):
        await asyncio.Event().wait()

    async with bench(with_ph()) as rig:
        monkeypatch.setattr(rig.reactor.loops[1].estimator_runner, "step", hang)
        start(rig, 'type = "ramp", signal = "ph", target = "6.5 pH", duration = "5 min"', hold())
        await sleep(600)
        assert rig.delivered("base_flow") == approx(3.0) and 2 in began(rig)
        rows = [each for each in rig.records if isinstance(each, Samples) and "biomass" in each.samples]
        assert [(each.time_ms - rig.reactor.run.started_ms) / 1000 for each in rows] == list(range(0, 600, 60))
        assert rig.reactor.loops[1].cycles.overruns == 8


@in_virtual_time
async def test_a_duty_of_the_scan_that_fails_is_an_alarm_and_the_loops_go_on(monkeypatch):
    async with bench(with_ph()) as rig:
        with monkeypatch.context() as patched:
            patched.setattr(rig.reactor.station.run_log, "record", None)
            rig.reactor.commands.set_setpoint("ph", 6.0, "ann")
            await sleep(60)
            assert rig.delivered("base_flow") == approx(2.0)
            assert "TypeError" in rig.alarms["scan.recording"]
        await sleep(60)
        assert rig.alarms == {}
