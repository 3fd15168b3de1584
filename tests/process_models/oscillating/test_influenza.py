"""Expected values are from an independent implementation of the third case of Inguva et al."""

import numpy as np
import pytest
from pytest import approx

from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from process_models.oscillating.influenza import Influenza, InfluenzaTube
from tests.support.bench import edited
from tests.support.control.cultures import equilibrium, last, open_loop, peaks, scanned, span, whole_cycles

SIGNALS = ("target_cells", "standard_virus", "defective_virus")
ON_THE_FEED = (
    ('max = "0.1 1/h"', ""),
    ('input = "dilution_rate"', 'input = "feed_cells"'),
    ('gain = "-1e-7 mL/cell/h"', "gain = -100"),
    ('bias = "0.1 1/h"', 'bias = "5e6 cells/mL"'),
)


def harvest(time_h, productivity):
    """Return the paper's J."""
    return np.trapezoid(productivity[time_h <= 400], time_h[time_h <= 400])


def test_the_stirred_tank_cycles_every_five_days():
    run = open_loop(Influenza(), 2000, 0.25)
    period, cycles = whole_cycles(run, "standard_virus", after=1400)
    assert period == approx(118.5, rel=0.01)
    ranges = [end for name in SIGNALS for end in span(cycles[name])]
    assert ranges == approx([4.23e4, 4.61e5, 2.46e4, 4.92e6, 1.107e8, 1.318e9], rel=0.03)
    first = peaks(run["standard_virus"])[:3]
    assert run["time_h"][first] == approx([12.55, 206.5, 326.2], abs=1)
    assert run["standard_virus"][first] == approx([3.195e9, 5.70e6, 4.88e6], rel=0.02)
    assert harvest(run["time_h"], run["productivity"]) == approx(2.8186e10, rel=0.005)


def test_the_nominal_equilibrium_is_an_unstable_focus():
    leading = equilibrium("influenza", dilution_rate=0.0396).eigenvalues[0]
    assert (leading.real, leading.imag) == approx((0.00472, 0.06703), rel=0.02)


def test_a_scan_finds_where_the_oscillation_ends_and_where_the_virus_washes_out():
    found = scanned("influenza", "dilution_rate", 0.01, 1.2)
    outgrown = 0.028  # below about this rate the cells grow faster than they leave
    assert [(each.kind, each.value) for each in found.bifurcations if each.value > outgrown] == [
        ("hopf", approx(0.1338, abs=0.002)),
        ("washout", approx(1.0234, abs=0.002)),
    ]


@pytest.mark.parametrize(
    ("changes", "moved", "harvested", "final"),
    [
        ((), "dilution_rate", 2.606e10, [2.731e5, 2.154e6, 3.530e8, 0.07269]),
        (ON_THE_FEED, "feed_cells", 2.368e10, [4.768e4, 1.442e6, 8.346e7, 2.319e5]),
    ],
)
def test_either_input_calms_the_example(changes, moved, harvested, final):
    trace = simulate(edited("influenza", ('period = "15 min"', 'period = "30 min"'), *changes), Scenario(hours=1200))
    assert last(trace, *(f"true.{name}" for name in SIGNALS), moved) == approx(final, rel=0.01)
    assert harvest(trace["time_h"], trace["true.productivity"]) == approx(harvested, rel=0.01)


@pytest.mark.parametrize(
    ("residence_h", "outlet", "share"),
    [
        (2.5, [5.335e6, 1.402e4, 0, 1.696e6, 1.586e3], "0.09"),
        (5, [5.288e6, 4.237e5, 0, 5.071e7, 5.262e4], "0.10"),
        (7.5, [8.984e5, 4.995e6, 1.498e4, 9.676e8, 2.135e6], "0.22"),
        (10, [0, 5.175e6, 6.435e5, 3.058e9, 7.746e7], "2.5"),
        (15, [0, 0, 5.615e6, 3.451e9, 3.303e9], "48.9"),
        (17, [0, 0, 5.535e6, 3.143e9, 4.796e9], "60.4"),
    ],
)
def test_the_outlet_of_the_tube_depends_on_the_residence_time(residence_h, outlet, share):
    run = open_loop(InfluenzaTube(), 2, 2, dilution_rate=1 / residence_h)
    values = last(run, "target_cells", "standard_infected_cells", "coinfected_cells", *SIGNALS[1:])
    assert [value if value >= 100 else 0 for value in values] == approx(outlet, rel=0.01)
    assert f"{run['defective_share'][-1]:.{len(share.partition('.')[2])}f}" == share


def test_a_tube_without_virus_only_grows_cells():
    config, scenario = load_config("influenza-tube"), Scenario(hours=2, plant={"feed_virus": 0})
    assert last(simulate(config, scenario), "true.target_cells") == approx([5e6 * np.exp(0.027 * 10)], rel=1e-5)


def test_the_tube_example_gives_the_most_standard_virus_at_twelve_hours():
    trace = simulate(load_config("influenza-tube"), Scenario(hours=2, inputs={"dilution_rate": 1 / 12.05}))
    assert trace["standard_virus"][-1] == approx(3.887e9, rel=0.01)


def test_an_outlet_whose_cells_are_all_infected_is_not_a_washout():
    outlet = equilibrium("influenza-tube", dilution_rate=1 / 17).values
    assert (outlet["target_cells"], outlet["standard_virus"]) == approx((0, 3.143e9), rel=0.01, abs=100)
