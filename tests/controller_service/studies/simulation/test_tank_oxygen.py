from functools import cache

import numpy as np
import pytest
from pytest import approx

from controller_service.settings.loading import load_config
from controller_service.studies.simulation.plots import plot_trace
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from controller_service.studies.simulation.summary import tracking_error, travel
from tests.support.bench import edited


@cache
def run(example, seed=0):
    return simulate(load_config(example), Scenario(seed=seed))


def error(trace):
    return tracking_error(trace, "dissolved_oxygen")


@pytest.mark.parametrize("seed", range(5))
def test_the_nmpc_rejects_the_uptake_step_better_than_the_pi(seed):
    nmpc, pi = run("tank-oxygen", seed), run("tank-oxygen-pi", seed)
    assert error(nmpc) < 0.9 * error(pi)
    assert not nmpc["fallback.inlet_oxygen"].any()


def test_on_average_the_nmpc_moves_the_input_about_as_much_as_the_pi():
    nmpc, pi = (
        np.mean([travel(run(name, seed), "inlet_oxygen") for seed in range(5)])
        for name in ("tank-oxygen", "tank-oxygen-pi")
    )
    assert nmpc < 1.15 * pi


@pytest.mark.parametrize("gain", [2.0, 3.0, 4.5])
@pytest.mark.parametrize("integral_time", [50, 75, 110])
def test_no_neighbouring_tuning_of_the_pi_is_better(gain, integral_time):
    other = edited("tank-oxygen-pi", ("gain = 3.0", f"gain = {gain}"), ('"75 s"', f'"{integral_time} s"'))
    assert error(simulate(other)) >= error(run("tank-oxygen-pi"))


def test_both_examples_run_the_same_scenario():
    nmpc, pi = (load_config(name).file for name in ("tank-oxygen", "tank-oxygen-pi"))
    assert nmpc.model_copy(update={"name": pi.name, "description": pi.description, "loops": pi.loops}) == pi
    assert nmpc.loops["oxygen"].period == pi.loops["oxygen"].period


@pytest.mark.parametrize("example", ["tank-oxygen", "tank-oxygen-rig"])
def test_the_loop_learns_the_new_uptake_and_meets_the_oxygen_balance_at_constant_total_flow(example):
    trace = run(example)
    late = trace["time_h"] > 0.15
    assert np.mean(trace["estimate.oxygen_uptake_rate"][late]) == approx(48, rel=0.01)
    assert np.mean(trace["inlet_oxygen"][late]) == approx(40 + 100 * 48 / (180 * 0.21), abs=0.5)
    assert trace["air_flow"] + trace["oxygen_flow"] == approx(2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('min = "100 %"', 'min = "21 %"', "inputs.inlet_oxygen.min.*leaner than air"),
        ('max = "476.19 %"', 'max = "477 %"', "inputs.inlet_oxygen.max.*richer than pure oxygen"),
        ('safe = "2 L/min"', 'safe = "0 L/min"', "outputs.air_flow.safe.*keep air flowing"),
        ('safe = "2 L/min"', 'safe = "0.5 L/min"', "outputs.air_flow.safe.*at least 2 L/min"),
    ],
)
def test_a_blend_that_cannot_be_made_or_leaves_no_air_is_refused(old, new, words):
    with pytest.raises(ValueError, match=words):
        edited("tank-oxygen", (old, new)).plan()


def test_the_two_rig_examples_use_different_ports():
    tank, yeast = (load_config(name).plan().devices.values() for name in ("tank-oxygen-rig", "yeast-2l-rig"))
    assert not {each.settings.url for each in tank} & {each.settings.url for each in yeast}


def test_the_plot_has_the_uptake_rate_with_its_band(tmp_path):
    plot_trace(run("tank-oxygen"), load_config("tank-oxygen").plan(), tmp_path / "run.svg")
    picture = (tmp_path / "run.svg").read_text(encoding="utf-8")
    assert "estimate.oxygen_uptake_rate" in picture
    assert picture.count("± 2 standard deviations") == 1
