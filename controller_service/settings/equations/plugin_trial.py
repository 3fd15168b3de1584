"""Tries a Python model for what only its numbers and units can show. Nothing converts units inside such a model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import casadi
import numpy as np

from controller_service.core.formulas.unit_algebra import PLAIN, Unit
from controller_service.settings.plugins import blaming
from process_models.model import Expression, Model, Symbols, Variable, defaults
from process_models.symbolic import declare, pack, stack

_ALIKE = {
    casadi.OP_ADD: "adds",
    casadi.OP_SUB: "subtracts",
    **dict.fromkeys((casadi.OP_FMIN, casadi.OP_FMAX, casadi.OP_LT, casadi.OP_LE), "compares"),
}
_PRODUCTS = {casadi.OP_MUL: 1, casadi.OP_DIV: -1}
_POWERS = {casadi.OP_SQ: 2.0, casadi.OP_SQRT: 0.5, casadi.OP_INV: -1.0, casadi.OP_NEG: 1.0, casadi.OP_FABS: 1.0}
_OF_PLAIN = {casadi.OP_EXP: "exp", casadi.OP_EXPM1: "exp", casadi.OP_TANH: "tanh"}
_MOST_NAMED = 4


class _Part(NamedTuple):
    """A part of an expression whose unit is known."""

    unit: Unit
    size: float  # of its unit, in root units
    names: tuple[str, ...]

    def __str__(self) -> str:
        unit = str(self.unit) or "no unit"
        if not math.isclose(factor := self.size / self.unit.size, 1):
            unit = f"{factor:.6g} {self.unit}".rstrip()
        more = ", ..." * (len(self.names) > _MOST_NAMED)
        return (
            f"{self.names[0]} ({unit})"
            if len(self.names) == 1
            else (f"a term in {unit} (of {', '.join(self.names[:_MOST_NAMED])}{more})")
        )

    def matches(self, other: "_Part") -> bool:
        """A cell or a virion is a count, so that one of each may be used up together."""
        left = self.unit.dimensions.items() ^ other.unit.dimensions.items()
        return all("cell" in name or "virion" in name for name, _ in left) and math.isclose(self.size, other.size)

    def times(self, other: "_Part", exponent: float) -> "_Part":
        names = tuple(dict.fromkeys(self.names + other.names))
        return _Part(self.unit.times(other.unit, exponent)[0], self.size * other.size**exponent, names)


_ONE = _Part(PLAIN, 1.0, ())


def unit_mistakes(model: Model) -> Iterator[str]:
    """Say where units disagree. A bare number may stand for any unit, so a term that has one as a factor passes."""
    variables = (*model.states, *model.inputs, *model.parameters)
    if any(each.size > 1 for each in variables):
        return
    at = {each.name: casadi.SX.sym(each.name) for each in variables}
    try:
        methods = list(_methods(model, at))
    except Exception:  # it needs its parameters as numbers, which is enough for a plant
        return
    said = set()
    for method, results, declared in methods:
        for each in (each for each in declared if each.size == 1):
            wanted = _part_of(each) if method == "derive" else _part_of(each).times(_part_of(Variable("", "h")), -1)
            try:
                found = _unit_of(results[each.name], at, variables)
                if found and not found.matches(wanted):
                    raise ValueError(f"gives {found}, where {wanted._replace(names=('it',))} is due")
            except ValueError as error:
                if str(error) not in said:
                    said.add(str(error))
                    yield f"{type(model).__name__}.{method}, for '{each.name}', {error}"


def not_finite(model: Model, parameters: Mapping[str, float], initial: Mapping[str, float]) -> dict[str, str]:
    """Return, by method, the first result that is no finite number at this start, in words."""
    variables = (*model.states, *model.inputs)
    vector, at = declare("at", variables)
    try:
        with blaming(type(model), "start"):
            values = {**defaults(model.inputs), **initial, **model.start(initial, parameters)}
            start = pack(values, variables)
    except ValueError as error:
        return {"start": str(error)}
    found: dict[str, str] = {}
    for method, results, declared in _methods(model, {**parameters, **at}):
        for each in declared:
            result = stack(results, [each])
            if not np.isfinite(casadi.Function("at", [vector], [result])(start).full()).all():
                read = (v for v in variables if v.size == 1 and casadi.depends_on(result, at[v.name]))
                where = ", ".join(f"{v.name} = {float(values[v.name]):g} {v.unit}".rstrip() for v in read)
                found.setdefault(
                    method,
                    f"{type(model).__name__}.{method} has no finite value for '{each.name}' at the start"
                    f"{where and ', where '}{where}; look for a division by zero, or a log or root of what is not "
                    "above zero",
                )
    return found


def _methods(model: Model, at: Symbols) -> Iterator[tuple[str, Symbols, Sequence[Variable]]]:
    if type(model).advance is Model.advance:
        yield "rates", model.rates(at), model.states
    yield "derive", model.derive(at), model.outputs


def _part_of(variable: Variable) -> _Part:
    unit = Unit.of(variable.unit)
    return _Part(unit, unit.size, (variable.name,))


def _unit_of(expression: Expression, at: Symbols, variables: Sequence[Variable]) -> _Part | None:
    """Follow the units through CasADi's list of steps. None is a unit that cannot be known."""
    steps = casadi.Function("steps", list(at.values()), [casadi.densify(casadi.SX(expression))])
    parts: dict[int, _Part | None] = {}
    for index in range(steps.n_instructions()):
        kind, sources = steps.instruction_id(index), steps.instruction_input(index)
        if kind == casadi.OP_OUTPUT:
            return parts[sources[0]]
        if kind == casadi.OP_INPUT:
            part: _Part | None = _part_of(variables[sources[0]])
            part = None if part and any(name.startswith("?") for name in part.unit.powers) else part
        else:
            part = None if kind == casadi.OP_CONST else _step(kind, [parts[each] for each in sources])
        parts |= dict.fromkeys(steps.instruction_output(index), part)
    return None


def _step(kind: int, operands: Sequence[_Part | None]) -> _Part | None:
    known = [each for each in operands if each]
    if kind in _ALIKE and known:
        if not known[0].matches(known[-1]):
            raise ValueError(f"{_ALIKE[kind]} {known[0]} and {known[-1]}")
        return None if kind in (casadi.OP_LT, casadi.OP_LE) else known[0].times(known[-1], 0)
    if kind == casadi.OP_IF_ELSE_ZERO:
        return operands[1]
    if len(known) < len(operands):
        return None
    if kind in _OF_PLAIN:
        if not known[0].matches(_ONE):
            raise ValueError(f"takes {_OF_PLAIN[kind]} of {known[0]}, which is no plain number")
        return known[0]
    if kind in _PRODUCTS:
        return known[0].times(known[1], _PRODUCTS[kind])
    return _ONE.times(known[0], _POWERS[kind]) if kind in _POWERS else None
