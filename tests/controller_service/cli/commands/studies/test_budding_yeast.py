"""Expected values come from an independent solver of the same equations."""

import json

import numpy as np
import pytest
from pytest import approx

from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate


@pytest.fixture
def analyze(fermentd):
    def run(*arguments):
        result = fermentd("analyze", "budding-yeast", *arguments, "--json")
        assert result.status == 0, result.stderr
        return json.loads(result.stdout)

    return run


def count_and_substrate(equilibrium):
    return equilibrium["outputs"]["cell_count"] / 1e11, equilibrium["state"]["substrate"]


@pytest.mark.slow
def test_the_example_oscillates_until_its_loop_closes():
    trace = simulate(load_config("budding-yeast"))
    hours, count = trace["time_h"], trace["cell_count"] / 1e11
    assert np.ptp(count[(hours > 80) & (hours < 100)]) == approx(0.286, rel=0.02)
    assert np.ptp(count[hours > 145]) < 0.03
    final = [each[hours > 145].mean() for each in (count, trace["substrate"], trace["dilution_rate"])]
    assert final == approx([2.354, 0.4593, 0.2163], rel=0.01)
    assert 0.01 * np.sum((trace["dilution_rate"] * (count / 1.547 - 1))[hours >= 100]) == approx(5.60, abs=0.15)


@pytest.mark.slow
def test_the_open_loop_is_unstable_in_two_windows(analyze):
    result = analyze("--open-loop", "--scan", "dilution_rate=0.25:0.5")
    productive, washout = result["equilibria"]
    assert count_and_substrate(productive) == approx((1.5704, 1.2702), rel=0.005)
    assert productive["eigenvalues"][0] == [approx(0.0626, abs=0.015), approx(5.0735, rel=0.005)]
    assert (count_and_substrate(washout), washout["stable"]) == ((0, approx(25)), False)
    assert np.ravel(result["unstable"]) == approx([0.3073, 0.3273, 0.3772, 0.4207], abs=0.005)
    assert [each["kind"] for each in result["bifurcations"]] == 4 * ["hopf"]


def test_the_closed_loop_has_a_stable_equilibrium_at_a_lower_dilution_rate(analyze):
    productive = analyze()["equilibria"][0]
    assert count_and_substrate(productive) == approx((2.354, 0.4593), rel=0.01)
    assert (productive["inputs"]["dilution_rate"], productive["stable"]) == (approx(0.2163, rel=0.01), True)


@pytest.mark.parametrize("dilution", [0.05, 0.85])
def test_the_productive_equilibrium_is_found_far_from_the_usual_rate(analyze, dilution):
    productive = analyze("--input", f"dilution_rate={dilution}")["equilibria"][0]
    assert productive["stable"]
    assert productive["outputs"]["biomass"] == approx(0.4 * (25 - productive["state"]["substrate"]), rel=0.005)


def test_only_washout_is_left_on_a_feed_too_thin(analyze):
    [washout] = analyze("--open-loop", "--input", "feed_substrate=1")["equilibria"]
    assert (count_and_substrate(washout), washout["stable"]) == ((0, approx(1)), True)
