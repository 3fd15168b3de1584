import json

import numpy as np
import pytest
from pytest import approx

from controller_service.estimation.oscillation.detector import OscillationDetector
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.bench import edited

STEP_H = 0.01
WATCH = '[loops.watch]\nperiod = "1 min"\nestimator = { type = "oscillation", measurement = "biomass" }\n'


def watch(signal, hours, noise=0.0, seed=0):
    """Return period, amplitude and growth at each step, and the detector."""
    time_h, detector = np.arange(0, hours, STEP_H), OscillationDetector("y", "g/L")
    values = signal(time_h) + noise * np.random.default_rng(seed).standard_normal(time_h.size)
    return np.array([list(detector.step(STEP_H, {}, {"y": each}).values()) for each in values.tolist()]), detector


@pytest.mark.parametrize(("growth", "word"), [(0.1, "growing"), (0.0, "steady"), (-0.1, "decaying")])
def test_period_amplitude_and_growth_of_a_clean_swing(growth, word):
    found, detector = watch(lambda t: 5 + 0.3 * np.exp(growth * (t - 9.5)) * np.sin(2 * np.pi * t / 1.227), 10)
    assert found[-1] == approx([1.227, 0.3, growth], rel=0.04, abs=0.005)
    assert word in detector.diagnose()["oscillation"]


def test_a_slow_swing_is_found_under_noise_as_large_as_itself():
    found, _ = watch(lambda t: 5 + 0.2 * np.sin(2 * np.pi * t / 20), 120, noise=0.2)
    assert found[-1, :2] == approx([20, 0.2], rel=0.2)


def test_it_ends_when_the_swing_does_and_survives_a_restart():
    found, detector = watch(lambda t: 5 + (t < 6) * np.sin(2 * np.pi * t), 6.5)
    restarted = OscillationDetector("y")
    restarted.restore(json.loads(json.dumps(detector.state())))
    periods = [restarted.step(STEP_H, {}, {"y": 5.0})["oscillation_period.y"] for _ in range(500)]
    assert (found[-1, 0], periods[0], periods[-1]) == (approx(1, rel=0.05), approx(1, rel=0.05), 0)


def spikes(time_h):
    return 5 + 3.0 * (np.round(time_h / STEP_H) % 50 == 0)


def wandering(time_h):
    return 5 + np.cumsum(np.random.default_rng(1).normal(0, 0.005, time_h.size))


@pytest.mark.parametrize(
    "signal", [lambda t: 5 + 0 * t, lambda t: 5 + np.tanh(t - 50) - np.tanh(t - 90), spikes, wandering]
)
def test_noise_moves_spikes_and_drift_are_no_oscillation(signal):
    assert not watch(signal, 200, noise=0.05)[0].any()


def test_a_schedule_of_regular_transitions_is_no_oscillation():
    again = "".join(
        f'[[schedule]]\ntype = "transition"\nsignal = "biomass"\ntarget = "{target} g/L"\nduration = "2 h"\n'
        for target in (1.68, 1.58) * 5
    )
    config = edited("yeast-2l-rig", ('period = "1 s"', 'period = "1 min"'), ('"10 s"', '"1 min"'), append=WATCH + again)
    trace = simulate(config, Scenario())
    assert np.ptp(trace["true.biomass"]) > 0.09
    assert not trace["oscillation_period.biomass"].any()


def test_a_cultures_own_cycle_raises_the_alarm_with_its_period():
    trace = simulate(edited("zymomonas", ('"15 min"', '"1 h"')), Scenario(2000, inputs={"dilution_rate": 0.06}))
    [period] = (trace[name][-1] for name in trace.units if name.startswith("oscillation_period"))
    assert period == approx(64.01, rel=0.02)
    assert [event.details["alarm"] for event in trace.events if event.kind == "alarm"] == ["oscillation.feed"]
