from asyncio import sleep

import pytest
from pytest import approx

from controller_service.cli.app import main
from controller_service.control.controller import Cycle, Infeasible
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.previews import previewer_of

RICHER = '[[simulation.changes]]\nat = "20 h"\nparameters = { feed_substrate = "12 g/L" }\n'


def settled(config, hours, start=(4, 0.3), **scenario):
    initial = dict(zip(("biomass", "substrate"), start, strict=True))
    trace = simulate(
        load_config(config) if isinstance(config, str) else config, Scenario(hours, initial=initial, **scenario)
    )
    return tuple(trace[name][-100:].mean() for name in ("true.biomass", "true.substrate"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "start", "hours"),
    [("turbidostat-2", (0.2, 1), 600)]
    + [("turbidostat-2", start, 80) for start in ((0.1, 9), (4, 0.3))]
    + [("nutristat-2", start, 80) for start in ((0.1, 9), (0.2, 1), (4, 0.3))],
)
def test_the_set_point_is_reached_with_noise_and_an_estimated_growth_rate(law, start, hours):
    assert settled(f"haldane-{law}", hours, start) == approx((4.8, 0.4), abs=0.02)


@pytest.mark.parametrize(
    ("law", "start", "end"),
    [("turbidostat-1", (4, 0.3), (4.209, 0)), ("turbidostat-1", (0.2, 1), (0.7, 0)), ("chemostat", (0.2, 1), (0, 10))],
)
def test_the_service_loses_the_culture_where_the_continuous_law_does(law, start, end):
    assert settled(f"haldane-{law}", 80, start, noise=False) == approx(end, abs=0.02)  # sampling every 3 min adds 0.012


def test_the_model_free_growth_rate_can_drive_a_turbidostat():
    text = load_config("haldane-turbidostat-2").text
    ekf = text[text.index('type = "ekf"') : text.index("[setpoints]")]
    config = edited(
        "haldane-turbidostat-2", (ekf, 'type = "growth-rate"\nmeasurement = "biomass"\ndilution = "dilution_rate"\n')
    )
    assert settled(config, 100, (0.1, 9), plant={"max_growth_rate": 1.0})[0] == approx(4.8, abs=0.05)


@pytest.mark.parametrize(("law", "end"), [("nutristat-2", (5.8, 0.4)), ("turbidostat-2", (4.8, 2.4))])
def test_the_set_point_is_held_through_a_step_in_the_feed(law, end):
    reached = settled(edited(f"haldane-{law}", append=RICHER), 120)
    assert reached == approx(end, rel=0.02)


def test_the_adaptive_gain_follows_a_step_in_the_feed_that_it_knows_nothing_of():
    trace = simulate(edited("haldane-adaptive-gain", append=RICHER), Scenario(200))
    assert trace["true.biomass"][-100:].mean() == approx(4.8, abs=0.03)
    assert trace["gamma"][-1] == approx(5 / 4.8, rel=0.01)


def test_the_adaptive_gain_stays_above_one_however_long_biomass_is_short():
    plan = load_config("haldane-adaptive-gain").plan()
    values = {"estimate.biomass": 3.0, "estimate.growth_rate": 0.3}
    cycle = Cycle(0.0, 1.0, values, {"dilution_rate": 0.3}, plan.schedule.references)
    decisions = [plan.loops["feed"].controller.step(cycle) for _ in range(100)]
    assert min(each.signals["gamma"] for each in decisions) == approx(1.01)
    assert decisions[-1].inputs["dilution_rate"] == approx(1.01 * 0.3 * 3 / 5)


@in_virtual_time
async def test_a_substrate_that_the_feed_does_not_hold_is_refused():
    async with bench("haldane-nutristat-2") as rig:
        with pytest.raises(Infeasible, match="substrate of 11 g/L"):
            rig.reactor.start_transition("substrate", 11, 5, "test")


@in_virtual_time
async def test_check_the_start_of_a_run_and_the_preview_give_the_same_warnings(capsys):
    with pytest.raises(SystemExit):
        main(["check", "haldane-density-proportional"])
    checked = [line.removeprefix("Warning: ") for line in capsys.readouterr().out.splitlines() if "Warning" in line]
    async with bench("haldane-density-proportional") as rig:
        await sleep(1)
        previewer = previewer_of(rig)
        assert [event.message for event in rig.events("warning")] == list(rig.reactor.warnings) == checked
        assert list((await previewer.preview("biomass", 4.8, 5)).warnings) == checked
        assert "also balance" in checked[0]
        assert not any("also balance" in each for each in (await previewer.preview("biomass", 4.98, 5)).warnings)
