"""Expected values come from an independent solver of the same equations on 300 bins. Counts are in 1e11 cells/L."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from process_models.model import defaults
from process_models.population import budding_yeast
from process_models.population.budding_yeast import CELLS, DISTRIBUTION, BuddingYeast
from process_models.population.transport import BACKWARD_DIFFERENCES
from simulator.grid_plant import build_plant
from simulator.plant import Plant, PlantDiverged

PARAMETERS = defaults(BuddingYeast.parameters)
PERIOD_H = 0.01


def run(plant, hours, gain=None):
    """Return columns of the count, the substrate and the dilution rate that the law sets."""
    rows, start = [], plant.time_h
    for index in range(1, round(hours / PERIOD_H) + 1):
        dilution = np.nan if gain is None else min(max(0.4 + gain * plant.value("substrate"), 0), 1)
        if gain is not None:
            plant.set_inputs({"dilution_rate": dilution})
        plant.advance_to(start + index * PERIOD_H)
        rows.append((plant.value("cell_count") / CELLS, plant.value("substrate"), dilution))
    return np.array(rows).T


@cache
def start_up(dilution):
    """Return the count and substrate over 100 h from the inoculum, and the state at the end."""
    plant = build_plant(BuddingYeast(), PARAMETERS, {"dilution_rate": dilution})
    count, substrate, _ = run(plant, 100)
    end = {name: plant.value(name) for name in ("substrate", "filtered_substrate")}
    return count, substrate, {**end, DISTRIBUTION: plant.profile(DISTRIBUTION)}


def period_of(signal):
    centred = signal - signal.mean()
    rising = np.flatnonzero((centred[:-1] < 0) & (centred[1:] >= 0))
    return PERIOD_H * (rising[-1] - rising[0]) / (rising.size - 1)


def on_300_bins():
    end = start_up(0.4)[2]
    plant = build_plant(BuddingYeast(300), PARAMETERS, {**end, DISTRIBUTION: np.repeat(end[DISTRIBUTION], 2)})
    return run(plant, 25)


@pytest.mark.parametrize("columns", [lambda: start_up(0.4), on_300_bins], ids=["150 bins", "300 bins"])
def test_the_culture_oscillates_at_a_dilution_rate_of_0_4(columns):
    count, substrate = (each[-2000:] for each in columns()[:2])
    assert period_of(substrate) == approx(1.227, rel=0.01)
    assert (np.ptp(count), np.ptp(substrate)) == approx((0.286, 0.223), rel=0.02)
    assert (count.min(), count.max(), count.mean()) == approx((1.404, 1.690, 1.53), rel=0.015)
    assert (substrate.min(), substrate.max(), substrate.mean()) == approx((1.190, 1.413, 1.31), rel=0.015)


def test_the_inoculum_uses_up_the_substrate_after_six_hours():
    substrate = start_up(0.4)[1]
    assert PERIOD_H * (np.argmax(substrate < 5) + 1) == approx(6.10, abs=0.1)


@pytest.mark.parametrize(
    ("dilution", "expected"), [(0.25, (2.2133, 0.5645)), (0.55, (1.2362, 2.2072)), (0.85, (1.1526, 3.6103))]
)
def test_the_culture_is_steady_outside_the_unstable_windows(dilution, expected):
    count, substrate, end = start_up(dilution)
    assert (count[-1], substrate[-1]) == approx(expected, rel=0.005)
    assert np.ptp(count[-2000:]) < 0.005
    mean_mass = np.average(BuddingYeast().grid.masses, weights=end[DISTRIBUTION])
    assert dilution * mean_mass == approx(50 * substrate[-1] / (25 + substrate[-1]), rel=0.002)  # growth of one cell


def test_first_order_upwinding_would_erase_the_oscillation(monkeypatch):
    monkeypatch.setattr(budding_yeast, "FIFTH_ORDER_UPWIND", BACKWARD_DIFFERENCES)
    count = run(build_plant(BuddingYeast(), PARAMETERS, start_up(0.4)[2]), 30)[0]
    assert np.ptp(count[-500:]) < 0.001


@pytest.mark.parametrize(
    ("gain", "final", "swing", "g1", "g2"),
    [
        (-0.05, (1.7546, 0.9963, 0.3502), (0, 1e-4), 2.30, (-1.4, -0.5)),
        (-0.1, (1.88, 0.839, 0.3162), (0.14, 0.19), 3.45, (-3.8, -1.9)),
        (-0.4, (2.354, 0.4593, 0.2163), (0, 0.015), 5.60, (-7, -3)),
        (0.4, (1.109, 4.372, 1.0), (0, 1e-4), -14.1, (-16.0, -13.8)),
    ],
)
def test_feedback_on_the_substrate_moves_the_culture_to_another_dilution_rate(gain, final, swing, g1, g2):
    count, substrate, dilution = columns = run(build_plant(BuddingYeast(), PARAMETERS, start_up(0.4)[2]), 50, gain)
    assert columns[:, -500:].mean(axis=1) == approx(final, rel=0.01)
    assert swing[0] <= np.ptp(count[-500:]) <= swing[1]
    assert PERIOD_H * np.sum(dilution * (count / 1.547 - 1)) == approx(g1, abs=0.15)
    before = np.array(start_up(0.4)[:2])[:, -1:]
    changes = np.diff([count, substrate], prepend=before) / [[1.547], [1.301]]
    assert g2[0] <= round(-np.sum(changes**2) / PERIOD_H, 1) <= g2[1]


@pytest.mark.parametrize(("bins", "mass_error"), [(60, 5e-3), (151, 1e-5), (300, 1e-8)])
@pytest.mark.parametrize("substrate", [0.05, 1.3, 2.0, 25.0])
def test_each_division_adds_one_cell_and_no_mass(bins, mass_error, substrate):
    model = BuddingYeast(bins)
    cycle = budding_yeast.CellCycle.at(model.grid, substrate, PARAMETERS)
    dividing = cycle.division_rates.full().ravel()
    born = cycle.births(cycle.division_rates).full().ravel()
    assert born.sum() == approx(2 * dividing.sum(), rel=1e-12)
    assert born @ model.grid.masses == approx(dividing @ model.grid.masses, rel=mass_error)


def test_the_grid_plant_follows_the_plant_that_controls_its_error():
    start, changes = start_up(0.4)[2], [(0.133, {"max_growth_rate": 600.0})]
    plants = [build(BuddingYeast(), PARAMETERS, start, changes) for build in (build_plant, Plant)]
    for plant in plants:
        plant.advance_to(0.4)
    for name in ("cell_count", "substrate", "max_growth_rate"):
        assert plants[0].value(name) == approx(plants[1].value(name), rel=1e-4)


def test_the_richest_feed_at_the_fastest_dilution_stays_stable():
    plant = build_plant(BuddingYeast(), PARAMETERS, {"dilution_rate": 1.0, "feed_substrate": 200.0})
    plant.advance_to(12)
    assert plant.value("biomass") + 0.4 * plant.value("substrate") == approx(0.4 * 200, rel=1e-3)


def test_a_state_that_overflows_is_reported():
    with pytest.raises(PlantDiverged):
        build_plant(BuddingYeast(), PARAMETERS, {"cell_count": 1e300}).advance_to(1)


def test_a_grid_too_coarse_for_the_birth_peaks_is_refused():
    with pytest.raises(ValueError, match="bins must be from 60"):
        BuddingYeast(20)
