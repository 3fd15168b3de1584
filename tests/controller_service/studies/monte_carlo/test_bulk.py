from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.monte_carlo.bulk.support import why_not_in_bulk
from controller_service.studies.monte_carlo.study import monte_carlo
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.bench import edited

CHEMOSTAT = """
name = "chemostat"
model.type = "variable-yield"
devices.bench = { driver = "simulator", period = "1 min" }
measurements.substrate.device = "bench"
inputs.dilution_rate = { min = "0 1/h", max = "0.4 1/h" }
outputs.dilution_rate = { device = "bench", safe = "0 1/h" }
setpoints.substrate = "3 g/L"
score = { signal = "true.substrate", statistic = "mean" }
simulation.initial.feed_substrate = "20 g/L"
[loops.feed]
period = "1 min"
estimator = { type = "ekf", measurement_noise = { substrate = "0.1 g/L" }, drift = { biomass = "0.1 g/L" } }
[loops.feed.controller]
type = "nmpc"
inputs = ["dilution_rate"]
horizon = 4
track.substrate = "0.1 g/L"
moves.dilution_rate = "0.1 1/h"
fallback = { measurement = "substrate", input = "dilution_rate", gain = "0.05 L/g/h" }
"""
THERE_AND_BACK = """
name = "tank"
model = { type = "aerated-tank", initial = { dissolved_oxygen = "40 %", gas_oxygen = "132.6 %" } }
devices.bench = { driver = "simulator", period = "0.25 s" }
measurements.dissolved_oxygen.device = "bench"
inputs.inlet_oxygen = { min = "100 %", max = "476 %", initial = "132.6 %" }
outputs.inlet_oxygen = { device = "bench", safe = "132.6 %" }
setpoints.dissolved_oxygen = "40 %"
score = { signal = "true.dissolved_oxygen", statistic = "mean" }
schedule = [
  { type = "hold", duration = "10 min" },
  { type = "transition", signal = "dissolved_oxygen", target = "90 %", duration = "1 s" },
  { type = "hold", duration = "2 min" },
  { type = "transition", signal = "dissolved_oxygen", target = "30 %", duration = "1 s" },
]
[loops.oxygen]
period = "1 min"
[loops.oxygen.controller]
type = "pid"
measurement = "dissolved_oxygen"
input = "inlet_oxygen"
gain = 0.5
integral_time = "2 min"
"""


@pytest.mark.parametrize("example", ["micro-oxygen", "micro-oxygen-pi", "yeast-2l", "yeast-2l-rig"])
def test_these_examples_are_stepped_in_bulk(example):
    assert why_not_in_bulk(load_config(example).plan()) == ""


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("[model]", "[invented.x]\ny = 1\n[model]", "invented"),
        ("[loops.biomass]", "[loops.biomass]\ninvented = 1", "loops.biomass.invented"),
        ('type = "passivity"', 'type = "passivity"\ninvented = 1', "loops.biomass.controller.invented"),
        ('type = "hold"', 'type = "hold"\ninvented = 1', "schedule.invented"),
        ('min = "0 1/h"', "min = { invented = 1 }", "inputs.dilution_rate.min.invented"),
        ('"passivity"', '"invented"', 'loops.biomass.controller.type = "invented"'),
        ('"ekf"', '"invented"', 'loops.biomass.estimator.type = "invented"'),
        ('"feed-and-harvest"', '"invented"', 'delivery.type = "invented"'),
        ('"simulator"', '"invented"', 'devices.bench.driver = "invented"'),
        ('"yeast-chemostat"', '"invented"', 'model.type = "invented"'),
        ('"0 mL/min"  #', '"keep"  #', 'outputs.feed_flow.safe = "keep"'),
    ],
)
def test_what_bulk_stepping_has_never_heard_of_is_left_to_the_runtime(old, new, reason):
    plan = load_config("yeast-2l").plan()
    assert why_not_in_bulk(replace(plan, config_text=plan.config_text.replace(old, new))) == reason


def test_a_study_says_why_it_goes_through_the_runtime():
    notes = []
    monte_carlo([edited("yeast-2l", append='lag.biomass = "2 min"')], 1, hours=0.01, tell=notes.append)
    assert [each.endswith("does not support: simulation.lag") for each in notes] == [True]


@pytest.mark.parametrize(
    ("config", "hours", "event"),
    [
        pytest.param(lambda: parse_config(CHEMOSTAT), 3, "run", id="a feed that the controller does not know"),
        pytest.param(
            lambda: edited("yeast-2l", ('period = "1 s"', 'period = "10 s"'), append='initial.substrate = "6 g/L"'),
            0.5,
            "feed-check",
            id="the feed check",
        ),
        pytest.param(lambda: parse_config(THERE_AND_BACK), 0.3, "warning", id="a leap and back"),
    ],
)
def test_a_study_gives_what_simulate_gives(config, hours, event):
    config = config()
    assert why_not_in_bulk(config.plan()) == ""
    [outcome] = monte_carlo([config], 1, hours=hours)
    trace = simulate(config, Scenario(hours, outcome.draws[0].seed, plant=outcome.draws[0].parameters))
    values = trace[outcome.score.signal]
    if outcome.score.statistic == "rms_error":
        expected = np.sqrt(np.mean((values - trace["setpoint.biomass"]) ** 2))
    else:
        expected = values[-1] if outcome.score.statistic == "last" else values.mean()
    assert outcome.scores[0] == approx(expected, rel=1e-6)
    assert event in {each.kind for each in trace.events}
