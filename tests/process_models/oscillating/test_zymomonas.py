"""Expected values are from an independent implementation of the second case of Inguva et al."""

import numpy as np
import pytest
from pytest import approx

from controller_service.studies.simulation.running import simulate
from process_models.oscillating.zymomonas import Zymomonas
from tests.support.bench import edited
from tests.support.control.cultures import equilibrium, last, open_loop, scanned, span, whole_cycles

SIGNALS = ("biomass", "substrate", "ethanol")


@pytest.fixture(scope="module")
def nominal():
    return open_loop(Zymomonas(), 4000, 0.25)


def test_the_open_loop_cycles_every_64_hours(nominal):
    period, cycles = whole_cycles(nominal, "substrate", after=3000)
    assert period == approx(64.01, rel=0.01)
    assert [nominal[name][400] for name in SIGNALS] == approx([1.4585, 131.585, 33.743], rel=0.005)
    assert [cycles[name].mean() for name in SIGNALS] == approx([1.589, 65.30, 66.68], rel=0.01)
    ranges = [end for name in SIGNALS for end in span(cycles[name])]
    assert ranges == approx([0.540, 3.079, 11.59, 112.69, 43.22, 93.26], rel=0.02)


def test_sugar_and_the_ethanol_made_of_it_relax_to_the_feed(nominal):
    total = nominal["substrate"] + nominal["ethanol"] / 0.495
    assert total == approx(200 - 100 * np.exp(-0.06 * nominal["time_h"]), rel=1e-6)


def test_a_lean_feed_settles():
    run = open_loop(Zymomonas(), 600, 600, feed_substrate=50)
    assert last(run, *SIGNALS) == approx([1.6045, 0.2719, 24.615], rel=0.005)


def test_the_nominal_equilibrium_is_an_unstable_focus():
    found = equilibrium("zymomonas", dilution_rate=0.06)
    assert [found.values[name] for name in SIGNALS] == approx([1.83878, 42.3459, 78.0388], rel=1e-3)
    assert (found.eigenvalues[0].real, found.eigenvalues[0].imag) == approx((0.01195, 0.14368), rel=0.01)


def test_a_scan_finds_the_unstable_dilution_rates():
    assert scanned("zymomonas", "dilution_rate", 0.02, 0.13).unstable == [approx((0.0332, 0.1115), abs=0.001)]


def test_the_example_settles_below_the_nominal_dilution_rate():
    trace = simulate(edited("zymomonas", ('"15 min"', '"1 h"')))
    assert trace["dilution_rate"].max() == approx(0.06)
    values, steady = np.transpose([trace[f"true.{name}"] for name in SIGNALS]), np.array([1.4385, 25.865, 86.197])
    errors = np.abs(values / steady - 1).max(axis=1)
    assert errors[trace["time_h"] >= 800].max() < 0.002
    assert trace["time_h"][errors > 0.02][-1] == approx(441, rel=0.15)
    assert last(trace, "dilution_rate", "true.productivity") == approx([0.04135, 3.564], rel=0.005)
