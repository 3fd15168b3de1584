"""Arithmetic on plain floats, which is what remains of a formula once its units are converted.

Another back end needs a table like `_ON_FLOATS`, and "if", whose operands are in the order they are written.
"""

import math
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias


class Operation(NamedTuple):
    name: str
    operands: tuple["Expression", ...]


Expression: TypeAlias = float | str | Operation  # a constant, a name, or an operation
Evaluator: TypeAlias = Callable[[Mapping[str, float]], float]

_ON_FLOATS: Mapping[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,  # which, unlike **, has no complex results
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "negative": operator.neg,
    "min": min,
    "max": max,
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
}


def apply(name: str, *operands: Expression) -> Expression:
    """Return the operation, or its result if all operands are constants."""
    operation = Operation(name, operands)
    return evaluator(operation)({}) if all(isinstance(each, float) for each in operands) else operation


def rescaled(expression: Expression, scale: float, offset: float = 0.0) -> Expression:
    """Return `expression * scale + offset`."""
    if scale == 1 and not offset:
        return expression
    if isinstance(expression, float):
        value = expression * scale + offset
        return 0.0 if abs(value) < 1e-13 * abs(offset) else tidy(value)
    scaled = expression if scale == 1 else apply("*", expression, scale)
    return apply("+", scaled, offset) if offset else scaled


def tidy(number: float) -> float:
    """Return a round number without a conversion's rounding error, so that 86 degF is not above 30 degC."""
    rounded = float(f"{number:.9g}")
    return rounded if math.isclose(rounded, number, rel_tol=1e-13) else number


def evaluator(expression: Expression) -> Evaluator:
    """Return a function of the names' values. It gives NaN if any step that it takes is not finite."""
    compiled = _compiled(expression)

    def evaluate(values: Mapping[str, float]) -> float:
        try:
            return float(compiled(values))
        except (ArithmeticError, ValueError):
            return math.nan

    return evaluate


def _compiled(expression: Expression) -> Evaluator:
    if isinstance(expression, float):
        return lambda values: expression
    if isinstance(expression, str):
        return lambda values: _finite(float(values[expression]))
    first, *rest = map(_compiled, expression.operands)
    if expression.name == "if":
        condition, otherwise = rest
        return lambda values: first(values) if condition(values) else otherwise(values)
    function = _ON_FLOATS[expression.name]
    if not rest:
        return lambda values: function(first(values))
    (second,) = rest
    return lambda values: _finite(function(first(values), second(values)))


def _finite(number: float) -> float:
    if math.isfinite(number):
        return number
    raise ArithmeticError
