"""Fed-batches that grow stiff, under the EKF and NMPC. They are judged by the plant."""

from importlib.metadata import EntryPoint

import numpy as np
from pytest import approx

from controller_service.settings.loading import load_config, parse_config
from controller_service.settings.plugins import installed
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from process_models.integration.integrator import Integrator

PLUG_IN = """
name = "plug-in"
model = { type = "fed-batch", initial = { biomass = "20 g/L", glucose = "2 g/L" } }
devices.bench = { driver = "simulator", period = "3 min" }
measurements.biomass.device = "bench"
inputs.feed_flow = { min = "0 L/h", max = "0.2 L/h" }
outputs.feed_flow = { device = "bench", safe = "0 L/h" }
setpoints.growth_rate = "0.25 1/h"
simulation = { duration = "4.5 h", noise = { biomass = "0.1 g/L" } }

[loops.growth]
period = "3 min"
handover = "3 min"

[loops.growth.estimator]
type = "ekf"
measurement_noise = { biomass = "0.1 g/L" }
initial_uncertainty = { biomass = "0.5 g/L", glucose = "0.2 g/L" }
drift = { biomass = "0.05 g/L", glucose = "0.05 g/L" }

[loops.growth.controller]
type = "nmpc"
inputs = ["feed_flow"]
horizon = 3
track = { growth_rate = "0.005 1/h" }
fallback = { measurement = "estimate.growth_rate", input = "feed_flow", gain = "0.01 L", integral_time = "3 min" }
"""


def alarms(trace):
    return [event.message for event in trace.events if event.kind == "alarm"]


def test_the_example_holds_its_growth_rate_up_to_50_grams_a_litre():
    trace = simulate(load_config("ecoli-fed-batch"), Scenario())
    assert trace["true.biomass"][-1] > 50
    assert trace["true.growth_rate"] == approx(0.2, rel=0.1)
    assert not trace["solver_status.feed_flow"].any() and not alarms(trace)
    acetate, time_h = trace["true.acetate"], trace["time_h"]
    assert acetate[(time_h > 2) & (time_h < 8)].max() < 0.01  # what the batch left was used again
    assert acetate.max() == approx(1.5, abs=0.15)
    assert trace["true.product"][time_h < 8].max() < 1e-9 and trace["true.product"][-1] > 2


def test_a_python_model_is_fed_past_the_density_at_which_it_turns_stiff(monkeypatch):
    entry = EntryPoint("fed-batch", "tests.support.control.stiff:FedBatch", "fermentd.models")
    monkeypatch.setitem(installed("model"), "fed-batch", [entry])
    trace = simulate(parse_config(PLUG_IN), Scenario())
    fed = trace["time_h"] > 0.5
    assert trace["true.biomass"][-1] > 50
    assert trace["true.growth_rate"][fed] == approx(0.25, rel=0.05)
    assert trace["estimate.glucose"][fed] == approx(trace["true.glucose"][fed], abs=0.001)
    assert not trace["solver_status.feed_flow"].any() and not alarms(trace)


def test_overflow_starts_as_well_from_a_trace_of_acetate_as_from_none():
    plan, flows = load_config("ecoli-fed-batch").plan(), [0.5016, 0.2692]
    integrator = Integrator(plan.model, plan.parameters | {"half_saturation": 30.0})
    for glucose in np.linspace(0.0169, 0.0171, 200):
        none, trace = ([24.1228, glucose, acetate, 0.067, 0.3637, 1.3182] for acetate in (0, 1e-126))
        assert integrator.advance(trace, flows, 1 / 120) == approx(integrator.advance(none, flows, 1 / 120), rel=1e-3)
