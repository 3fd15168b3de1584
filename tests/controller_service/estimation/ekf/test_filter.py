import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from controller_service.estimation.ekf.equations import EkfTuning
from controller_service.estimation.ekf.filter import Ekf
from controller_service.settings.loading import load_config
from process_models.model import Model, Variable

PERIOD_H = 0.05


class Tanks(Model):
    states = (Variable("a", "", 1.0, low=-math.inf), Variable("b", "", low=-math.inf))
    inputs = (Variable("u", ""),)
    outputs = (Variable("total", ""),)

    def rates(self, at):
        return {"a": at["u"] - at["a"], "b": at["a"] - 0.5 * at["b"]}

    def derive(self, at):
        return {"total": at["a"] + at["b"]}


def tanks_filter():
    tuning = EkfTuning({"b": 0.1, "total": 0.2}, {"a": 1.0, "b": 0.5}, {"a": 0.3, "b": 0.1})
    return Ekf(Tanks(), {}, {}, tuning, PERIOD_H)


def yeast_filter():
    return load_config("yeast-2l").plan().loops["biomass"].estimator


@pytest.mark.parametrize("presence", [1.0, 0.5, 0.0], ids=["all measured", "some missing", "all missing"])
def test_on_a_linear_model_it_is_the_kalman_filter(presence):
    step = expm(PERIOD_H * np.array([[-1, 0, 1], [1, -0.5, 0], [0, 0, 0]]))
    transition, effect = step[:2, :2], step[:2, 2]
    rows = np.array([[1.0, 0], [0, 1], [1, 1]])  # a, b, total
    mean, covariance = np.array([1.0, 0.0]), np.diag([1.0, 0.25])
    ekf, random = tanks_filter(), np.random.default_rng(0)
    for _ in range(100):
        applied, readings, present = random.normal(), random.normal(size=2), random.random(2) < presence
        mean = transition @ mean + effect * applied
        covariance = transition @ covariance @ transition.T + PERIOD_H * np.diag([0.09, 0.01])
        seen, noise = rows[1:][present], np.diag(np.array([0.01, 0.04])[present])
        gain = covariance @ seen.T @ np.linalg.inv(seen @ covariance @ seen.T + noise)
        mean, covariance = mean + gain @ (readings[present] - seen @ mean), covariance - gain @ seen @ covariance
        measured = {name: readings[index] for index, name in enumerate(("b", "total")) if present[index]}
        found = ekf.step(PERIOD_H, {"u": applied}, measured)
        assert [found[f"estimate.{name}"] for name in ("a", "b", "total")] == pytest.approx(rows @ mean, abs=1e-8)
        deviations = np.sqrt(np.diag(rows @ covariance @ rows.T))
        assert [found[f"estimate_sd.{name}"] for name in ("a", "b", "total")] == pytest.approx(deviations, abs=1e-8)


def test_a_long_gap_is_predicted_as_accurately_as_short_ones():
    assert tanks_filter().step(3.0, {"u": 0.0}, {})["estimate.a"] == pytest.approx(math.exp(-3), rel=1e-8)


def test_it_finds_substrate_and_growth_rate_from_noisy_biomass_and_a_wrong_start():
    def growth(substrate):
        return 0.1847 * 2.966 * substrate / (0.7 + substrate)

    def change(_, state):
        biomass, substrate = state
        return [(growth(substrate) - 0.3) * biomass, 0.3 * (9.2 - substrate) - growth(substrate) * biomass / 0.1847]

    times = np.arange(1, 721) / 360
    biomass, substrate = solve_ivp(change, (0, 2), [1.5, 0.1], t_eval=times, rtol=1e-9, atol=1e-12).y
    ekf, readings = yeast_filter(), biomass + np.random.default_rng(0).normal(0, 0.0032, times.size)
    found = [ekf.step(1 / 360, {"dilution_rate": 0.3}, {"biomass": reading}) for reading in readings]
    for name, truth, most in (("substrate", substrate, 0.03), ("growth_rate", growth(substrate), 0.006)):
        errors = (np.array([each[f"estimate.{name}"] for each in found]) - truth)[180:]
        assert np.sqrt(np.mean(errors**2)) < most
        assert np.all(np.abs(errors) < [3 * each[f"estimate_sd.{name}"] for each in found[180:]])


def test_an_estimate_stays_physical_whatever_is_read():
    ekf = yeast_filter()
    found = [ekf.step(1 / 360, {"dilution_rate": 0.2}, {"biomass": reading}) for reading in [1.6] * 5 + [-5.0] * 20]
    assert min(min(each.values()) for each in found) == 0


def test_a_step_that_is_not_finite_raises_and_changes_nothing():
    ekf = tanks_filter()
    before = ekf.state()
    with pytest.raises(ArithmeticError):
        ekf.step(PERIOD_H, {"u": math.nan}, {"b": 1.0})
    assert ekf.state() == before


def test_it_carries_on_the_same_from_a_state_saved_as_json():
    original, copy = tanks_filter(), tanks_filter()
    original.step(PERIOD_H, {"u": 1.0}, {"b": 0.7})
    copy.restore(json.loads(json.dumps(original.state(), allow_nan=False)))
    assert copy.step(PERIOD_H, {"u": 0.0}, {"total": 2.0}) == original.step(PERIOD_H, {"u": 0.0}, {"total": 2.0})
