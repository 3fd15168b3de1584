from asyncio import sleep

import numpy as np
from pytest import approx

from controller_service.core.modes import LoopMode
from controller_service.settings.loading import parse_config
from drivers.contract import LinkError, Reading
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.control.two_models import two_models
from tests.support.previews import previewer_of
from tests.support.recipes import HOUR, slow_yeast

RISE = [0.22371, 0.20139, 0.16170, 0.10905, 0.05637, 0.03654]  # 1/h at each hour, from an independent implementation
JACKET = """
[devices.jacket]
driver = "simulator"
[measurements.temperature]
device = "jacket"
unit = "degC"
plausible = { frozen_after = "20 min" }
[inputs.heating]
min = "0 %"
max = "100 %"
initial = "30 %"
[outputs.heating]
device = "jacket"
unit = "%"
safe = "0 %"
[loops.temperature]
period = "1 s"
controller = { type = "pid", measurement = "temperature", input = "heating", gain = "10 %/K", integral_time = "10 min" }
"""
SLOW_SENSOR = ('period = "1 s"', 'period = "10 s"')


def at(preview, signal, hours):
    return np.interp(hours, preview.predicted["time_h"], preview.predicted[signal])


@in_virtual_time
async def test_the_preview_of_the_papers_rise_changes_nothing():
    async with bench() as rig:
        controller = rig.reactor.plan.loops["biomass"].controller
        before = controller.state(), len(rig.records)
        preview = await previewer_of(rig).preview("biomass", 1.69, 5)
        assert (controller.state(), len(rig.records), rig["setpoint.biomass"]) == (*before, 1.61)
    assert at(preview, "dilution_rate", range(6)) == approx(RISE, abs=5e-4)
    assert at(preview, "biomass", [0, 2.5, 5, 6]) == approx([1.61, 1.65, 1.69, 1.69], abs=2e-4)
    assert preview.medium_l == approx(2 * np.trapezoid(RISE), rel=0.01)
    assert 0.5 < preview.shortest_duration_h < 1
    assert not preview.warnings


@in_virtual_time
async def test_the_shortest_duration_is_the_edge_of_what_is_accepted():
    async with bench(start=False) as rig:
        previewer = previewer_of(rig)
        refused = await previewer.preview("biomass", 1.69, 0.5)
        assert "outside its limits" in str(refused.refusal)
        assert not (await previewer.preview("biomass", 1.69, refused.shortest_duration_h * 1.001)).refusal
        assert (await previewer.preview("biomass", 1.69, refused.shortest_duration_h * 0.999)).refusal
        assert (await previewer.preview("biomass", 1.8, 5)).shortest_duration_h is None


@in_virtual_time
async def test_the_preview_uses_what_the_estimator_has_learned():
    async with bench(edited("yeast-2l-adaptive", SLOW_SENSOR), plant={"pump_gain": 0.8}) as rig:
        await sleep(12 * 3600)
        preview = await previewer_of(rig).preview("biomass", 1.63, 3)
        first = len(rig.recorded("feed_flow"))
        rig.reactor.start_transition("biomass", 1.63, 3, "test")
        await sleep(3 * 3600)
        pumped_l = sum(sample.value for sample in rig.recorded("feed_flow")[first:]) / 6 / 1000
        assert preview.medium_l == approx(pumped_l, rel=0.05)  # the nominal model would be 20 % short
        assert at(preview, "biomass", 3) == approx(rig["true.biomass"], abs=1e-3)


@in_virtual_time
async def test_a_preview_that_cannot_predict_says_why():
    async with bench() as rig:
        previewer = previewer_of(rig)
        cut_short = await previewer_of(rig, budget=0).preview("biomass", 1.65, 8000)
        assert ("Only the first" in cut_short.warnings[0], cut_short.medium_l) == (True, None)
        rig.devices["turbidity-probe"].read_error = LinkError("cable out")
        await sleep(20)
        assert "no good value of biomass" in (await previewer.preview("biomass", 1.65, 5)).warnings[0]
        rig.reactor.stop("test")
        assert "automatic mode" in (await previewer.preview("biomass", 1.65, 5)).warnings[0]


@in_virtual_time
async def test_a_transition_in_cell_density_is_previewed_in_that_signal():
    async with bench("yeast-2l-cells") as rig:
        await sleep(20)
        preview = await previewer_of(rig).preview("cell_density", 9.42e20, 2)
    assert at(preview, "cell_density", [0, 2]) == approx([8.992e20, 9.42e20], rel=0.005)
    assert at(preview, "biomass", 2) == approx(1.69, rel=0.005)
    assert 0.5 < preview.shortest_duration_h < 1.5


@in_virtual_time
async def test_the_run_does_what_the_preview_said_of_a_rate_limit_and_a_bottle_that_runs_out():
    bottle = '\n[bottles.medium]\ntype = "medium"\ncapacity = "2 L"\noutputs = ["feed_flow"]\n'
    limited = '[inputs.dilution_rate]\nmax_rate = "0.02 1/h/min"'
    async with bench(slow_yeast(("[inputs.dilution_rate]", limited), append=bottle)) as rig:
        await sleep(2 * HOUR)
        rig.reactor.station.inventory.renew_bottle("medium", 0.5, "test")
        preview = await previewer_of(rig).preview("biomass", 1.55, 1)
        rig.reactor.start_transition("biomass", 1.55, 1, "test")
        for minute in range(0, 70, 5):
            assert at(preview, "biomass", minute / 60) == approx(rig["true.biomass"], abs=2e-3)
            await sleep(300)
        assert rig.delivered("feed_flow") == preview.predicted["dilution_rate"][-1] == 0
    assert at(preview, "dilution_rate", 0) == approx(RISE[0], abs=0.01)  # and not on its way up from the safe value
    # What it would need: 2 L × (mean growth rate, 0.2606 1/h on the set point's path, + ln(1.61 / 1.55) / 1 h) × 1 h
    assert preview.medium_l == approx(2 * (0.2606 + np.log(1.61 / 1.55)), rel=0.02)
    assert any("Expect an alarm" in each and "'medium' is empty" in each for each in preview.warnings)


@in_virtual_time
async def test_a_loop_outside_the_model_is_taken_to_follow_its_set_point():
    setpoint = "[setpoints]\n", '[setpoints]\ntemperature = "30 degC"\n'
    async with bench(slow_yeast(setpoint, append=JACKET + '[recovery]\nrestart = "safe"'), start=False) as rig:
        rig.devices["jacket"].readings["temperature"] = Reading(29.9, 0.0)
        await sleep(2)
        rig.reactor.start_run("test")
        await sleep(1.5)
        rig.reactor.start_transition("temperature", 33, 2, "test")
        preview = await previewer_of(rig).preview("biomass", 1.69, 5)
    assert at(preview, "dilution_rate", range(6)) == approx(RISE, abs=2e-3)
    assert at(preview, "setpoint.temperature", [0, 2]) == approx([30, 33], abs=0.01)
    assert preview.predicted["heating"] == approx([31] * 200, abs=0.1)  # 30 %, and 10 %/K of 0.1 K
    assert not preview.warnings
    assert ["no temperature" in each for each in preview.assumptions] == [True]


@in_virtual_time
async def test_without_a_model_the_preview_has_the_path_of_the_set_point():
    async with bench(parse_config(f'name = "bath"{JACKET}[setpoints]\ntemperature = "30 degC"')) as rig:
        preview = await previewer_of(rig).preview("temperature", 34, 2)
    assert at(preview, "setpoint.temperature", [0, 1, 2.4]) == approx([30, 32, 34], abs=0.01)
    assert preview.warnings == ("There is no prediction: the model has no temperature.",)


@in_virtual_time
async def test_a_loop_with_a_model_of_its_own_is_previewed_with_what_it_has_learned():
    kept = '[inputs.stirrer]\nmin = "50 rpm"\nmax = "900 rpm"\n'
    kept += '[outputs.stirrer]\ndevice = "gas"\nunit = "rpm"\nsafe = "keep"'
    text = two_models(oxygen="tank-oxygen-pi", simulation=f'parameters.oxygen_uptake_rate = "50 mmol/L/h"\n{kept}')
    async with bench(parse_config(text)) as rig:
        await sleep(600)
        preview = await previewer_of(rig).preview("dissolved_oxygen", 50, 0.1)
        rig.reactor.start_transition("dissolved_oxygen", 50, 0.1, "test")
        await sleep(360)
        assert at(preview, "inlet_oxygen", 0.1) == approx(rig["inlet_oxygen"], abs=1)  # 40 less by the config's uptake
        assert at(preview, "biomass", 0.1) == approx(rig["true.biomass"], abs=1e-3)


CASCADE = """
name = "cascade"
model = { type = "yeast-chemostat", initial.biomass = "1.61 g/L" }
devices.bench = { driver = "simulator", period = "1 min", refresh = "1 h" }
measurements = { biomass.device = "bench", substrate.device = "bench" }
inputs.dilution_rate = { min = "0 1/h", max = "0.5 1/h", initial = "0.2237 1/h" }
outputs.dilution_rate = { device = "bench", safe = "0 1/h" }
calculated.doubled = { formula = "2 * biomass", unit = "g/L" }
setpoints = { doubled = "3.22 g/L", substrate = { value = "0.483 g/L", min = "0.1 g/L", max = "3 g/L" } }
[loops.outer]
period = "2 min"
controller = { type = "pid", measurement = "doubled", input = "setpoint.substrate", gain = -2, integral_time = "0.3 h" }
[loops.inner]
period = "1 min"
[loops.inner.controller]
type = "pid"
measurement = "substrate"
input = "dilution_rate"
gain = "1 L/g/h"
integral_time = "1 h"
"""


@in_virtual_time
async def test_a_cascade_on_a_formula_is_previewed_as_it_then_runs_and_in_the_modes_that_it_has():
    async with bench(parse_config(CASCADE)) as rig:
        await sleep(600)
        preview = await previewer_of(rig).preview("doubled", 3.1, 2)
        rig.reactor.start_transition("doubled", 3.1, 2, "test")
        for hours in (1, 2):
            await sleep(HOUR)
            for name in ("doubled", "setpoint.substrate", "dilution_rate"):
                assert at(preview, name, hours) == approx(rig[name], abs=0.005)
        assert rig["setpoint.substrate"] > 0.7  # 0.81 g/L is what the target leaves of the feed
        assert "belongs to the loop 'outer'" in (await previewer_of(rig).preview("substrate", 0.5, 1)).warnings[0]
        [inner] = [loop for loop in rig.reactor.loops if loop.name == "inner"]
        rig.reactor.commands.set_loop_mode(inner, LoopMode.AUTOMATIC, "test")
        assert at(await previewer_of(rig).preview("substrate", 0.5, 3), "substrate", 3.6) == approx(0.5, abs=0.05)
