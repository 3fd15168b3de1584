"""A formula's arithmetic as a CasADi expression, whose derivatives are finite wherever a culture can sit."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import casadi

from controller_service.core.formulas.expressions import Expression

_TINY = 1e-30  # below this, a base counts as zero

_ON_SYMBOLS: Mapping[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": casadi.rdivide,  # which does not raise for a number over zero
    "<": casadi.lt,
    "<=": casadi.le,
    ">": casadi.gt,
    ">=": casadi.ge,
    "==": casadi.eq,
    "!=": casadi.ne,
    "negative": operator.neg,
    "min": casadi.fmin,
    "max": casadi.fmax,
    "abs": casadi.fabs,
    "exp": casadi.exp,
    "log": casadi.log,
}


def on_symbols(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Return the expression of these CasADi symbols. Numbers give a number."""
    result = _walk(expression, values, None)
    return float(result) if isinstance(result, casadi.DM) and result.is_scalar() else result


def _walk(expression: Expression, values: Mapping[str, Any], chosen: Any) -> Any:
    """`chosen` is the condition under which this part counts, if it is in a branch.

    Both branches of a choice are differentiated, and zero times an infinite slope is NaN. So in the branch that is
    not chosen, each operation that could be infinite works on 1.
    """
    if isinstance(expression, float):
        return expression
    if isinstance(expression, str):
        return values[expression]
    name, parts = expression
    if name == "if":
        holds = casadi.ne(_walk(parts[1], values, chosen), 0)
        conditions = (each if chosen is None else each * chosen for each in (holds, 1 - holds))
        return casadi.if_else(
            holds, *(_walk(part, values, each) for part, each in zip(parts[::2], conditions, strict=True))
        )
    operands = [_walk(part, values, chosen) for part in parts]
    if chosen is not None and name in ("/", "**", "exp", "log"):
        operands = [
            each if isinstance(part, float) else casadi.if_else(chosen, each, 1)
            for part, each in zip(parts, operands, strict=True)
        ]
    return _power(*operands) if name == "**" else _ON_SYMBOLS[name](*operands)


def _power(base: Any, exponent: Any) -> Any:
    """A root is 0, with a slope of 0, at zero and below it, where an integrator's trial step may land."""
    if (isinstance(exponent, float) and exponent.is_integer()) or (isinstance(base, float) and base > 0):
        return casadi.power(base, exponent)
    whole = casadi.floor(exponent)
    sign = casadi.if_else(casadi.lt(base, 0), casadi.eq(whole, exponent) * casadi.cos(math.pi * whole), 1)
    is_zero = casadi.lt(casadi.fabs(base), _TINY)
    at_zero = casadi.if_else(casadi.lt(exponent, 0), math.inf, casadi.eq(exponent, 0))
    return casadi.if_else(
        is_zero, at_zero, sign * casadi.power(casadi.if_else(is_zero, 1, casadi.fabs(base)), exponent)
    )
