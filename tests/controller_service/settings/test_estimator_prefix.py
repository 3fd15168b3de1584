"""A plug-in estimator may have a key `prefix` of its own, and dots in its signals' names."""

from importlib.metadata import EntryPoint

import pytest
from pytest import approx

from controller_service.core.estimates import chart_of
from controller_service.estimation.estimator import Estimator, EstimatorSettings
from controller_service.settings.loading import load_config, parse_config
from controller_service.settings.plugins import installed
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.summary import recipe_problem

CONFIG = """
name = "tank"
devices.bench = { driver = "simulator", period = "10 s" }
measurements.ph = { device = "bench", unit = "pH" }
simulation.constants.ph = "7 pH"
inputs.heater = { min = "0 %", max = "100 %" }
outputs.heater = { device = "bench", unit = "%", safe = "0 %" }
setpoints."wall.heat" = "7 kJ"
alarms.limits.far = { signal = "SIGNAL", deviation = "5 kJ" }
score = { signal = "SIGNAL", statistic = "rms_error" }
loops.watch = { period = "10 s", estimator = { ESTIMATOR } }
loops.heat = { period = "10 s", controller = { CONTROLLER, measurement = "SIGNAL", input = "heater", gain = "2 %/kJ" } }
"""
RECIPE = """
name = "wait"
reactor = "tank.toml"
phases = [
    { type = "wait-until", signal = "SIGNAL", within = "5 kJ", lasting = "30 s", timeout = "2 min" },
]
"""


class Constant(Estimator):
    needs = ("ph",)

    def __init__(self, name):
        self.signals = {name: "kJ"}

    def step(self, elapsed_h, applied, measured):
        return dict.fromkeys(self.signals, 3.0)

    def state(self):
        return {}

    def restore(self, state):
        pass


class Dotted(EstimatorSettings):
    def build(self, spec):
        return Constant("estimate.wall.heat")


class OwnPrefix(EstimatorSettings):
    prefix: str = "unset"

    def build(self, spec):
        return Constant(f"{self.prefix}heat")


@pytest.fixture(autouse=True)
def plug_ins(monkeypatch):
    for name in ("Dotted", "OwnPrefix"):
        entry = EntryPoint(name, f"{__name__}:{name}", "fermentd.estimators")
        monkeypatch.setitem(installed("estimator"), name, [entry])


@pytest.mark.parametrize("controller", ['type = "pid"', 'type = "proportional", form = "error", bias = "0 %"'])
@pytest.mark.parametrize(
    ("estimator", "signal"),
    [
        ('type = "Dotted"', "estimate.wall.heat"),
        ('type = "Dotted", prefix = "spare"', "estimate.spare.wall.heat"),
        ('type = "OwnPrefix", prefix = "estimate.wall."', "estimate.wall.heat"),
    ],
)
def test_only_a_declared_prefix_is_left_out_of_a_set_points_name(tmp_path, controller, estimator, signal):
    text = CONFIG.replace("ESTIMATOR", estimator).replace("CONTROLLER", controller).replace("SIGNAL", signal)
    plan = parse_config(text).plan()
    assert list(plan.schedule.references) == ["wall.heat"]
    assert (
        plan.alarms.limits["limit.far"].setpoint == plan.score.setpoint == chart_of(signal, plan.units) == "wall.heat"
    )
    (tmp_path / "tank.toml").write_text(text)
    (tmp_path / "wait.toml").write_text(RECIPE.replace("SIGNAL", signal))
    trace = simulate(load_config(tmp_path / "wait.toml"))
    assert (recipe_problem(trace), trace[signal][-1], trace["heater"][-1]) == ("", 3, approx(2 * (7 - 3)))
