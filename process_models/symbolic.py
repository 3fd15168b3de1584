"""Between named variables and the flat vectors of CasADi functions."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, TypeAlias

import casadi
import numpy as np
from numpy.typing import NDArray

from process_models.model import Expression, Symbols, Variable

Array: TypeAlias = NDArray[np.float64]


def slices(variables: Sequence[Variable]) -> dict[str, slice]:
    """Return where each variable lies in the vector of them all."""
    ends = accumulate(variable.size for variable in variables)
    return {variable.name: slice(end - variable.size, end) for variable, end in zip(variables, ends, strict=True)}


def declare(name: str, variables: Sequence[Variable]) -> tuple[Expression, dict[str, Expression]]:
    """Return a new symbolic vector, and its parts by name."""
    vector = casadi.SX.sym(name, sum(variable.size for variable in variables))
    return vector, {part: vector[where] for part, where in slices(variables).items()}


def stack(values: Symbols, variables: Sequence[Variable]) -> Expression:
    """Return the variables' expressions as one dense column."""
    return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *(values[variable.name] for variable in variables)))


def pack(values: Mapping[str, Any], variables: Sequence[Variable]) -> Array:
    """Return the variables' numbers as one vector. A single number fills a whole profile."""
    vector, start = np.empty(sum(variable.size for variable in variables)), 0
    for variable in variables:
        value = values[variable.name]
        vector[start : start + variable.size] = value if isinstance(value, float) else np.ravel(value)
        start += variable.size
    return vector


def bounds(variables: Sequence[Variable]) -> tuple[Array, Array]:
    """Return the lowest and highest physical vector."""
    low = pack({variable.name: variable.low for variable in variables}, variables)
    return low, pack({variable.name: variable.high for variable in variables}, variables)


class Buffered:
    """A CasADi function that works in place on flat arrays; an ordinary call spends far longer converting them.

    Fill `arguments`, call it, and read `results`. The next call overwrites them.
    """

    def __init__(self, function: Any) -> None:
        self.arguments = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        self.results = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        self._buffer, self._evaluate = function.buffer()
        for index, argument in enumerate(self.arguments):
            self._buffer.set_arg(index, argument.data)
        for index, result in enumerate(self.results):
            self._buffer.set_res(index, result.data)

    def __call__(self) -> None:
        self._evaluate()


def hoisted(
    name: str, arguments: Sequence[Expression], results: Sequence[Expression], fixed: Expression
) -> tuple[casadi.Function, casadi.Function]:
    """Split off all that depends only on `fixed`, so that repeated calls need not compute it again.

    Returns `prepare(fixed) -> constants` and `function(*arguments, constants) -> results`.
    """
    dense = casadi.cse([casadi.densify(casadi.SX(result)) for result in results])
    results, symbols, parts = casadi.extract_parametric(dense, fixed, {"extract_trivial": True})
    constants, values = (casadi.densify(casadi.vertcat(casadi.SX(0, 1), *each)) for each in (symbols, parts))
    return casadi.Function(f"{name}_prepare", [fixed], [values]), casadi.Function(
        name, [*arguments, constants], results
    )


def smooth_quotient(x: Expression) -> Expression:
    """Return (exp(x) − 1) / x, which is 1 at 0."""
    near_zero = casadi.fabs(x) < 1e-5
    return casadi.if_else(near_zero, 1 + x / 2 + x**2 / 6, casadi.expm1(x) / casadi.if_else(near_zero, 1, x))
