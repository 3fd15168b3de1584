"""Expected values are from an independent implementation of the first case of Inguva et al."""

import pytest
from pytest import approx

from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from process_models.oscillating.variable_yield import VariableYield
from tests.support.bench import edited
from tests.support.control.cultures import equilibrium, last, open_loop, scanned, span, whole_cycles


def test_the_plant_follows_the_limit_cycle_through_substrate_running_out():
    run = open_loop(VariableYield(), 300, 0.02)
    period, cycles = whole_cycles(run, "substrate", after=150)
    assert (run["substrate"][2500], run["biomass"][2500]) == approx((197.222, 10.689), rel=1e-3)
    assert period == approx(44.87, rel=0.005)
    assert cycles["substrate"].min() == approx(0.190, abs=0.01)
    assert (cycles["substrate"].max(), cycles["substrate"].mean()) == approx((151.41, 89.18), rel=0.01)
    assert (*span(cycles["biomass"]), cycles["biomass"].mean()) == approx((69.49, 318.02, 157.7), rel=0.01)


def test_the_loop_turns_an_unstable_node_into_a_stable_focus():
    opened, closed = equilibrium("variable-yield", feed_substrate=200), equilibrium("variable-yield")
    assert [*opened.vector, *closed.vector] == approx([89.3475, 8.75] * 2, rel=1e-4)
    assert opened.eigenvalues == approx([1.67068, 0.13628], rel=1e-3)
    assert closed.eigenvalues[0] == approx(-0.3465 + 0.3280j, rel=1e-3)


@pytest.mark.parametrize(("bias", "critical"), [(200, 7.2278), (300, 11.5300)])
def test_a_scan_finds_the_critical_gain(bias, critical):
    config = edited("variable-yield", ('bias = "200 g/L"', f'bias = "{bias} g/L"'))
    assert scanned(config, "gain", 0, 20).unstable == [approx((0, critical), abs=0.01)]


def test_a_scan_finds_the_critical_bleed_ratio():
    found = scanned("variable-yield", "bleed_ratio", 0.3, 1, feed_substrate=200)
    assert found.unstable == [approx((0.77744, 1), abs=0.001)]


def test_a_scan_finds_the_unstable_dilution_rates_and_washout():
    found = scanned("variable-yield", "dilution_rate", 0.05, 0.35, feed_substrate=200)
    assert found.unstable == [approx((0.19436, 0.29376), abs=5e-4)]
    assert [each.value for each in found.bifurcations if each.kind == "washout"] == approx([0.29740], abs=5e-4)


def test_a_small_bleed_ratio_ends_the_oscillation():
    run = open_loop(VariableYield(), 200, 200, bleed_ratio=0.5)
    assert last(run, "substrate", "biomass") == approx([1.25, 89.756], rel=1e-3)


def test_the_example_settles_at_the_unstable_equilibrium():
    trace = simulate(load_config("variable-yield"))
    assert last(trace, "true.substrate", "true.biomass", "feed_substrate") == approx([8.75, 89.3475, 200], rel=1e-3)
