import math
from asyncio import sleep

import numpy as np
import pytest
from pytest import approx

from controller_service.control.controller import Decision
from controller_service.runtime.status import late_loops
from drivers.contract import LinkError, Quality, Reading
from tests.support.bench import bench, edited, in_virtual_time

STEADY_FLOW = 7.457  # mL/min


@pytest.mark.parametrize(
    ("reading", "quality"),
    [
        (Reading(9.0, 0, Quality.BAD, "lamp failure"), "bad"),
        (Reading(9.0, 0, Quality.UNCERTAIN, "fouled"), "uncertain"),
        (Reading(math.nan, 0), "bad"),
        (Reading(math.inf, 0), "bad"),
    ],
)
@in_virtual_time
async def test_a_reading_that_is_not_good_moves_nothing(reading, quality):
    async with bench() as rig:
        rig.devices["turbidity-probe"].readings["biomass"] = reading
        await sleep(600)
        assert rig.quality("biomass") == rig.recorded("biomass")[-1].quality == quality
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, abs=1e-3)
        assert (rig["estimate.biomass"], rig.quality("estimate.biomass")) == (approx(1.61, abs=1e-3), "uncertain")
        assert reading.reason in rig.alarms["sensor.biomass"]


@in_virtual_time
async def test_one_bad_reading_is_left_out_of_the_mean_without_an_alarm():
    async with bench() as rig:
        rig.devices["turbidity-probe"].readings["biomass"] = Reading(9.0, 0, Quality.BAD)
        await sleep(1)
        rig.devices["turbidity-probe"].readings.clear()
        await sleep(10)
        assert rig.recorded("biomass")[-1] == (approx(1.61), "good")
        assert not rig.events("alarm")


@in_virtual_time
async def test_a_lost_sensor_gives_open_loop_then_safe_values_then_a_smooth_return():
    async with bench() as rig:
        rig.devices["turbidity-probe"].read_error = LinkError("cable out")
        await sleep(1700)
        assert rig.quality("biomass") == "stale"
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, abs=1e-3)
        assert "without feedback" in rig.alarms["loop.biomass"]
        await sleep(200)
        assert rig.delivered("feed_flow") == 0
        before = len(rig.recorded("dilution_rate"))
        rig.devices["turbidity-probe"].read_error = None
        await sleep(2 * 3600)
        assert np.abs(np.diff([each.value for each in rig.recorded("dilution_rate")[before - 1 :]])).max() < 0.02
        assert rig["true.biomass"] == approx(1.61, abs=0.003)
        assert not rig.alarms


@in_virtual_time
async def test_a_hanging_sensor_goes_stale_and_delays_no_cycle():
    async with bench() as rig:
        rig.devices["turbidity-probe"].delay = 1000
        await sleep(100)
        assert rig.quality("biomass") == "stale"
        assert len(rig.recorded("biomass")) == 11
        assert not late_loops(rig.reactor)


@in_virtual_time
async def test_a_pump_that_fails_raises_an_alarm_and_is_written_again_when_it_returns():
    async with bench() as rig:
        pump = rig.devices["feed-pump"]
        pump.write_error = LinkError("no answer")
        rig.reactor.stop("test")
        assert await rig.reactor.devices.unconfirmed() == {"feed_flow": "no answer"}
        assert rig.delivered("harvest_flow") == 0
        assert (rig["feed_flow"], rig.quality("feed_flow")) == (approx(STEADY_FLOW, abs=1e-3), "stale")
        assert "no answer" in rig.alarms["output.feed_flow"]
        pump.write_error = None
        await sleep(1.1)
        assert rig.delivered("feed_flow") == 0
        assert not rig.alarms


@in_virtual_time
async def test_an_unchanged_output_is_written_again_so_that_a_restarted_pump_resumes():
    async with bench() as rig:
        rig.reactor.set_mode("manual", "test")
        rig.reactor.station.observer.write("feed_flow", 0.0)
        await sleep(11)
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, abs=1e-3)


@pytest.mark.parametrize("step", [lambda cycle: 1 / 0, lambda cycle: Decision({"dilution_rate": math.nan})])
@in_virtual_time
async def test_a_failing_controller_falls_back_on_its_feedforward(step):
    async with bench() as rig:
        rig.reactor.plan.loops["biomass"].controller.step = step
        await sleep(60)
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, abs=1e-3)
        assert "the controller failed" in rig.alarms["loop.biomass"]


@in_virtual_time
async def test_the_gate_clips_a_controller_that_asks_for_too_much():
    async with bench() as rig:
        rig.reactor.plan.loops["biomass"].controller.step = lambda cycle: Decision({"dilution_rate": 7.0})
        await sleep(10)
        assert rig.delivered("feed_flow") == approx(0.5 * 2000 / 60)


@in_virtual_time
async def test_a_loop_that_cannot_finish_its_cycle_goes_safe_and_unhealthy():
    async with bench() as rig:
        rig.reactor.station.signals.estimates = lambda: 1 / 0
        await sleep(60)
        assert rig.delivered("feed_flow") == 0
        assert late_loops(rig.reactor) == ["biomass"]
        assert "ZeroDivisionError" in rig.alarms["cycle.biomass"]


@in_virtual_time
async def test_a_historian_that_cannot_write_is_an_alarm_and_control_goes_on():
    async with bench() as rig:
        rig.problem = "disk full"
        await sleep(60)
        assert "disk full" in rig.alarms["historian"]
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, abs=1e-3)


HEATING = """
[devices.jacket]
driver = "simulator"
[measurements.temperature]
device = "jacket"
unit = "degC"
[inputs.heating]
min = "0 W"
max = "100 W"
[outputs.heating]
device = "jacket"
unit = "W"
safe = "0 W"
[loops.temperature]
period = "2 s"
controller = { type = "pid", measurement = "temperature", input = "heating", gain = "20 W/K" }
[simulation.constants]
temperature = "24 degC"
"""


@in_virtual_time
async def test_loops_keep_their_own_periods_and_one_failing_leaves_the_other_alone():
    config = edited("yeast-2l-rig", ("[setpoints]", '[setpoints]\ntemperature = "25 degC"'), append=HEATING)
    async with bench(config) as rig:
        rig.devices["turbidity-probe"].read_error = LinkError("cable out")
        await sleep(2000)
        assert (len(rig.recorded("temperature")), len(rig.recorded("biomass"))) == (1001, 201)
        assert (rig.delivered("heating"), rig.delivered("feed_flow")) == (approx(20), 0)


@in_virtual_time
async def test_the_operator_is_told_when_the_law_starves_the_culture():
    config = edited("yeast-2l-rig", ('period = "1 s"', 'period = "10 s"'))
    async with bench(config, noise=True, plant={"feed_substrate": 9.2 * 0.97}) as rig:
        rig.reactor.start_transition("biomass", 1.69, 2, "test")
        await sleep(5 * 3600)
        assert "starving" in rig.alarms["loop.biomass"]
        assert [each.details["alarm"] for each in rig.events("alarm")] == ["unfed.dilution_rate", "loop.biomass"]


@in_virtual_time
async def test_an_estimator_that_failed_starts_again_from_the_readings_and_not_from_the_configs_start(monkeypatch):
    async with bench(initial={"biomass": "1 g/L"}) as rig:
        with monkeypatch.context() as patched:
            patched.setattr(rig.reactor.loops[0].estimator_runner.estimator, "step", None)
            await sleep(10)
        assert "estimator.biomass" in rig.alarms
        await sleep(10)
        assert rig["estimate.substrate"] == approx(9.2 - 1 / 0.1847, abs=0.1)
