"""The two microbioreactor examples against an independent implementation of Hong and Braatz (2021)."""

import functools

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from controller_service.control.controller import Cycle
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.bench import edited

HOUR = 360  # samples
UPSET = """
[[simulation.changes]]
at = "2.5 h"
parameters = { growth_rate = "0.4 1/h", specific_oxygen_uptake = "15 mmol/g/h" }
"""


@functools.cache
def run(example, seed=None):
    """With no seed there is no noise."""
    return simulate(load_config(example), Scenario(seed=seed, noise=seed is not None))


def bound(uptake):
    """The least growth loss that a steady inlet can give, and that inlet."""
    depths = np.linspace(0, 0.05, 11)
    drop = uptake / 36 / 0.27 * (0.3 * 0.05 * 0.007 / 2.14e-5 + (0.05**2 - (0.05 - depths) ** 2) / (26 * 2.19e-5))

    def loss(inlet):
        oxygen = np.maximum(inlet - drop, 0)
        starved, poisoned = 1 - oxygen / (0.14 + oxygen) * 1.0014, 0.0383625 * np.expm1(0.00545226 * (oxygen - 100))
        return np.sqrt(np.mean(np.where(oxygen <= 100, starved, poisoned) ** 2))

    best = minimize_scalar(loss, bounds=(max(100, drop[-1]), 476.19), method="bounded")
    return best.fun, best.x


def end_loss(trace):
    return trace["true.growth_loss"][-30:].mean()


def end_bound(trace):
    return np.mean([bound(uptake)[0] for uptake in trace["true.oxygen_uptake_rate"][-30:]])


def uptake_error(trace):
    return trace["estimate.oxygen_uptake_rate"] / trace["true.oxygen_uptake_rate"] - 1


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_bound_used_here_has_the_reference_values():
    for uptake, expected in ((100, (0.0006954, 154.85)), (200, (0.0022999, 223.34)), (400, (0.0100310, 395.69))):
        assert bound(uptake) == approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("example", "losses", "last"),
    [
        ("micro-oxygen-pi", [0.005355, 0.005111, 0.001251], [281.90, 48.93, 158.95]),
        ("micro-oxygen", [0.003455, 0.003313, 0.000771], [258.11, 25.16, 135.17]),
    ],
)
def test_without_noise_it_gives_the_reference_values(example, losses, last):
    trace = run(example)
    loss = trace["true.growth_loss"]
    assert [loss[-1], end_loss(trace), loss.mean()] == approx(losses, rel=1e-3)
    # The last row's inlet is for the period after the run.
    found = [trace["inlet_oxygen"][-2], trace["true.dissolved_oxygen"][-1], trace["true.interface_oxygen"][-1]]
    assert found == approx(last, abs=0.02)


@pytest.mark.parametrize("seed", [0, 1])
def test_with_noise_nmpc_ends_at_the_bound_and_a_third_below_the_pi(seed):
    trace = run("micro-oxygen", seed)
    assert end_loss(trace) == approx(end_bound(trace), rel=0.01)
    assert 0.32 < 1 - end_loss(trace) / end_loss(run("micro-oxygen-pi", seed)) < 0.38
    assert not trace["solver_status.inlet_oxygen"].any()
    assert not [event for event in trace.events if event.kind == "alarm"]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_uptake_rate_is_estimated_closely_after_the_first_hour(seed):
    assert rms(uptake_error(run("micro-oxygen", seed))[HOUR:]) < 0.015


def test_one_solve_gives_the_reference_input():
    sink = 200 / 36 / 0.27
    modes = -sink * np.array([1.092425, 0.009100, -0.217247]) / (np.array([0.117003, 1.109096, 3.107738]) + 0.5 / 3600)
    known = {"gas_oxygen": 220, "modes": modes, "biomass": 10, "growth_rate": 0.5, "specific_oxygen_uptake": 20}
    cycle = Cycle(0, 0, {f"estimate.{name}": value for name, value in known.items()}, {"inlet_oxygen": 220}, {})
    controller = load_config("micro-oxygen").plan().loops["oxygen"].controller
    assert controller.step(cycle).inputs["inlet_oxygen"] == approx(225.0239, abs=0.01)


def test_after_an_upset_the_estimate_recovers_and_the_loss_returns_to_the_bound():
    trace = simulate(edited("micro-oxygen", append=UPSET))
    error, upset = uptake_error(trace), round(2.5 * HOUR)
    assert trace["true.oxygen_uptake_rate"][-1] == approx(15 * np.exp(2.5 * 0.5 + 2.5 * 0.4), rel=1e-3)
    assert error[upset + 1] > 0.2
    assert np.abs(error[upset + 35 :]).max() < 0.05
    assert rms(error[HOUR:]) == approx(0.026, abs=0.004)
    assert end_loss(trace) == approx(end_bound(trace), rel=0.01)
