"""The formula language. Expected values are worked out by hand, or by Pint."""

import math
import operator
import pickle

import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_service.core.formulas import FormulaError, in_order, parse

SIGNALS = {
    "biomass": (3.0, "g/L"),
    "true.biomass": (3.5, "g/L"),
    "estimate.oxygen.X": (500.0, "mg/L"),
    "dilution_rate": (0.2, "1/h"),
    "feed": (10.0, "mL/min"),
    "base": (1.2, "L/h"),
    "feed-base": (4.0, "mL/min"),
    "air": (1.0, "L/min"),
    "volume": (2.0, "L"),
    "oxygen": (40.0, "%"),
    "content": (50.0, "mg/g"),
    "ph": (5.0, "pH"),
    "stirrer": (600.0, "rpm"),
    "cells": (1e6, "cells/mL"),
    "beads": (3.0, "beads per scoop"),
    "yield": (0.5, "g/g"),
    "lambda": (0.25, ""),
    "inside": (30.0, "degC"),
    "jacket": (25.0, "degC"),
    "room": (68.0, "degF"),
    "bath": (300.0, "K"),
    "lost": (math.nan, ""),
    "endless": (math.inf, ""),
}
VALUES = {name: value for name, (value, _) in SIGNALS.items()}
UNITS = {name: unit for name, (_, unit) in SIGNALS.items()}


def bound(text, unit=None):
    return parse(text).bind(UNITS, unit)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("1 + 2 * 3 - 8 / 4 / 2", 6, ""),
        ("-2**2 + 2**3**2 + 2**-1", 508.5, ""),
        (" log(exp(1.5e0))\n + sqrt(abs(-.25)) ", 2, ""),
        ("1 if lambda > 1 else 2 if lambda > 0 else 3", 2, ""),
        ("dilution_rate * biomass", 0.6, "g/L/h"),
        ("true.biomass - estimate.oxygen.X", 3, "g/L"),
        ("feed + base + `feed-base`", 34, "mL/min"),
        ("feed - base", -10, "mL/min"),
        ("feed / volume", 0.005, "1/min"),
        ("min(base, feed, '1 L/min')", 0.6, "L/h"),
        ("max(0, -biomass)", 0, "g/L"),
        ("feed if oxygen > '30 %' else 0", 10, "mL/min"),
        ("(oxygen > '30 %') * feed", 10, "mL/min"),
        ("1 + estimate.oxygen.X / biomass", 7 / 6, ""),
        ("biomass / yield * lambda", 1.5, "g/L"),
        ("oxygen * '7.5 mg/L'", 3, "mg/L"),
        ("dilution_rate * ('100 %' - oxygen)", 12, "%/h"),
        ("exp(oxygen)", math.exp(0.4), ""),
        ("content * biomass", 150, "mg/L"),
        ("10**-ph", 1e-5, ""),
        ("ph - 4.5", 0.5, "pH"),
        ("(stirrer / '5 rps')**2.5", 2**2.5, ""),
        ("stirrer * '2 h'", 72000, ""),
        ("sqrt(biomass * '12000 mg/L')", 6, "g/L"),
        ("(volume**(1/3))**3", 2, "L"),
        ("cells * volume", 2e9, "cells"),
        ("2 * beads + '1 beads per scoop'", 7, "beads per scoop"),
        ("inside - room", 10, "K"),
        ("inside + '2 K'", 32, "degC"),
        ("inside - '2 K'", 28, "degC"),
        ("inside - '300 K'", 3.15, "K"),
        ("inside + '9 degF'", 35, "degC"),
        ("(inside + jacket + room) / 3", 25, "degC"),
        ("(inside + '20 degC') / 2", 25, "degC"),
        (" + ".join(["inside / 7"] * 7), 30, "degC"),
        ("2 * inside - jacket", 35, "degC"),
        ("-inside + jacket", -5, "K"),
        ("min(inside, room, bath)", 20, "degC"),
        ("abs(jacket - inside)", 5, "K"),
        ("max(jacket - '30 degC', 0)", 0, "K"),
        ("room if ph < 7 else inside", 68, "degF"),
        ("exp(-'5000 K' / inside)", math.exp(-5000 / 303.15), ""),
        ("'5000 K' * (1 / inside - 1 / '25 degC')", 5000 * (1 / 303.15 - 1 / 298.15), ""),
        ("2**((inside - '10 degC') / '10 degC')", 4, ""),
        ("'2 W/K' * (inside - jacket)", 10, "W"),
    ],
)
def test_a_formula_gives_its_value_in_a_readable_unit(text, value, unit):
    formula = bound(text)
    assert (formula.evaluate(VALUES), formula.unit, formula.is_condition) == (pytest.approx(value), unit, False)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("dilution_rate * biomass", "mg/(L min)", 10),
        ("feed / volume", "1/h", 0.3),
        ("air / volume", "vvm", 0.5),
        ("biomass / '12 g/L'", "%", 25),
        ("oxygen", "", 0.4),
        ("-log(1e-5) / log(10)", "pH", 5),
        ("stirrer * '5 cm'", "m/s", 0.5),
        ("0", "g/L", 0),
        ("inside", "degF", 86),
        ("inside - jacket", "degC", 5),
        ("inside - jacket", "degF", 9),
        ("inside - '20 degC'", "K", 10),
        ("inside + '2 degC'", "K", 305.15),
        ("(inside + jacket) / 2", "K", 300.65),
        ("2 * inside", "K", 606.3),
        ("bath + '2 K'", "degC", 28.85),
        ("max(bath, 0)", "degC", 26.85),
        ("lambda * inside + (1 - lambda) * jacket", "degC", 26.25),
        ("(feed * inside + base * jacket) / (feed + base)", "degC", 80 / 3),
        ("lambda * (inside - jacket)", "degC", 1.25),
        ("jacket + '10 W' / '5 W/K'", "degC", 27),
        ("(inside - jacket) * dilution_rate", "degC/h", 1),
    ],
)
def test_the_result_is_converted_to_the_unit_asked_for(text, unit, value):
    formula = bound(text, unit)
    assert (formula.evaluate(VALUES), formula.unit) == (pytest.approx(value), unit)


@pytest.mark.parametrize(
    ("true", "false"),
    [
        ("inside >= '86 degF'", "inside > '86 degF'"),
        ("inside == '303.15 K'", "room != '20 degC'"),
        ("feed <= '0.6 L/h'", "feed < '0.6 L/h'"),
        ("inside > bath", "room > jacket"),
        ("inside > -'5 degC'", "inside < '-5 degC'"),
        ("abs(jacket - inside) > '4 degC'", "abs(jacket - inside) > '10 degF'"),
        ("inside - '29 degC' < '2 K'", "inside - '2 degC' < '300 K'"),
        ("jacket < inside - '2 degC'", "jacket - inside > 0"),
        ("4 < ph < '6 pH'", "6 < ph < 8"),
        ("max(ph > 7, biomass > 0)", "min(ph > 7, biomass > 0)"),
    ],
)
def test_a_condition_gives_one_or_zero(true, false):
    for text, value in ((true, "1.0"), (false, "0.0")):
        formula = bound(text)
        assert (repr(formula.evaluate(VALUES)), formula.unit, formula.is_condition) == (value, "", True)


@pytest.mark.parametrize("unit", ["degC", "degF", "K"])
def test_a_calculated_difference_stays_one_in_the_next_formula(unit):
    error = bound("inside - jacket", unit)
    heat = parse("'2 W/K' * error").bind({"error": error.operand_unit}, "W")
    assert heat.evaluate({"error": error.evaluate(VALUES)}) == pytest.approx(10)


@pytest.mark.parametrize(
    "unit", ["AU", "1/%", "1/pg^2", "L*h/g", "pg L/g", "cm^2/s", "mL/virion/h", "virions/cell/h", "µmol/L", "rpm", "%"]
)
def test_a_derived_unit_can_be_read_again(unit):
    rate = parse("x / '2 h'").bind({"x": unit})
    back = parse("rate * '120 min'").bind({"rate": rate.unit}, unit)
    assert back.evaluate({"rate": rate.evaluate({"x": 3})}) == pytest.approx(3)


@pytest.mark.parametrize(
    "text",
    [
        *("1 / (ph - 5)", "log(ph - 5)", "sqrt(-ph)", "(-ph)**0.5", "exp(1000 * ph)", "ph**9**9", "1 / (ph * 1e308)"),
        *("lost > 0", "lost != 0", "min(1, lost)", "max(lost, 1)", "lost**0", "1 if lost else 2", "1 / endless"),
    ],
)
def test_what_is_not_finite_is_nan(text):
    assert math.isnan(bound(text).evaluate(VALUES))


def test_only_the_chosen_branch_is_evaluated():
    assert bound("lost / (ph - 5) if ph != 5 else 7").evaluate({"ph": 5}) == 7


def test_names_are_listed_once_in_order_of_appearance():
    assert parse("b.c if `a-1` > min(d, b.c) else max").names == ("b.c", "a-1", "d", "max")


def test_a_bound_formula_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(bound("feed + base"))).evaluate(VALUES) == pytest.approx(30)


@pytest.mark.parametrize(
    ("text", "unit", "told"),
    [
        (" ", None, "empty"),
        ("biomass^2", None, 'at character 8, "^": write a power with **'),
        ("biomass²", None, "write a power with **"),
        ("0,5 * biomass", None, "0.5"),
        ("max(lambda, 0,5)", None, "0.5"),
        ("inside > 30 degC", None, "'30 degC' in quotes"),
        ("oxygen > 30%", None, "'30 %'"),
        ("inside > '30 degC", None, "quote is not closed"),
        ("ph = 7", None, "=="),
        ("ph > 4 and ph < 6", None, "min("),
        ("not ph > 4", None, "turn the comparison round"),
        ("1 if ph > 4", None, "'else' is missing"),
        ("(ph + 1", None, "at the end of the formula: a ) is missing"),
        ("ph +", None, "a name or a number is missing"),
        ("2 (ph + 1)", None, "operator such as * is missing"),
        ("ln(ph)", None, "write log"),
        ("sqr(ph)", None, "did you mean 'sqrt'?"),
        ("min(ph)", None, "two values or more"),
        ("exp(ph, 2)", None, "one value"),
        ("__import__('os').getcwd()", None, "there is no function"),
        ("ph.__class__", None, "there is no name"),
        ("2 * biomas", None, "at character 5, \"biomas\": there is no name 'biomas'; did you mean 'biomass'?"),
        ("2 * (feed-base)", None, "`feed-base`"),
        ("'biomass' * 2", None, "a name goes without quotes"),
        ("'3 gramms'", None, "not a known unit"),
        ("2 * (biomass + feed)", None, 'at character 5, "(biomass + feed)": g/L does not go with mL/min'),
        ("beads + lambda", None, "beads per scoop does not go with a plain number"),
        ("inside > biomass", None, "a temperature in degC does not go with g/L"),
        ("stirrer + dilution_rate", None, "a speed is not a rate"),
        ("inside > 30", None, "'30 degC'"),
        ("inside > 0", None, "'0 degC'"),
        ("oxygen > 30", None, "'30 %'"),
        ("oxygen > (30 if ph > 7 else 0)", None, "'30 %'"),
        ("content > 30", None, "'30 mg/g'"),
        ("50", "%", "'50 %'"),
        ("oxygen / 100 * '7 mg/L'", None, "leave out / 100"),
        ("100 * biomass / true.biomass", "%", "leave out * 100"),
        ("inside > inside - jacket", None, "does not go with a temperature difference"),
        ("inside + jacket", "degC", "ask for it in K"),
        ("2 * bath", "degC", "ask for it in K"),
        ("inside + lambda * '2 degC'", None, "'2 K'"),
        ("'2 degC' / '1 h'", None, "'2 K'"),
        ("log(biomass)", None, "log needs a plain number, not g/L"),
        ("2**volume", None, "an exponent must be a plain number"),
        ("biomass**lambda", None, "constant exponent"),
        ("1 if biomass else 0", None, "compare it"),
        ("dilution_rate * biomass", "g/L", "gives g/L/h, but its unit is to be g/L"),
        ("biomass", "gramms", "not a known unit"),
        ("9**9**9", None, "too large"),
        ("1e999", None, "too large"),
        ("biomass**1e300", None, "at most 9"),
        ("'1 h**9**9**9'", None, "exponent"),
        pytest.param("1" + " " * 20_000, None, "at most 2000 characters", id="long"),
        pytest.param("(" * 900 + "1" + ")" * 900, None, "nested", id="brackets"),
        pytest.param("-" * 1900 + "1", None, "nested", id="signs"),
        pytest.param("ph" + "+ph" * 600, None, "too many steps", id="sum"),
        pytest.param("(0<" * 25 + "ph" + "<1)" * 25, None, "too many steps", id="chains"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(text, unit, told):
    with pytest.raises(FormulaError) as refusal:
        bound(text, unit)
    assert told in str(refusal.value)


def test_formulas_are_ordered_by_what_they_read():
    assert in_order({"a": parse("b + c"), "b": parse("c * ph"), "c": parse("ph")}) == ["c", "b", "a"]


@pytest.mark.parametrize(
    ("texts", "circle"), [({"a": "a"}, "a -> a"), ({"a": "b", "b": "c", "c": "a", "d": "a"}, "a -> b -> c -> a")]
)
def test_a_circle_is_refused_by_name(texts, circle):
    with pytest.raises(FormulaError, match=f"{circle}$"):
        in_order({name: parse(text) for name, text in texts.items()})


def _joined(left, sign, right):
    function = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "max": max}[sign]
    if sign in ("+", "max") and left[1].dimensionality != right[1].dimensionality:
        return left
    text = f"max({left[0]}, {right[0]})" if sign == "max" else f"({left[0]} {sign} {right[0]})"
    return text, function(left[1], right[1])


_NAMES = st.sampled_from(
    ["biomass", "estimate.oxygen.X", "dilution_rate", "feed", "base", "volume", "oxygen", "content"]
)
_WITH_PINT = st.recursive(
    _NAMES.map(lambda name: (name, pint.Quantity(*SIGNALS[name]))),
    lambda parts: st.builds(_joined, parts, st.sampled_from(["+", "*", "/", "max"]), parts),
    max_leaves=6,
)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(_WITH_PINT)
def test_any_arithmetic_agrees_with_pint(case):
    text, expected = case
    formula = bound(text)
    assert formula.evaluate(VALUES) == pytest.approx(expected.m_as(formula.unit), rel=1e-9, abs=0)
