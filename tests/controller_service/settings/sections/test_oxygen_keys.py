import re

import pytest

from controller_service.settings.loading import ConfigError
from controller_service.settings.sections.model import build_model
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from process_models.model import Model
from tests.support.bench import edited

HORIZON, AIM, PLANT = "horizon = 10", "minimise = { squared_growth_loss = 1e6 }", "options = { modes = 10 }"
LEARNED = 'parameters = ["growth_rate", '
MISTAKES = [
    ('inputs = ["inlet_oxygen"]', 'inputs = ["inlet"]', "controller.inputs: there is no movable input"),
    (HORIZON, "horizon = 0", "controller.horizon: should be greater"),
    (HORIZON, 'step = "1 s"', "controller.step: cannot be shorter"),
    ('deadline = "2 s"', 'deadline = "11 s"', "controller.deadline: cannot be longer"),
    (AIM, "", "give `track` or `minimise`"),
    (AIM, "minimise = { loss = 1 }", "minimise.loss: there is no cost"),
    (AIM, "minimise = { oxygen_profile = 1 }", "minimise.oxygen_profile: there is no cost"),
    (AIM, 'track = { dissolved_oxygen = "0 %" }', "track.dissolved_oxygen: must be above zero"),
    (AIM, 'track = { dissolved_oxygen = "1 %" }', "fallback.setpoint: remove this"),
    (HORIZON, 'moves = { biomass = "1 g/L" }', "moves.biomass: there is no input"),
    (HORIZON, 'max_move = { inlet_oxygen = "-1 %" }', "max_move.inlet_oxygen: must be above zero"),
    (HORIZON, 'soft_limits.biomass = { tolerance = "1 g/L" }', "soft_limits.biomass: give a min"),
    (HORIZON, 'solver = "fast"', "controller.solver: should be 'auto' or 'ipopt'"),
    ('setpoint = "50 %"', "", "fallback.setpoint: this key is required"),
    (LEARNED, LEARNED + '"growth", ', "estimator.parameters: there is no parameter 'growth'"),
    (LEARNED, LEARNED + '"gas_flow", ', "'gas_flow' could never change"),
    ("outlier_gate = 5", "outlier_gate = 1", "estimator.outlier_gate: should be greater"),
    ("modes = 3", "modes = 1", "model.options: modes must be from 2"),
    ("modes = 3", 'modes = "3"', "model.options.modes: should be a valid integer"),
    ("modes = 10", "mode = 10", "simulation.options.mode: there is no option"),
    ('water_solubility = "3.464 %"', 'water_solubility = "-5 %"', "independent.water_solubility: a standard deviation"),
    ('water_solubility = "-3 %"', 'water = "-3 %"', "causes.medium.water: there is no parameter"),
    (PLANT, 'model = "lumped"', "simulation.model: there is no model"),
    (PLANT, 'changes = [{ at = "1 h", parameters = { gas_flow = "-1 L/h" } }]', "changes[1].parameters.gas_flow: must"),
    ('"true.growth_loss"', '"true.loss"', "score.signal: there is no signal"),
    ('"last"', '"rms_error"', "rms_error needs a set point"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[each[2] for each in MISTAKES])
def test_a_mistake_is_refused_with_its_key(old, new, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        edited("micro-oxygen", (old, new)).plan()


def test_an_option_without_a_default_is_asked_for():
    class Sized(Model):
        def __init__(self, cells: int):
            self.cells = cells

    assert build_model(Sized, {"cells": 4}).cells == 4
    with pytest.raises(ValueError, match="options: this model needs the option 'cells'"):
        build_model(Sized, {})


def test_the_plant_can_be_another_model_and_shares_parameters_by_name():
    changes = (
        (PLANT, 'model = "lumped-microbioreactor"'),
        ("true.growth_loss", "true.biomass"),
        ('"0.5 1/h"', '"0 1/h"'),
    )
    trace = simulate(edited("micro-oxygen", *changes), Scenario(hours=0.05, noise=False, inputs={"inlet_oxygen": 100}))
    assert "true.interface_oxygen" not in trace.units
    assert trace["true.dissolved_oxygen"][-1] == pytest.approx(100 - 0.2 * 95.6495, abs=1e-3)
