"""A reactor whose loops have models of their own."""

import json
import math
from importlib.metadata import EntryPoint

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from controller_service.cli.app import app
from controller_service.control.controller import Controller, ControllerSettings, Decision
from controller_service.core.estimates import LoopNames, chart_of
from controller_service.settings.loading import ConfigError, load_config, parse_config
from controller_service.settings.plugins import installed
from controller_service.settings.warnings import connection_warnings
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from process_models.model import Model, Variable
from simulator.plants import build_plants
from tests.support.control.two_models import two_models

AS_THE_EXAMPLES = """noise = { biomass = "0.01 g/L", dissolved_oxygen = "0.3 %" }
[[simulation.changes]]
at = "5 min"
parameters = { oxygen.oxygen_uptake_rate = "48 mmol/L/h" }"""

HEAT = """
[measurements.heat]
device = "bench"

[loops.heat]
period = "10 s"
model.type = "heat"
estimator = { type = "ekf", prefix = "heat", measurement_noise = { heat = "1 kJ" } }
"""


class Heat(Model):
    """It shares an input with the yeast's state, and a parameter's name with the yeast's parameter."""

    states = (Variable("heat", "kJ"),)
    inputs = (Variable("biomass", "g/L"),)
    parameters = (Variable("half_saturation", "", 2.0),)

    def rates(self, at):
        return {"heat": at["half_saturation"] * at["biomass"]}


class HeatInMilligrams(Heat):
    inputs = (Variable("biomass", "mg/L"),)


class Holding(Controller):
    needs = ()

    def __init__(self, moved, value):
        self.inputs, self.signals, self._value = (moved,), {"effort": ""}, value

    def step(self, cycle):
        return Decision({self.inputs[0]: self._value}, {"effort": self._value})

    def engage(self, cycle):
        pass

    def state(self):
        return {}

    def restore(self, state):
        pass


class HoldingSettings(ControllerSettings):
    input: str
    value: float

    def build(self, spec):
        return Holding(self.input, self.value)


@pytest.fixture(autouse=True)
def plug_ins(monkeypatch):
    parts = {"heat": "Heat", "heat-mg": "HeatInMilligrams", "holding": "HoldingSettings"}
    for name, target in parts.items():
        kind = "controller" if name == "holding" else "model"
        monkeypatch.setitem(installed(kind), name, [EntryPoint(name, f"{__name__}:{target}", f"fermentd.{kind}s")])


def with_heat(more=""):
    return parse_config(two_models(simulation=more) + HEAT)


@pytest.mark.parametrize("shared", [True, False])
def test_each_loop_does_what_it_does_alone(shared):
    scenario = Scenario(hours=0.12)
    both = simulate(parse_config(two_models(shared=shared, simulation=AS_THE_EXAMPLES)), scenario)
    yeast, tank = (simulate(load_config(name), scenario) for name in ("yeast-2l", "tank-oxygen"))
    for name in ("dilution_rate", "estimate.substrate", "true.biomass"):
        assert both[name][::2] == approx(yeast[name], rel=1e-6), name
    for name in ("inlet_oxygen", "true.dissolved_oxygen", "true.oxygen_uptake_rate", "fallback.inlet_oxygen"):
        assert both[name] == approx(tank[name], rel=1e-6), name
    assert both["estimate.oxygen.oxygen_uptake_rate"] == approx(tank["estimate.oxygen_uptake_rate"], rel=1e-6)


def test_an_input_follows_the_state_of_that_name_in_the_plant_and_in_the_estimator():
    """With no feed and plenty of substrate the yeast grows exponentially, and the heat is twice its integral."""
    config = with_heat('parameters = { half_saturation = "0.001 g/L" }\ninitial = { substrate = "9 g/L" }')
    trace = simulate(config, Scenario(hours=0.1, inputs={"dilution_rate": 0}))
    rate = 0.1847 * 2.966
    expected = 2 * 1.61 * math.expm1(rate * 0.1) / rate
    assert trace["true.heat"][-1] == approx(expected, rel=1e-3)
    assert trace["estimate.heat.heat"][-1] == approx(expected, rel=2e-3)  # it trusts its model, and not its sensor


def test_a_name_in_full_reaches_one_model():
    plan, _ = Scenario(plant={"heat.half_saturation": 3, "oxygen.kla": 90}, initial={"heat.heat": 5}).plan(with_heat())
    parameters = plan.simulation.parameters
    assert (parameters["half_saturation"], parameters["heat.half_saturation"], parameters["kla"]) == (0.7, 3, 90)
    assert plan.simulation.initial["heat"] == plan.loops["heat"].initial["heat"] == 5
    assert plan.loops["oxygen"].parameters["kla"] == 180


def beside_the_micro_reactor(simulation=""):
    """Its model has a `biomass` too. It comes first, as `[model]`."""
    text = two_models(shared=False, simulation=simulation)
    start, end = text.index("[loops.oxygen.model]"), text.index("[devices.gas]")
    loop, after = text.index("[loops.oxygen.estimator]"), text.index("[simulation]")
    pid = 'controller = { type = "pid", measurement = "dissolved_oxygen", input = "inlet_oxygen", gain = 0.1 }\n'
    return parse_config(
        text[:start] + '[model]\ntype = "lumped-microbioreactor"\n' + text[end:loop] + pid + text[after:]
    )


def test_a_sensor_reads_the_model_of_the_loop_that_controls_it():
    trace = simulate(beside_the_micro_reactor(), Scenario(hours=0.02))
    assert trace["biomass"][-1] == approx(1.61, abs=1e-3)
    assert trace["true.model.biomass"][-1] == approx(math.exp(0.5 * 0.02), rel=1e-3)


@pytest.mark.parametrize(("written", "expected"), [("biomass", (0.4, 0.4)), ("model.biomass", (1.61, 0.4))])
def test_a_plain_start_value_reaches_every_model_that_has_the_state(written, expected):
    by_key = beside_the_micro_reactor(f'initial.{written} = "0.4 g/L"').plan()
    by_option, _ = Scenario(initial={written: 0.4}).plan(beside_the_micro_reactor())
    for plan in (by_key, by_option):
        assert (plan.simulation.initial["biomass"], plan.simulation.initial["model.biomass"]) == expected


def test_an_inoculation_leaves_the_other_models_alone():
    plan = parse_config(two_models()).plan()
    plant = build_plants(plan.simulation.model, plan.simulation.parameters, plan.simulation.initial)
    plant.set_inputs({"inlet_oxygen": 200.0})
    plant.advance_to(0.2)
    plant.replace_culture({"biomass": 0.1})
    assert plant.value("biomass") == 0.1
    assert plant.value("dissolved_oxygen") == approx(200 - 100 * 35 / 0.21 / 180)
    assert plan.loops["biomass"].build_estimator({"biomass": 0.1})
    assert plan.loops["oxygen"].build_estimator({"biomass": 0.1}) is None


def test_a_stated_plant_stands_for_the_models_that_it_covers():
    text = two_models(shared=False, simulation='model = "haldane-chemostat"').replace("2.966 1/h", "3.3 1/h")
    simulation = parse_config(text).plan().simulation
    assert [type(each).__name__ for each in simulation.model.parts.values()] == ["HaldaneChemostat", "AeratedTank"]
    assert simulation.parameters["max_uptake_rate"] == 3.3


def test_two_estimators_of_one_model_need_a_prefix():
    second = '[loops.spare]\nperiod = "10 s"\nestimator = { type = "ekf", measurement_noise.biomass = "0.1 g/L" }\n'
    with pytest.raises(ConfigError, match=r"loops.spare.estimator: .*loop 'biomass'; add prefix = \"spare\""):
        parse_config(two_models() + second).plan()
    units = parse_config(two_models() + second.replace('"ekf",', '"ekf", prefix = "spare",')).plan().units
    assert chart_of("estimate.spare.substrate", units) == "spare.substrate"
    assert chart_of("estimate.oxygen.gas_oxygen", units) == "gas_oxygen"


def test_a_loop_never_takes_another_loops_estimate_for_its_own():
    names = LoopNames({"estimate.biomass": "estimate.oxygen.biomass"})
    assert names.seen({"estimate.biomass": 1.0}) == {}
    assert names.seen({"estimate.biomass": 1.0, "estimate.oxygen.biomass": 2.0})["estimate.biomass"] == 2.0
    learning = 'type = "ekf"\nparameters = ["half_saturation"]\ninitial_uncertainty.half_saturation = "0.1 g/L"\n'
    text = two_models().replace('type = "ekf"\n', learning, 1).replace("initial_uncertainty = { biomass", "# ") + HEAT
    loops, learned = parse_config(text).plan().loops, {"estimate.half_saturation": 0.7}
    assert (loops["biomass"].names.seen(learned), loops["heat"].names.seen(learned)) == (learned, {})


def test_another_loop_names_an_estimate_in_full():
    text = two_models()
    nmpc = text[text.index("[loops.oxygen.controller]") : text.index("[simulation]")]
    pid = """[loops.gas]
period = "5 s"
[loops.gas.controller]
type = "pid"
measurement = "estimate.oxygen.gas_oxygen"
input = "inlet_oxygen"
gain = 0.3
integral_time = "10 s"
"""
    text = text.replace(nmpc, pid).replace('dissolved_oxygen = { value = "40 %"', 'gas_oxygen = "150 %" #')
    assert simulate(parse_config(text), Scenario(hours=0.1))["true.gas_oxygen"][-1] == approx(150, abs=0.5)


def test_two_controllers_may_report_signals_of_one_name():
    text = two_models()
    for start, end, keys in (
        ('type = "passivity"', "# Estimates substrate", 'input = "dilution_rate"\nvalue = 0.2'),
        ('type = "nmpc"', "[simulation]", 'input = "inlet_oxygen"\nvalue = 150.0'),
        ("[setpoints]", "# The simulated plant", ""),
    ):
        text = text[: text.index(start)] + (keys and f'type = "holding"\n{keys}\n') + text[text.index(end) :]
    trace = simulate(parse_config(text), Scenario(hours=0.01))
    assert (trace["effort"][-1], trace["oxygen.effort"][-1]) == (0.2, 150)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'model.type = "heat"',
            'model.type = "heat-mg"',
            r"loops.heat.model: .*'biomass' in mg/L, but \[model\] in g/L",
        ),
        ('kla = "180 1/h"', 'kl = "180 1/h"', "loops.oxygen.model.parameters.kl: .*did you mean 'kla'"),
        ('gas_oxygen = "132.6 %"', 'inlet_oxygen = "132.6 %"', "loops.oxygen.model.initial.inlet_oxygen: this input"),
        ('prefix = "oxygen"', 'prefix = "a.b"', "loops.oxygen.estimator.prefix: 'a.b' cannot be a name"),
        (
            "\n[simulation]\n",
            '\n[simulation]\nparameters.heat.kla = "1 1/h"\n',
            "simulation.parameters.heat.kla: there",
        ),
    ],
)
def test_a_mistake_is_blamed_on_its_key(old, new, message):
    with pytest.raises(ConfigError, match=message):
        parse_config((two_models() + HEAT).replace(old, new)).plan()


def test_an_input_that_is_connected_to_nothing_gets_a_warning():
    def warnings(text):
        config = parse_config(text)
        return list(connection_warnings(config.file, config.plan()))

    alone = load_config("tank-oxygen").text + HEAT
    [warning] = warnings(alone)
    assert warning.startswith("The input biomass of [loops.heat.model] is connected to nothing")
    assert not warnings(alone + 'model.initial.biomass = "2 g/L"\n')
    assert not warnings(two_models() + HEAT)


def test_analyze_and_fit_take_the_model_of_the_loop_that_is_named(tmp_path):
    config, data = tmp_path / "both.toml", tmp_path / "step.csv"
    config.write_text(two_models(shared=False), encoding="utf-8")

    def command(*arguments):
        return CliRunner().invoke(app, [str(each) for each in arguments])

    assert "--loop biomass or --loop oxygen" in str(command("analyze", config).exception)
    assert "dissolved_oxygen 40.007 %" in command("analyze", config, "--loop", "oxygen").output  # 132.6 − OUR / kLa C*
    noise = np.random.default_rng(0).normal(0, 0.1, 60)
    rows = "".join(f"{index / 360},{132.6 - 100 * 28 / 0.21 / 180 + each}\n" for index, each in enumerate(noise))
    data.write_text(f"time_h,dissolved_oxygen\n{rows}", encoding="utf-8")
    options = "--loop", "oxygen", "--parameter", "oxygen_uptake_rate", "--input", "inlet_oxygen=132.6", "--json"
    fitted = json.loads(command("fit", config, data, *options).stdout)
    assert fitted["parameters"]["oxygen_uptake_rate"]["value"] == approx(28, rel=2e-3)
    assert fitted["snippet"].startswith("[loops.oxygen.model.parameters]")
