"""A model typed as equations: what it computes, and what `check` says of its author's slips."""

import csv
import math
import pickle
import re
from pathlib import Path

import casadi
import numpy as np
import pytest
from pytest import approx

from controller_service.control.chemostat.feedforward import ChemostatFeedforward
from controller_service.control.chemostat.learned import LearnedChemostat
from controller_service.core.formulas import parse
from controller_service.core.formulas.symbolic import on_symbols
from controller_service.loop_spec import Limits
from controller_service.settings.loading import load_config, parse_config
from process_models.chemostat import Chemostat
from process_models.reuse import reused
from tests.support.models.equations import retyped

NO_CONTROLLER = (re.search(r"\[loops.biomass.controller\].*?\n\n", retyped(), re.S)[0], "")
UNSCHEDULED = (re.search(r"\[setpoints\].*(?=# The simulated plant. Add)", retyped(), re.S)[0], "")


def plan_of(*replacements, append=""):
    return parse_config(retyped("yeast-2l", NO_CONTROLLER, UNSCHEDULED, *replacements, append=append)).plan()


def with_state(value):
    return "[model.initial]", f"[model.initial]\nx = {value}"


@pytest.mark.parametrize(
    ("value", "rate", "per_hour", "low"),
    [
        ('"2 L"', "0", 0, 0),
        ('"0 h"', "1", 1, -math.inf),
        ('"7 pH"', "\"(6 - x) / '30 min'\"", -2, 0),
        ('"86 degF"', "\"('20 degC' - x) / '1 h'\"", -18, -math.inf),
        ('"-5 degC"', "\"'1 K/min'\"", 60, -math.inf),
        ('"100 mV"', "\"-x / '1 s'\"", -360_000, -math.inf),
        ('"40 %"', "\"'1 1/min' * ('100 %' - x)\"", 3600, 0),
        ('"1 mmol/L"', "\"biomass / '161 g/mol' / '1 d'\"", 10 / 24, 0),
        ('{ value = "1 g/L", min = "-500 mg/L" }', "\"'1 mg/L/s'\"", 3.6, -0.5),
    ],
)
def test_a_rate_is_converted_to_its_states_unit_per_hour(value, rate, per_hour, low):
    plan = plan_of(with_state(value), append=f"x = {rate}")

    assert plan.model.rates({**plan.parameters, **plan.initial})["x"] == approx(per_hour)
    assert plan.model.states[0].low == low


def test_an_input_has_its_deliverys_unit_however_its_limits_are_written():
    plan = plan_of(('max = "0.5 1/h"', 'max = "12 1/d"\ninitial = "6 1/d"'), ("0.4831618841364375", "0"))

    assert plan.model.rates({**plan.parameters, **plan.initial})["biomass"] == approx(-0.25 * 1610)


@pytest.mark.parametrize(
    ("text", "x", "value", "slope"),
    [
        ("sqrt(x)", 0, 0, 0),
        ("sqrt(x)", -1e-9, 0, 0),
        ("sqrt(x)", 4, 2, 0.25),
        ("x**n / (1 + x**n)", 0, 0, 0),
        ("x**(2 * n)", -2, -8, 12),
        ("1 / x if x > 0 else 3 * x", 0, 0, 3),
        ("x if x < 1 else (log(x) if x > 0 else exp(1 / x))", 0, 0, 1),
        ("min(x, 1) + max(x, 0) + abs(x)", 2, 5, 2),
    ],
)
def test_slopes_are_finite_where_a_culture_sits(text, x, value, slope):
    symbols = casadi.SX.sym("at", 2)
    formula = parse(text).bind({"x": "", "n": ""})
    result = on_symbols(formula.expression, {"x": symbols[0], "n": symbols[1]})
    wanted = [result, casadi.gradient(result, symbols), casadi.hessian(result, symbols)[0]]
    found, gradient, hessian = (each.full() for each in casadi.Function("f", [symbols], wanted)([x, 1.5]))

    assert (found.item(), gradient[0, 0]) == approx((value, slope))
    assert np.isfinite([*gradient.ravel(), *hessian.ravel()]).all()
    assert on_symbols(formula.expression, {"x": float(x), "n": 1.5}) == approx(value)


SLIPS = [
    ("700 mg/L", "3.9 mmol/L", r"outputs.uptake.formula: at character 31, .*mmol/L does not go with mg/mL"),
    ("700 mg/L", "700 mgg/L", "parameters.half_saturation: 'mgg/L' is not a known unit"),
    (') * biomass"', ')"', "rates.biomass: the formula gives 1/d, but biomass is in mg/L, .* mg/L/h"),
    ('"1/d"', '"g/L"', "outputs.growth_rate.formula: the formula gives .*but its unit is to be g/L"),
    ("- uptake *", "- uptak *", "rates.substrate: at character 60, .*did you mean 'uptake'"),
    ('uptake = "max_uptake_rate', 'uptake = "growth_rate', "outputs: .* circle: growth_rate -> uptake -> growth_rate"),
    ('substrate = "pump', 'glucose = "pump', "rates.glucose: there is no state 'glucose'"),
    ('substrate = "pump', "#", "rates: the state 'substrate' has no rate"),
    ('uptake = "max', 'pump_gain = "max', "outputs.pump_gain: .* also in the model's parameters"),
    ("pump_gain = {", "dilution_rate = {", r"parameters.dilution_rate: .* also in \[inputs\]"),
    ("1610 mg/L", "-1 mg/L", "initial.biomass: must be at least 0 mg/L"),
    ("max = 2", "max = 0.5", "parameters.pump_gain: must be at most 0.5"),
    ('"biomass_yield * uptake"', '"uptake * log(pump_gain - 1)"', "outputs.growth_rate: .* start, .*pump_gain = 1"),
    ('"equations"', '"equation"', "type: .*did you mean 'equations'"),
    ('"equations"', '"chemostat"', 'outputs: .*write type = "equations"'),
]


@pytest.mark.parametrize(("old", "new", "message"), SLIPS)
def test_check_refuses_a_slip_and_names_its_key(refused, old, new, message):
    Path("lab.toml").write_text(retyped("yeast-2l", (old, new)), "utf-8")

    assert re.match(f"Error: lab.toml: model.{message}", refused("check", "lab.toml"))


def test_check_warns_of_a_parameter_that_no_formula_reads(fermentd):
    Path("lab.toml").write_text(retyped("yeast-2l", ("pump_gain = {", "spare = 1\npump_gain = {")), "utf-8")
    result = fermentd("check", "lab.toml")

    assert result.status == 0
    assert re.findall(r"No formula reads (\w+)", result.stdout) == ["spare"]


@pytest.mark.parametrize(
    ("formula", "step", "advice"),
    [
        ("2**((t - usual) / step)", "10 degC", ["10"]),
        ("exp(-(t - usual)**2 / (2 * step**2))", "9 degF", ["5"]),
        ("2**((t - usual) / step)", "10 K", []),
        ("exp(step * (t - usual) / (t * usual))", "5000 K", []),
    ],
)
def test_check_warns_of_a_temperature_step_that_counts_from_absolute_zero(fermentd, formula, step, advice):
    Path("lab.toml").write_text(
        f'''name = "lab"
        devices.bench.driver = "simulator"
        loops.watch.period = "10 s"
        measurements.t.device = "bench"
        [model]
        type = "equations"
        parameters = {{ usual = "30 degC", step = "{step}" }}
        initial.t = "35 degC"
        outputs.speed = "{formula}"
        rates.t = 0''',
        "utf-8",
    )
    result = fermentd("check", "lab.toml")

    assert result.status == 0, result.stderr
    assert re.findall(r'write it as "(\d+) K"', " ".join(result.stdout.split())) == advice


def test_a_plant_is_read_in_the_unit_of_a_measurement_that_no_model_has(fermentd):
    Path("lab.toml").write_text(
        """name = "lab"
        devices.bench.driver = "simulator"
        loops.watch.period = "10 s"
        [measurements]
        lactate = { device = "bench", unit = "mg/L" }
        t = { device = "bench", unit = "degF" }
        glucose = { device = "bench", unit = "mmol/L" }
        [simulation.model]
        type = "equations"
        initial = { lactate = "2 g/L", t = "30 degC", glucose = "1 g/L" }
        rates = { lactate = 0, t = 0, glucose = 0 }""",
        "utf-8",
    )
    assert fermentd("simulate", "lab.toml", "--hours", 0.01, "--csv", "run.csv").status == 0

    last = list(csv.DictReader(Path("run.csv").read_text("utf-8").splitlines()))[-1]
    assert [float(last["lactate"]), float(last["t"])] == pytest.approx([2000, 86])
    assert re.findall(r"The simulated plant has (\w+)", fermentd("check", "lab.toml").stdout) == ["glucose"]


def test_check_says_that_a_feed_pump_and_the_models_dilution_rate_are_not_joined(fermentd):
    Path("lab.toml").write_text(
        """name = "lab"
        volume = "1 L"
        model.type = "chemostat"
        devices.bench.driver = "simulator"
        measurements.biomass.device = "bench"
        inputs.feed_flow = { min = "0 mL/min", max = "5 mL/min", initial = "1 mL/min" }
        outputs.feed_flow = { device = "bench", unit = "mL/min", safe = "0 mL/min" }
        vessel = { max_volume = "2 L", inflows = ["feed_flow"] }
        loops.watch = { period = "1 min", estimator = { type = "growth-rate", measurement = "biomass" } }""",
        "utf-8",
    )
    result = fermentd("check", "lab.toml")

    assert result.status == 0, result.stderr  # the release ran it
    assert "The input dilution_rate of [model] is connected to nothing" in result.stdout
    assert "The liquid of feed_flow reaches no input of a model" in result.stdout


def test_a_chemostat_is_recognised_under_other_names_and_beside_a_product():
    renamed = [("feed_substrate", "medium"), ("substrate", "glucose"), ("pump_gain", "share"), with_state('"0 g/L"')]
    plan = plan_of(*renamed, append='x = "uptake * biomass - dilution_rate * x"')
    parameters = {**plan.parameters, "share": 0.9, "medium": 10.0}

    assert plan.model.pump_gain(parameters) == approx(0.9)
    assert plan.model.highest_biomass(parameters) == approx(1847)
    rates = plan.model.balanced_growth_rate(np.array([0, 1847 * 0.93]), parameters)
    assert rates == approx([0.1847 * 2.966 * 10 / 10.7, 0.1847 * 2.966 / 2])


def test_a_pump_gain_in_percent_is_a_share_to_the_controllers():
    plan = parse_config(retyped("yeast-2l", ("{ value = 1, min = 0, max = 2 }", '"90 %"'))).plan()
    culture = LearnedChemostat(ChemostatFeedforward(plan.model, plan.parameters, Limits(0, 1)))
    culture.learn({"estimate.pump_gain": 50.0, "estimate_sd.pump_gain": 2.0})

    assert (culture.pump_gain, culture.pump_gain_deviation) == approx((0.5, 0.02))
    assert culture.inverse_for(1610).dilution_rate(1610) == approx(0.2237 / 0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("- uptake * biomass", "- (uptake + '0.01 1/h') * biomass"),  # maintenance
        ("(growth_rate - pump", "(growth_rate - '0.001 1/h' - pump"),  # death
        ('"biomass_yield * uptake"', "\"biomass_yield * min(uptake, '2 1/h')\""),  # overflow
        ("(growth_rate - pump", "(growth_rate - 0.5 * pump"),  # cells are held back
        ("(growth_rate - pump", "(0.9 * growth_rate - pump"),  # so that growth_rate is not the culture's
    ],
)
def test_passivity_refuses_equations_that_are_no_such_chemostat_and_names_what_works(old, new):
    assert not isinstance(plan_of((old, new)).model, Chemostat)
    with pytest.raises(ValueError, match=r'constant yield.*use type = "nmpc", "linear-mpc" or "pid"'):
        parse_config(retyped("yeast-2l", (old, new))).plan()


def test_what_is_derived_from_equations_is_reused_only_for_the_same_ones():
    same, again, other = plan_of().model, plan_of().model, plan_of(("- uptake *", "- 2 * uptake *")).model
    first = reused(object, "equations", same)

    assert reused(object, "equations", again) is first
    assert reused(object, "equations", other) is not first
    assert pickle.loads(pickle.dumps(same)).rate_formulas == same.rate_formulas


def test_a_loops_equations_follow_a_state_of_another_model():
    heat = """
        [loops.heat]
        period = "1 min"
        estimator = { type = "ekf", measurement_noise = { heat = "1 J/L" }, drift = { heat = "1 J/L" } }
        [loops.heat.model]
        type = "equations"
        initial.heat = "0 J/L"
        rates.heat = "biomass * '1 mW/mg'"
        [measurements.heat]
        device = "bench"
    """
    plan = parse_config(load_config("yeast-2l").text + heat).plan()

    assert plan.loops["heat"].disturbances == {"biomass": "biomass"}
    assert plan.models["heat"].model.rates({"heat": 0.0, "biomass": 2.0}) == approx({"heat": 7200})
