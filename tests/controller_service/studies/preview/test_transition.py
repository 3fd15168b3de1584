from asyncio import sleep

import numpy as np
from pytest import approx

from controller_service.studies.preview.transition import Previewer
from drivers.contract import LinkError
from tests.support.bench import bench, edited, in_virtual_time

RISE = [0.22371, 0.20139, 0.16170, 0.10905, 0.05637, 0.03654]  # 1/h at each hour, from an independent implementation
SLOW_SENSOR = ('period = "1 s"', 'period = "10 s"')


def at(preview, signal, hours):
    return np.interp(hours, preview.predicted["time_h"], preview.predicted[signal])


@in_virtual_time
async def test_the_preview_of_the_papers_rise_changes_nothing():
    async with bench() as rig:
        controller = rig.reactor.plan.loops["biomass"].controller
        before = controller.state(), len(rig.records)
        preview = await Previewer(rig.reactor).preview("biomass", 1.69, 5)
        assert (controller.state(), len(rig.records), rig["setpoint.biomass"]) == (*before, 1.61)
    assert at(preview, "dilution_rate", range(6)) == approx(RISE, abs=5e-4)
    assert at(preview, "biomass", [0, 2.5, 5, 6]) == approx([1.61, 1.65, 1.69, 1.69], abs=2e-4)
    assert preview.medium_l == approx(2 * np.trapezoid(RISE), rel=0.01)
    assert 0.5 < preview.shortest_duration_h < 1
    assert not preview.warnings


@in_virtual_time
async def test_the_shortest_duration_is_the_edge_of_what_is_accepted():
    async with bench() as rig:
        previewer = Previewer(rig.reactor)
        refused = await previewer.preview("biomass", 1.69, 0.5)
        assert "outside its limits" in str(refused.refusal)
        assert not (await previewer.preview("biomass", 1.69, refused.shortest_duration_h * 1.001)).refusal
        assert (await previewer.preview("biomass", 1.69, refused.shortest_duration_h * 0.999)).refusal
        assert (await previewer.preview("biomass", 1.8, 5)).shortest_duration_h is None


@in_virtual_time
async def test_the_preview_uses_what_the_estimator_has_learned():
    async with bench(edited("yeast-2l-adaptive", SLOW_SENSOR), plant={"pump_gain": 0.8}) as rig:
        await sleep(12 * 3600)
        preview = await Previewer(rig.reactor).preview("biomass", 1.63, 3)
        first = len(rig.recorded("feed_flow"))
        rig.reactor.start_transition("biomass", 1.63, 3, "test")
        await sleep(3 * 3600)
        pumped_l = sum(sample.value for sample in rig.recorded("feed_flow")[first:]) / 6 / 1000
        assert preview.medium_l == approx(pumped_l, rel=0.05)  # the nominal model would be 20 % short
        assert at(preview, "biomass", 3) == approx(rig["true.biomass"], abs=1e-3)


@in_virtual_time
async def test_a_preview_that_cannot_predict_says_why():
    async with bench() as rig:
        previewer = Previewer(rig.reactor)
        assert "Only the first" in (await previewer.preview("biomass", 1.65, 8000)).warnings[0]
        rig.devices["turbidity-probe"].read_error = LinkError("cable out")
        await sleep(20)
        assert "no good value of biomass" in (await previewer.preview("biomass", 1.65, 5)).warnings[0]
        rig.reactor.stop("test")
        assert "automatic mode" in (await previewer.preview("biomass", 1.65, 5)).warnings[0]


@in_virtual_time
async def test_a_transition_in_cell_density_is_previewed_in_that_signal():
    async with bench("yeast-2l-cells") as rig:
        await sleep(20)
        preview = await Previewer(rig.reactor).preview("cell_density", 9.42e20, 5)
    assert at(preview, "cell_density", [0, 5]) == approx([8.992e20, 9.42e20], rel=0.005)
    assert at(preview, "biomass", 5) == approx(1.69, rel=0.005)
    assert 0.5 < preview.shortest_duration_h < 1.5
