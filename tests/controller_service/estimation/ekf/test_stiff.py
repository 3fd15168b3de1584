import math

import casadi
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from controller_service.estimation.ekf.equations import EkfTuning
from controller_service.estimation.ekf.filter import Ekf
from controller_service.estimation.ekf.jumps import JumpEkf
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from process_models.model import Model, Variable
from process_models.uncertainty import Uncertainty
from tests.support.common import outside_data
from tests.support.models.monod import MODEL, Culture, batch, feed_steps, wrong_start

CULTURES = [(Culture(0.001, 100, 600), 6), (Culture(0.01, 10, 60), 2), (Culture(0.001, 100, 1), 0.05)]


@pytest.mark.parametrize(("culture", "hours"), CULTURES, ids=["10 min", "1 min", "1 s"])
def test_it_finds_the_growth_rate_through_steps_of_the_feed(culture, hours):
    errors, _ = feed_steps(culture, hours)
    assert errors.max() < 0.02


@pytest.mark.parametrize("run", [wrong_start, batch])
@pytest.mark.parametrize("culture", [Culture(0.001, 100, 600), Culture(0.03, 10, 60)], ids=["10 min", "1 min"])
def test_while_it_cannot_know_whether_substrate_is_left_its_band_says_so(run, culture):
    errors, bands = run(culture, 3)
    assert errors[-errors.size // 3 :].max() < 0.002
    assert bands.max() <= 0.6
    assert (errors < np.maximum(0.02, 4 * bands)).all()


class Lags(Model):
    states = (Variable("fast", "", low=-math.inf), Variable("slow", "", low=-math.inf))
    parameters = (Variable("source", "", 1.0),)

    def __init__(self, speed):
        self.speed = speed

    def rates(self, at):
        return {"fast": self.speed * (at["source"] - at["fast"]), "slow": at["fast"] - at["slow"] / 48}


@pytest.mark.parametrize(("speed", "hours"), [(300.0, 0.02), (3.6e6, 1 / 3600), (3.6e6, 24.0)])
def test_noise_passes_through_time_constants_from_milliseconds_to_days(speed, hours):
    tuning = EkfTuning({"slow": 0.1}, {"fast": 1.0, "slow": 0.001}, {"fast": 30.0, "slow": 0.01})
    ekf = Ekf(Lags(speed), {"source": 0.0}, {"fast": 1.0, "slow": 1.0}, tuning, hours)
    ekf.step(hours, {}, {})
    slopes = np.array([[-speed, 0], [1, -1 / 48]])
    transition, settled = expm(slopes * hours), solve_continuous_lyapunov(slopes, -np.diag([900, 1e-4]))
    covariance = settled + transition @ (np.diag([1, 1e-6]) - settled) @ transition.T
    assert ekf.state()["mean"] == pytest.approx(transition @ [1, 1], rel=1e-4)
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert np.reshape(ekf.state()["covariance"], (2, 2)) / scale == pytest.approx(covariance / scale, abs=0.01)


def test_a_fast_state_is_as_uncertain_as_the_parameter_that_it_follows():
    learned = EkfTuning({"slow": 0.1}, {"source": 0.3}, {"source": 0.4}, ("source",))
    uncertain = EkfTuning({"slow": 0.1}, uncertainty=Uncertainty(({"source": 0.25},)))
    for tuning in (learned, uncertain):
        found = Ekf(Lags(1e5), {"source": 2.0}, {}, tuning, 1.0).step(1.0, {}, {})
        assert [found["estimate.fast"], found["estimate_sd.fast"]] == pytest.approx([2, 0.5], rel=1e-3)


def test_a_new_bottle_is_found_in_a_stiff_culture():
    culture, richer = Culture(0.001, 10, 120), Culture(0.001, 12, 120)
    doubts = {"feed_substrate": 0.01}
    tuning = EkfTuning({"biomass": 0.02}, doubts, doubts, ("feed_substrate",), jumps={"feed_substrate": 4.0})
    start = {"biomass": 10.0, "substrate": 0.0005}
    ekf = JumpEkf(MODEL, culture.parameters, start, tuning, culture.period_h)
    for biomass in [10.0] * 5 + list(richer.solve(culture.steady, 0.2, culture.period_h * np.arange(1, 21))[:, 0]):
        found = ekf.step(culture.period_h, {"dilution_rate": 0.2}, {"biomass": biomass})
    assert found["estimate.feed_substrate"] == pytest.approx(24, abs=0.3)


def test_a_prediction_that_fails_names_its_cause_and_changes_nothing():
    class Chattering(Model):
        states = (Variable("level", "", 0.5),)

        def rates(self, at):
            return {"level": casadi.if_else(at["level"] > 0, -1, 1)}

    ekf = Ekf(Chattering(), {}, {}, EkfTuning({"level": 0.1}), 0.6)
    before = ekf.state()
    with pytest.raises(ArithmeticError, match="cannot be integrated accurately where 'level'"):
        ekf.step(0.6, {}, {"level": 0.0})
    assert ekf.state() == before


TURBIDOSTAT = """
[loops.feed.controller]
type = "feeding-law"
law = "turbidostat-2"
gain = 1
[setpoints]
biomass = "9.9975 g/L"
"""


@pytest.mark.parametrize("more", ["", TURBIDOSTAT], ids=["open loop", "turbidostat-2"])
def test_a_glucose_limited_chemostat_is_estimated_and_fed_steadily(tmp_path, more):
    (path := tmp_path / "stiff.toml").write_text(outside_data("stiff-chemostat.toml").read_text() + more)
    trace = simulate(load_config(path))
    assert trace["estimate.growth_rate"] == pytest.approx(0.2, abs=0.005)
    assert trace["dilution_rate"][6:] == pytest.approx(0.2, abs=0.01)
    assert (np.abs(trace["estimate.growth_rate"] - trace["true.growth_rate"]) < 0.005)[6:].all()
    assert not [event for event in trace.events if event.kind == "alarm"]


FAILING = """
name = "failing"
volume = "2 L"
[model]
type = "equations"
initial = { level = "0.11 g/L" }
rates = { level = "'-1 g/L/h' if level > '0 g/L' else '1 g/L/h'" }
[devices.bench]
driver = "simulator"
period = "1 min"
[measurements.level]
device = "bench"
[loops.watch]
period = "1 min"
estimator = { type = "ekf", measurement_noise = { level = "0.02 g/L" } }
[simulation]
duration = "0.15 h"
initial = { level = "5 g/L" }
"""


def test_a_failed_prediction_is_an_alarm_with_its_cause_and_no_estimate(tmp_path):
    (path := tmp_path / "failing.toml").write_text(FAILING)
    trace = simulate(load_config(path))
    [alarm] = [event for event in trace.events if event.kind == "alarm"]
    assert alarm.details["alarm"] == "estimator.watch"
    assert "'level'" in alarm.message and "its rate keeps switching" in alarm.message
    assert np.isnan(trace["estimate.level"][7])
