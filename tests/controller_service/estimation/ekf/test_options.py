import math

import casadi
import numpy as np
import pytest
from pytest import approx

from controller_service.estimation.ekf.equations import EkfTuning
from controller_service.estimation.ekf.filter import Ekf
from controller_service.settings.loading import load_config
from process_models.model import Model, Variable, defaults
from process_models.oxygen.microbioreactor import MembraneMicrobioreactor
from process_models.symbolic import stack
from simulator.plant import Plant

PERIOD_H = 1 / 360


class Ramp(Model):
    states = (Variable("level", "", low=-math.inf),)
    parameters = (Variable("slope", "", low=-5, high=5),)

    def rates(self, at):
        return {"level": at["slope"]}


def ramp_filter(**tuning):
    tuning = {"initial_uncertainty": {"level": 1.0, "slope": 2.0}, "parameters": ("slope",), **tuning}
    return Ekf(Ramp(), {"slope": 0.0}, {}, EkfTuning({"level": 0.1}, **tuning), 0.1)


def read(ekf, levels):
    found = [ekf.step(0.1, {}, {"level": level}) for level in levels]
    return {name: np.array([each[name] for each in found]) for name in ekf.signals}


def oxygen_run(steps, seen=lambda index, readings: readings, changes=(), **plant):
    """Return the relative error of the uptake rate, and the count of the oxygen sensor's outliers."""
    plan, random = load_config("micro-oxygen").plan(), np.random.default_rng(0)
    ekf, applied, rows = plan.loops["oxygen"].estimator, {"inlet_oxygen": 200.0}, []
    plant = Plant(plan.simulation.model, plan.parameters | plant, {"biomass": 1.0, **applied}, changes)
    for index in range(steps):
        plant.advance_to((index + 1) * PERIOD_H)
        readings = {name: random.normal(plant.value(name), sd) for name, sd in plan.simulation.noise.items()}
        found = ekf.step(PERIOD_H, applied, seen(index, readings))
        error = found["estimate.oxygen_uptake_rate"] / plant.value("oxygen_uptake_rate") - 1
        rows.append((error, found["outliers.dissolved_oxygen"]))
    return np.array(rows).T


def test_an_appended_parameter_is_what_bayesian_regression_gives():
    times = 0.1 * np.arange(1, 51)
    levels = 0.5 + 1.5 * times + np.random.default_rng(0).normal(0, 0.1, times.size)
    design = np.column_stack([np.ones_like(times), times])
    covariance = np.linalg.inv(np.diag([1, 1 / 4]) + design.T @ design / 0.01)
    found = read(ramp_filter(), levels)
    assert found["estimate.slope"][-1] == approx((covariance @ design.T @ levels / 0.01)[1])
    assert found["estimate_sd.slope"][-1] == approx(np.sqrt(covariance[1, 1]))


@pytest.mark.parametrize("sign", [1, -1])
def test_an_appended_parameter_stays_within_its_physical_range(sign):
    assert (sign * read(ramp_filter(), sign * 2.0 * np.arange(30))["estimate.slope"]).max() == 5


def test_drift_builds_up_over_the_time_that_the_config_names():
    ekf = load_config("micro-oxygen").plan().loops["oxygen"].estimator
    found = ekf.step(400 * PERIOD_H, {"inlet_oxygen": 100.0}, {})
    assert found["estimate_sd.specific_oxygen_uptake"] == approx(math.sqrt(2**2 + 400 * 0.1**2))


def test_process_noise_is_the_parameter_covariance_through_the_steps_sensitivity():
    names = ["membrane_diffusivity", "water_diffusivity", "membrane_solubility", "water_solubility"]
    temperature, medium = np.array([0.02, 0.02, -0.02, -0.02]), np.array([0, -0.03, 0, -0.03])
    own = np.array([0.04583, 0.03464, 0.04583, 0.03464])
    relative = np.diag(own**2) + np.outer(temperature, temperature) + np.outer(medium, medium)
    model, start = MembraneMicrobioreactor(), {"gas_oxygen": 220.0, "modes": np.array([-90.0, 2, 1]), "biomass": 8.0}
    nominal = defaults(model.parameters)

    def stepped(name, share):
        at = {**nominal, **start, "inlet_oxygen": 300.0, name: nominal[name] * share}
        return casadi.evalf(stack(model.advance(at, PERIOD_H), model.states)).full()

    slopes = np.column_stack([(stepped(name, 1 + 1e-5) - stepped(name, 1 - 1e-5)) / 2e-5 for name in names])
    tuning = EkfTuning({"biomass": 1.0}, uncertainty=load_config("micro-oxygen").plan().uncertainty)
    ekf = Ekf(model, nominal, start, tuning, PERIOD_H)
    ekf.step(PERIOD_H, {"inlet_oxygen": 300.0}, {})
    assert ekf.state()["covariance"] == approx((slopes @ relative @ slopes.T).ravel(), rel=1e-5, abs=1e-12)


def test_it_learns_the_uptake_rate_with_rare_biomass_samples_and_gaps_in_oxygen():
    def seen(index, readings):
        due = {"biomass": index % 60 == 0, "dissolved_oxygen": index % 100 < 80}
        return {name: value for name, value in readings.items() if due[name]}

    error, _ = oxygen_run(1440, seen, growth_rate=0.55, specific_oxygen_uptake=16)
    assert abs(error[0]) > 0.1
    assert np.sqrt(np.mean(error[-360:] ** 2)) < 0.02


@pytest.mark.parametrize("spike", [50.0, -50.0, 1e300])
def test_spikes_count_as_missing_readings(spike):
    found = read(ramp_filter(outlier_gate=4), [0.0] * 20 + [spike] * 3 + [0.1])
    missing = read(ramp_filter(outlier_gate=4), [0.0] * 20 + [math.nan] * 3 + [0.1])
    assert found.pop("outliers.level")[-5:].tolist() == [0, 1, 2, 3, 0]
    assert all(np.array_equal(values, missing[name]) for name, values in found.items())


def test_missing_readings_between_outliers_do_not_restart_the_count():
    found = read(ramp_filter(outlier_gate=4, outlier_patience=2), [0.0] * 20 + [3.0, math.nan] * 3)
    assert found["outliers.level"][20:].tolist() == [1, 1, 2, 2, 0, 0]
    assert found["estimate.level"][-2] == approx(3, abs=0.01)


@pytest.mark.parametrize("size", [1.0, 30.0, 1e4])
def test_a_real_step_of_any_size_is_believed_once_patience_runs_out(size):
    found = read(ramp_filter(outlier_gate=4), [0.0] * 200 + [size] * 100)
    assert found["estimate.level"][202] == 0
    assert found["estimate.level"][203] == approx(size, abs=0.05)
    assert found["estimate.level"][-50:] == approx(size, abs=0.05)
    assert not found["outliers.level"][-50:].any()


def test_the_uptake_rate_is_found_again_after_a_step_far_outside_the_gate():
    error, outliers = oxygen_run(1200, changes=[(3.0, {"specific_oxygen_uptake": 40.0})])
    assert outliers[:1079].max() == 0 and outliers.max() == 3
    assert np.abs(error[1090:]).max() < 0.05


def test_it_recovers_from_a_sensor_that_was_stuck_at_full_scale_for_an_hour():
    def seen(index, readings):
        return readings | {"dissolved_oxygen": 500.0} if 720 <= index < 1080 else readings

    error, outliers = oxygen_run(1440, seen)
    assert outliers.max() == 3
    assert np.abs(error[1140:]).max() < 0.05
    assert not outliers[1140:].any()
