"""The equilibrium and the swing of the open loop come from an independent solver of the same equations."""

import tomllib

import numpy as np
import pytest
from pytest import approx

from controller_service.loop_spec import Limits
from controller_service.settings.loading import examples, load_config
from controller_service.studies.simulation.running import simulate
from process_models.model import defaults
from process_models.population.budding_yeast import CELLS, DISTRIBUTION, BuddingYeast
from simulator.grid_plant import build_plant
from tests.support.control.linear_mpc import PERIOD_H, closed_loop, linear_mpc

MODEL = BuddingYeast()
PARAMETERS = defaults(MODEL.parameters)
LIMITS = {"dilution_rate": Limits(0.2, 0.6), "feed_substrate": Limits(10, 40)}
SETPOINTS = {"cell_count": 1.5704e11, "substrate": 1.2702}


def example_mpc(**changes):
    keys = tomllib.loads(examples()["budding-yeast-mpc"].read_text())["loops"]["feed"]["controller"]
    del keys["type"], keys["start_after"]
    return linear_mpc(MODEL, LIMITS, (f"estimate.{DISTRIBUTION}",), **{**keys, **changes})


def swing(counts, by_h):
    """Peak to peak over the 2.5 h before, in 1e11 cells/L."""
    end = round(by_h / PERIOD_H)
    return np.ptp(counts[end - 25 : end]) / CELLS


@pytest.fixture(scope="module")
def oscillating():
    plant = build_plant(MODEL, PARAMETERS, {})
    plant.advance_to(100)
    return {each.name: plant.profile(each.name) for each in MODEL.states}


def test_with_the_full_state_the_oscillation_is_gone_in_ten_hours(oscillating):
    noise = {DISTRIBUTION: "0.001 1e22/(g L)", "substrate": "0.001 g/L", "filtered_substrate": "0.001 g/L"}
    plant = build_plant(MODEL, PARAMETERS, oscillating)

    def sense(values):
        return {**values, f"estimate.{DISTRIBUTION}": plant.profile(DISTRIBUTION).tolist()}

    run = closed_loop(example_mpc(measurement_noise=noise), plant, 20, SETPOINTS, sense)
    assert swing(run["cell_count"], 10) < 0.015
    assert {name: run[name][-1] for name in SETPOINTS} == approx(SETPOINTS, rel=0.01)
    assert run["dilution_rate"][-1] == approx(0.4, abs=0.005)


def test_count_and_substrate_suffice_to_damp_it_in_twenty_hours(oscillating):
    run = closed_loop(example_mpc(), build_plant(MODEL, PARAMETERS, oscillating), 20, SETPOINTS)
    assert swing(run["cell_count"], 20) < 0.015


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_a_wrong_growth_rate_and_noise_leave_little_swing_and_no_offset(oscillating, factor):
    plant = build_plant(MODEL, {**PARAMETERS, "max_growth_rate": 500 * factor}, oscillating)
    random = np.random.default_rng(0)

    def sense(values):
        return {name: values[name] * random.normal(1, 0.01) for name in SETPOINTS}

    run = closed_loop(example_mpc(), plant, 40, SETPOINTS, sense)
    assert swing(run["cell_count"], 40) < 0.0286  # a tenth of the open loop's
    assert {name: run[name][-100:].mean() for name in SETPOINTS} == approx(SETPOINTS, rel=0.003)
    # Cells of the same mass on the same substrate must be diluted as much faster as they grow.
    assert run["dilution_rate"][-100:].mean() == approx(0.4 * factor, rel=0.01)


def test_an_oscillation_is_induced_from_the_equilibrium_in_ten_hours():
    mpc = example_mpc(induce=True)
    plant = build_plant(MODEL, PARAMETERS, MODEL.steady_guess(PARAMETERS, defaults(MODEL.inputs)))
    run = closed_loop(mpc, plant, 20, {})
    assert swing(run["cell_count"], 10) > 0.25
    assert run["dilution_rate"][-25:] == approx(0.4, abs=0.005)


@pytest.mark.slow
def test_the_example_oscillates_until_its_controller_starts():
    trace = simulate(load_config("budding-yeast-mpc"))
    count = trace["true.cell_count"]
    assert swing(count, 100) == approx(0.286, rel=0.1)
    assert swing(count, 140) < 0.0286
    assert {name: trace[f"true.{name}"][-100:].mean() for name in SETPOINTS} == approx(SETPOINTS, rel=0.003)
