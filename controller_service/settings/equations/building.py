"""From a config's parameters, states, outputs and rates to a model whose names and units are checked."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from controller_service.core.formulas import BoundFormula, Formula, FormulaError, in_order, parse
from controller_service.core.formulas.unit_algebra import Unit
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import check_range
from controller_service.settings.equations.model import EquationModel
from controller_service.settings.equations.tables import ModelOutputTable, RangedTable
from drivers.units import check_unit, parse_quantity, split_quantity
from process_models.model import Variable

_NAME = re.compile(r"[^\W\d][\w-]*")
_RESERVED = ("if", "else", "time_h")


def build_equations(
    parameters: Mapping[str, object],
    initial: Mapping[str, object],
    outputs: Mapping[str, ModelOutputTable],
    rates: Mapping[str, str],
    offered: Mapping[str, Variable],
) -> EquationModel:
    """Its inputs are those of the `offered` variables that a formula reads. Raises BadKeys."""
    _check_names({"parameters": parameters, "initial": initial, "outputs": outputs})
    _check_rates(initial, rates)
    constants = tuple(read_variables("parameters", parameters))
    states = tuple(read_variables("initial", initial))
    offered = {name: each for name, each in offered.items() if name not in {*parameters, *initial, *outputs}}
    units = {each.name: each.unit for each in (*constants, *states, *offered.values())}
    formulas = {}
    for name, table in outputs.items():
        with at_key("outputs", name, "formula"):
            formulas[name] = parse(table.formula)
    with at_key("outputs"):
        order = in_order(formulas)
    units |= dict.fromkeys(outputs, "")  # so that a mistyped name finds them all
    derived = {}
    for name in order:
        with at_key("outputs", name, "formula"):
            derived[name] = formulas[name].bind(units, outputs[name].unit)
        units[name] = derived[name].operand_unit
    slopes = {}
    for state in states:
        with at_key("rates", state.name):
            slopes[state.name] = _bind_rate(parse(rates[state.name]), state, units)
    read = {name for each in (*derived.values(), *slopes.values()) for name in each.names}
    written = (*formulas.values(), *map(parse, rates.values()))
    divisors = {name for each in written for name in each.absolute_divisors(units)}
    return EquationModel(
        states,
        tuple(each for name, each in offered.items() if name in read),
        constants,
        tuple(Variable(name, derived[name].unit, low=-math.inf) for name in outputs),
        derived,
        slopes,
        tuple(each for each in constants if each.name in divisors),
    )


def read_variables(table: str, written: Mapping[str, object]) -> Iterator[Variable]:
    """Return the variables that the `table` "parameters" or "initial" declares."""
    for name, each in written.items():
        with at_key(table, name):
            variable = _read_variable(name, each, is_state=table == "initial")
        yield variable


def stated_range(parameter: Variable) -> dict[str, float]:
    """Return the `min` and `max` that the config gave it, unless they are the default."""
    ends = {"min": parameter.low, "max": parameter.high}
    default = {"min": lowest(parameter.unit, parameter.default), "max": math.inf}
    return {key: end for key, end in ends.items() if end != default[key]}


def check_start(model: EquationModel, start: Mapping[str, float]) -> None:
    """Raise BadKeys for the first formula that has no finite value at the `start` of a run."""
    at = dict(start)
    for table, formulas in (("outputs", model.output_formulas), ("rates", model.rate_formulas)):
        for name, formula in formulas.items():
            if not math.isfinite(value := formula.evaluate(at)):
                units = {v.name: v.unit for v in (*model.parameters, *model.inputs, *model.observables)}
                where = ", ".join(f"{each} = {at[each]:g} {units[each]}".rstrip() for each in formula.names)
                with at_key(table, name):
                    raise ValueError(
                        f"this has no finite value at the start, where {where}; look for a division by zero, "
                        "or a log or root of what is not above zero. Change a start value, or write: a if x > 0 else b"
                    )
            if table == "outputs":
                at[name] = value


def _check_names(tables: Mapping[str, Mapping[str, object]]) -> None:
    seen: dict[str, str] = {}
    for table, names in tables.items():
        for name in names:
            with at_key(table, name):
                if name in _RESERVED:
                    raise ValueError(f"'{name}' has a meaning of its own; choose another name")
                if not _NAME.fullmatch(name):
                    raise ValueError("a name starts with a letter, and has only letters, digits, _ and -")
                if seen.setdefault(name, table) != table:
                    raise ValueError(f"'{name}' is also in the model's {seen[name]}; rename or remove one of them")


def _check_rates(states: Mapping[str, object], rates: Mapping[str, str]) -> None:
    if not states:
        with at_key("initial"):
            raise ValueError('declare each state here with its start value, such as biomass = "1 g/L"')
    for name in rates:
        with at_key("rates", name), _adding("A rate is named after its state, which the model's initial declares"):
            look_up(name, states, "state")
    for name in (name for name in states if name not in rates):
        with at_key("rates"):
            raise ValueError(f"the state '{name}' has no rate; add its formula, or {name} = 0 if it is constant")


@contextmanager
def _adding(hint: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{error}{'' if str(error).endswith('?') else '.'} {hint}") from None


def _read_variable(name: str, written: object, is_state: bool) -> Variable:
    table = RangedTable.model_validate(written if isinstance(written, dict) else {"value": written})
    unit = split_quantity(table.value, "g/L")[1]
    value = parse_quantity(table.value, unit and check_unit(unit))
    variable = Variable(name, unit, value, low=lowest(unit, value, is_state))
    if table.max is not None:
        with at_key("max"):
            variable = replace(variable, high=parse_quantity(table.max, unit))
    if table.min is not None:
        with at_key("min"):
            variable = replace(variable, low=parse_quantity(table.min, unit))
    if variable.high <= variable.low:
        with at_key("max"):
            raise ValueError(f"must be above min, which is {variable.low:g} {unit}".rstrip())
    check_range(value, variable)
    return variable


def lowest(written_unit: str, value: float, is_state: bool = False) -> float:
    """Return the lower end of a range that is not stated.

    A state is kept within its range, which overrules its rate. So it has a floor only if it is plainly an amount.
    """
    unit = Unit.of(written_unit)
    if unit.is_temperature or "[current]" in unit.dimensions:
        return -math.inf
    is_amount = bool(written_unit) and not {"[time]", "[temperature]"} & unit.dimensions.keys()
    if value < 0 and is_state and is_amount and unit.dimensions:
        return 0.0  # and so it is refused
    return -math.inf if value < 0 or (is_state and not is_amount) else 0.0


def _bind_rate(formula: Formula, state: Variable, units: Mapping[str, str]) -> BoundFormula:
    unit, given = Unit.of(state.unit), formula.bind(units).unit
    if unit.is_temperature:
        step = next((each for each in ("K", "delta_degF") if Unit.of(each).size == unit.size), state.unit)
    else:
        step = state.unit if unit.powers else "1"
    try:
        return formula.bind(units, f"{step}/h")
    except FormulaError as error:
        if Unit.of(given).dimensions == Unit.of(f"{step}/h").dimensions:
            raise
        fix = "look for a missing factor, or a parameter with a wrong unit"
        fix = fix if formula.names else str(error).rpartition("; ")[2]
        raise ValueError(
            f"the formula gives {given or 'a plain number'}, but {state.name} is in {state.unit or 'no unit'}, so its "
            f"rate must be in {step}/h or a unit that converts to it; {fix}"
        ) from None
