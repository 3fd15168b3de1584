"""One L-stable step as a CasADi expression, which needs no iteration.

The method is RODAS (Hairer and Wanner): a Rosenbrock method of order 4, with an error estimate of order 3.
"""

import math
import sys
from functools import reduce
from typing import NamedTuple

import casadi

from process_models.integration.explicit import clipped
from process_models.model import Expression, Model, Symbols
from process_models.symbolic import bounds, declare, stack

_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_POINTS = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_CARRIED = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)


class ImplicitStep(NamedTuple):
    state: Expression  # a column. It may lie outside the range, by about its error
    error: Expression  # a column of magnitudes, in the states' units; infinite if the step passed over a blow-up
    jacobian: Expression  # of the rates at the start


def implicit_step(model: Model, at: Symbols, hours: Expression, nudge: float = 0.0) -> ImplicitStep:
    """Step a model that has `rates` from `at`, which may hold any SX expressions, with its states in their ranges.

    It is stable at any length, but accurate only if `error` is small. The rates are never evaluated outside the ranges,
    where Monod's law has its pole, but continued linearly. A state that is pushed against its bound stays there.
    The rates see each state larger by `nudge`, which keeps the derivatives of a root of zero finite.
    """
    state, states = declare("state", model.states)
    nudged = {name: value + nudge for name, value in states.items()}
    rates = (1 - pinned(model, {**at, **states})) * stack(model.rates({**at, **nudged}), model.states)
    jacobian = casadi.jacobian(rates, state)
    finite = [casadi.if_else(casadi.fabs(each) <= sys.float_info.max, each, 0) for each in jacobian.nonzeros()]
    jacobian = casadi.SX(jacobian.sparsity(), casadi.vertcat(casadi.SX(0, 1), *finite))  # a root's slope at 0 is not
    start = stack(at, model.states)
    jacobian = casadi.substitute(jacobian, state, start)
    factors = _Factors(casadi.SX.eye(state.numel()) - _GAMMA * hours * jacobian)
    stages: list[Expression] = []
    for shares, carried in zip(_POINTS, _CARRIED, strict=True):
        point = start + sum(share * stage for share, stage in zip(shares, stages, strict=True))
        inside = clipped(point, model.states) if stages else point
        slope = casadi.substitute(rates, state, inside) + jacobian @ (point - inside)
        memory = sum(share * stage for share, stage in zip(carried, stages, strict=True))
        stages.append(factors.solve(_GAMMA * (hours * slope + memory)))
    error = casadi.fabs(stages[-1]) + casadi.if_else(factors.is_regular(), 0, math.inf)
    return ImplicitStep(point + stages[-1], error, jacobian)


def pinned(model: Model, at: Symbols) -> Expression:
    """Return a column that is 1 for each state that is at a bound, and that its rate pushes against it."""
    state, rates = stack(at, model.states), stack(model.rates(at), model.states)
    flags = []
    for entry, rate, low, high in zip(*map(casadi.vertsplit, (state, rates)), *bounds(model.states), strict=True):
        below = (entry <= low) * (rate < 0) if math.isfinite(low) else 0
        flags.append(below + ((entry >= high) * (rate > 0) if math.isfinite(high) else 0))
    return casadi.vertcat(casadi.SX(0, 1), *flags)


class _Factors:
    """Sparse LU factors without pivoting. Unlike CasADi's symbolic QR, they do not depend on the states' units."""

    def __init__(self, matrix: Expression) -> None:
        self._rows: list[dict[int, Expression]] = [{} for _ in range(matrix.size1())]
        for row, column, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
            self._rows[row][column] = entry
        for index, pivot_row in enumerate(self._rows):
            for below in self._rows[index + 1 :]:
                if index in below:
                    factor = below[index] = below[index] / pivot_row[index]
                    for column in (each for each in pivot_row if each > index):
                        below[column] = below.get(column, 0) - factor * pivot_row[column]

    def is_regular(self) -> Expression:
        """The determinant changes its sign where the step grows too long for a growing mode, which it would damp."""
        return reduce(casadi.times, (casadi.sign(row[index]) for index, row in enumerate(self._rows))) > 0

    def solve(self, vector: Expression) -> Expression:
        entries = casadi.vertsplit(vector)
        for index, row in enumerate(self._rows):
            entries[index] -= sum(entry * entries[column] for column, entry in row.items() if column < index)
        for index, row in reversed(list(enumerate(self._rows))):
            known = sum(entry * entries[column] for column, entry in row.items() if column > index)
            entries[index] = (entries[index] - known) / row[index]
        return casadi.vertcat(*entries)
