import json
from functools import cache

import numpy as np
import pytest
from pytest import approx

from simulator.casy import Broth
from simulator.plant import Plant
from tests.support.bench import edited
from tests.support.records.cells import sample_of

STEP_H, STEPS = 1 / 60, 180
DRAWN = (30, 60, 90)


def plan(*edits):
    return edited("yeast-2l-cells", ('period = "10 s"', 'period = "60 s"'), *edits).plan()


def dilution(step):
    return {"dilution_rate": 0.22 - 0.15 * step / STEPS}


@cache
def culture():
    """Its cells start a fifth lighter than the estimator believes."""
    simulation = plan().simulation
    plant = Plant(simulation.model, simulation.parameters, {"biomass": 1.61, "mean_cell_mass": 3.6e-11})
    moments = []
    for step in range(STEPS + 1):
        plant.advance_to(step * STEP_H)
        plant.set_inputs(dilution(step + 1))
        moments.append((plant.value("biomass"), plant.distribution(), plant.value("cell_density"), Broth.of(plant)))
    return moments


@cache
def count(step, **options):
    return sample_of(culture()[step][3], seed=step, **options).count


def run(estimator, arrivals, steps=range(STEPS + 1), **options):
    """`arrivals` gives the step at which each sample comes, by the step at which it was drawn."""
    for step in steps:
        values = estimator.step(STEP_H if step else 0.0, dilution(step), {"biomass": culture()[step][0]})
        for drawn in (drawn for drawn, arrival in arrivals.items() if arrival == step):
            estimator.add_count(drawn, (step - drawn) * STEP_H, count(drawn, **options))
    return values


def fresh(*edits):
    return plan(*edits).loops["biomass"].estimator


def miss(values, step=STEPS):
    truth = culture()[step][1]
    return np.abs(values["estimate.cell_distribution"] - truth).sum() / truth.sum()


def assert_same(found, expected):
    for name, value in expected.items():
        assert np.array(found[name]) == approx(np.array(value), abs=1e-9 * np.max(np.abs(value))), name


ON_TIME = dict(zip(DRAWN, DRAWN, strict=True))


@pytest.mark.parametrize("arrivals", [(120, 150, 170), (170, 100, 95), (170, 170, 170)])
def test_late_samples_in_any_order_give_what_they_would_on_time(arrivals):
    assert_same(run(fresh(), dict(zip(DRAWN, arrivals, strict=True))), run(fresh(), ON_TIME))


def test_a_late_sample_taken_for_a_fresh_one_would_be_worse():
    right, wrong = fresh(), fresh()
    run(wrong, {}, range(STEPS))
    wrong.add_count(1, 0.0, count(30))
    assert miss(run(right, {30: STEPS - 1})) < miss(run(wrong, {}, [STEPS])) / 5


@pytest.mark.parametrize("options", [{}, {"debris_cutoff_um": 3.0}, {"extra_dilution": 1.3}])
def test_samples_correct_a_wrong_start_shape_and_leave_the_mass_to_optical_density(options):
    steps = range(101)
    blind, informed = run(fresh(), {}, steps), run(fresh(), {30: 70, 60: 95}, steps, **options)
    assert miss(informed, 100) < miss(blind, 100) / 5
    biomass, _, density, _ = culture()[100]
    assert abs(informed["estimate.cell_density"] - density) < 3 * informed["estimate_sd.cell_density"]
    assert informed["estimate_sd.cell_density"] < blind["estimate_sd.cell_density"] / 3
    assert plan().model.grid.weights(1) @ informed["estimate.cell_distribution"] == approx(biomass, rel=1e-4)


def test_a_strain_that_divides_later_than_the_model_is_learned_and_remembered_between_counts():
    simulation, estimator, applied = plan().simulation, fresh(), {"dilution_rate": 0.22371}
    plant = Plant(simulation.model, simulation.parameters | {"division_mass": 6.5e-11}, applied)
    plant.advance_to(20)
    for step in range(10 * 60):
        plant.advance_to(20 + step * STEP_H)
        values = estimator.step(STEP_H, applied, {"biomass": plant.value("biomass")})
        if step % 60 == 0 and step <= 5 * 60:
            estimator.add_count(step, 0.0, sample_of(Broth.of(plant), step).count)
    assert plant.value("cell_density") < 0.8 * 8.979e20
    assert values["estimate.cell_density"] == approx(plant.value("cell_density"), rel=0.02)


def test_a_withdrawn_count_leaves_no_trace():
    estimator = fresh()
    run(estimator, ON_TIME, range(STEPS))
    assert estimator.withdraw_count(60)
    assert not estimator.withdraw_count(60)
    assert_same(run(estimator, {}, [STEPS]), run(fresh(), {30: 30, 90: 90}))


def test_old_counts_keep_their_effect_but_not_their_memory_and_older_ones_are_refused():
    estimator = fresh(('memory = "48 h"', 'memory = "1 h"'))
    assert_same(run(estimator, ON_TIME), run(fresh(), ON_TIME))
    assert estimator.state()["ledger"]["entries"] == []
    assert not estimator.withdraw_count(30)
    with pytest.raises(ValueError, match=r"sampled 1\.5 h ago, and the estimator reaches back 1 h"):
        estimator.add_count(7, 1.5, count(90))


def test_its_state_survives_json():
    first, second = fresh(), fresh()
    run(first, {30: 40, 90: 95}, range(100), debris_cutoff_um=3.0)
    second.restore(json.loads(json.dumps(first.state(), allow_nan=False)))
    assert_same(*(run(each, {60: 120}, range(100, STEPS + 1)) for each in (first, second)))


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"extra_dilution": 10}, r"weigh 1[5-7]\.\d g/L, but the biomass was 1\.62"),
        ({"debris_cutoff_um": 5.0}, "miss most of the cells"),
        ({"debris_cutoff_um": 9.0}, "holds no cells"),
    ],
)
def test_a_count_that_cannot_be_of_this_culture_is_refused(options, why):
    with pytest.raises(ValueError, match=why):
        run(fresh(), {30: 31}, range(32), **options)
