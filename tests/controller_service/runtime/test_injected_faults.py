import asyncio
from asyncio import sleep
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from controller_service.runtime.io.plausibility import Plausibility
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.sections.measurements import Plausible
from controller_service.studies.simulation.assembly import all_simulated, build_bench, build_reactors, rig_devices
from drivers.contract import Context, DriverError, Quality
from simulator.rig.serve import serve_rig
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.common import WallClock, free_port

PLAUSIBLE = """
[measurements.biomass.plausible]
min = "0.1 g/L"
max = "5 g/L"
max_rate = "0.1 g/L/s"
frozen_after = "20 s"
"""
BIOMASS, PROBE = 'signal = "biomass"', 'device = "turbidity-probe"'


def fault(kind, target, at=60, duration=300):
    return f'\n[[simulation.faults]]\nkind = "{kind}"\n{target}\nat = "{at} s"\nduration = "{duration} s"\n'


def faulty(tables, *replacements):
    return edited("yeast-2l-rig", *replacements, append=PLAUSIBLE + tables)


@pytest.mark.parametrize(
    ("kind", "target", "reason"),
    [
        ("frozen", BIOMASS, "frozen"),
        ("nan", BIOMASS, "cannot be used"),
        ("lost", PROBE, "no signal"),
        ("spiking", BIOMASS + '\nheight = "9 g/L"\nevery = "0.5 s"', "above the plausible 5 g/L"),
        ("spiking", BIOMASS + '\nheight = "-1.58 g/L"\nevery = "0.5 s"', "below the plausible 0.1 g/L"),
        ("dropped-link", PROBE, "link is down"),
    ],
)
@in_virtual_time
async def test_a_failed_sensor_gives_open_loop_then_safe_values_then_a_smooth_return(kind, target, reason):
    config = faulty(fault(kind, target), ("[loops.biomass]", '[loops.biomass]\nopen_loop_for = "2 min"'))
    async with bench(config, noise=True) as rig:
        await sleep(150)
        assert reason in rig.alarms["sensor.biomass"]
        assert rig.delivered("feed_flow") == approx(7.457, rel=0.1)
        await sleep(200)
        assert rig.delivered("feed_flow") == 0
        before = len(rig.recorded("dilution_rate"))
        await sleep(400)
        assert np.abs(np.diff([each.value for each in rig.recorded("dilution_rate")[before - 1 :]])).max() < 0.03
        assert rig.delivered("feed_flow") > 5
        assert not rig.alarms


@pytest.mark.parametrize(("plausible", "highest"), [(PLAUSIBLE, 1.61), ("", 1.81)])
@in_virtual_time
async def test_spikes_reach_the_mean_only_without_a_greatest_rate(plausible, highest):
    config = edited("yeast-2l-rig", append=plausible + fault("spiking", BIOMASS + '\nheight = "2 g/L"', at=15))
    async with bench(config, noise=True) as rig:
        await sleep(60)
        assert max(each.value for each in rig.recorded("biomass")[1:]) == approx(highest, abs=0.02)
        assert "sensor.biomass" not in rig.alarms


def test_a_lasting_step_is_accepted_at_its_third_reading():
    judge = Plausibility(Plausible(max_rate=0.1), "g/L")
    readings = [1, 5, 1, 1, 5, 5, 5, 5]
    assert [second for second, value in enumerate(readings) if judge.objection(second, value)] == [1, 4, 5]


@in_virtual_time
async def test_a_stalled_pump_confirms_while_the_culture_grows_undiluted():
    async with bench(edited("yeast-2l-rig", append=fault("stalled", 'device = "feed-pump"'))) as rig:
        pumps = rig.reactor.station.observer
        await sleep(350)
        assert (pumps.delivered()["feed_flow"], rig.quality("feed_flow")) == (0, "good")
        assert rig["true.biomass"] > 1.625
        await sleep(20)
        assert pumps.delivered()["feed_flow"] == approx(rig["feed_flow"])


@in_virtual_time
async def test_a_reactor_runs_the_same_beside_one_whose_devices_fail():
    async def healthy_samples(tables):
        records = []
        plans = [faulty("").plan(), faulty(tables, ('name = "yeast-2l-rig"', 'name = "other"')).plan()]
        sink = SimpleNamespace(problem="", put=lambda record: None)
        healthy, other = build_reactors([all_simulated(plan) for plan in plans], Clock(), sink)
        async with healthy.running(), other.running():
            for reactor in (healthy, other):
                reactor.start_run("test")
            await sleep(0.5)
            for _ in range(12):
                await sleep(10)
                records.append(healthy.station.observer.delivered()["feed_flow"])
            assert not healthy.station.alarms.active
            assert bool(other.station.alarms.active) == bool(tables)
        return records

    broken = fault("dropped-link", 'device = "harvest-pump"') + fault("nan", BIOMASS)
    assert await healthy_samples(broken) == approx(await healthy_samples(""))


@in_virtual_time
async def test_a_pump_without_a_link_keeps_running_and_disturbs_no_other_device():
    async with bench(faulty(fault("dropped-link", 'device = "feed-pump"')), noise=True) as rig:
        await sleep(100)
        rig.reactor.stop("test")
        await sleep(5)
        assert (rig.delivered("feed_flow") > 5, rig.delivered("harvest_flow")) == (True, 0)
        assert rig.quality("biomass") == "good"
        await sleep(260)
        assert rig.delivered("feed_flow") == 0


async def test_the_rig_shows_faults_over_real_sockets():
    tables = fault("dropped-link", 'device = "feed-pump"', 10, 10) + fault("dropped-link", PROBE, 10, 10)
    tables += fault("stalled", 'device = "feed-pump"', 20, 10) + fault("lost", BIOMASS, 30, 10)
    ports = [(":5020", f":{free_port()}"), (":4840", f":{free_port()}")]
    quick = [("device_id = 1", 'device_id = 1\ntimeout = "0.3 s"'), ('period = "1 s"', 'period = "20 ms"')]
    plan, clock = faulty(tables, *ports, *quick).plan(), WallClock()
    clock.now = lambda: 0
    plant, context = build_bench(plan, clock), Context(WallClock())
    pump, _, probe = drivers = [each.settings.create(each.channels, context) for each in plan.devices.values()]

    async def probe_becomes(quality):
        async with asyncio.timeout(20):
            while (await probe.read())["biomass"].quality != quality:
                await sleep(0.01)

    async with serve_rig(rig_devices(plan, plant), plant):
        try:
            await pump.write("feed_flow", 5)
            clock.now = lambda: 15
            with pytest.raises(DriverError):
                await pump.write("feed_flow", 0)
            assert plant.delivered()["feed_flow"] == approx(5)
            await probe_becomes(Quality.BAD)
            clock.now = lambda: 25
            await pump.write("feed_flow", 6)
            assert ((await pump.probe("feed_flow")).value, plant.delivered()["feed_flow"]) == approx((6, 0))
            await probe_becomes(Quality.GOOD)
            clock.now = lambda: 35
            await probe_becomes(Quality.BAD)
        finally:
            await asyncio.gather(*(driver.close() for driver in drivers))


@pytest.mark.parametrize(
    ("kind", "target", "cause"),
    [
        ("frozen", 'signal = "biomas"', "did you mean 'biomass'"),
        ("frozen", "", "either a signal or a device"),
        ("stalled", PROBE, "device with any output"),
        ("dropped-link", BIOMASS, "give a device"),
        ("spiking", BIOMASS, "need a signal and a height"),
        ("nan", BIOMASS + '\nheight = "1 g/L"', "only for"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused_with_the_cause(kind, target, cause):
    with pytest.raises(ValueError, match=cause):
        faulty(fault(kind, target)).plan()
