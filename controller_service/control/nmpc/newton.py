"""The fast path, for problems whose only constraints are the inputs' limits: projected Newton, after Bertsekas.

One iteration, with its line search and its test of convergence, is one CasADi function that works in place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from struct import Struct
from typing import Any

import casadi
import numpy as np

from controller_service.control.nmpc.problem import Problem, Solution, SolverStatus
from process_models.model import Expression
from process_models.symbolic import Array, Buffered

MOST_ITERATIONS = 200
SEARCHING, CONVERGED, NOT_FINITE = 0.0, 1.0, 2.0

_TOLERANCE = 1e-5  # of an input's range. The step that is this small is still taken, and leaves far less
_SAME_HESSIAN_WITHIN = 1e-2  # of an input's range
_ROUNDING = 1e-13


class ProjectedNewton:
    """`opening(guess, data)` and `iterate(search, data)` each give a search, whose last entry is the verdict.

    A search holds the plan to try, the best plan so far, the step from that, and its cost. The opening is one iteration
    and a second that keeps the first one's Hessian, which from a warm start is nearly always enough.
    """

    def __init__(self, problem: Problem) -> None:
        self.size = size = problem.low.size
        self.opening, self.iterate = _compile(_Posed.of(problem))
        self._opening, self._iterate = Buffered(self.opening), Buffered(self.iterate)
        # Between solves the processor's caches go cold, and then each kind of NumPy call costs microseconds.
        self._plan_format, self._data_format = Struct(f"{size}d"), Struct(f"{problem.data.numel()}d")
        self._guess, self._data, self._opened = (
            each.data for each in (*self._opening.arguments, *self._opening.results)
        )

    def __call__(self, guess: Sequence[float], data: Sequence[float]) -> Solution:
        self._plan_format.pack_into(self._guess, 0, *guess)
        self._data_format.pack_into(self._data, 0, *data)
        self._opening()
        search = self._opened if self._opened[-1] != SEARCHING else self._keep_searching()
        if search[-1] == CONVERGED:
            return Solution(SolverStatus.SOLVED, self._plan_format.unpack_from(search))
        return Solution(SolverStatus.FAILED if search[-1] == SEARCHING else SolverStatus.NOT_FINITE)

    def _keep_searching(self) -> "memoryview[Any]":
        search, data, following = (each.data for each in (*self._iterate.arguments, *self._iterate.results))
        following[:], data[:] = self._opened, self._data
        for _ in range(MOST_ITERATIONS - 1):
            search[:] = following
            self._iterate()
            if following[-1] != SEARCHING:
                break
        return following


@dataclass(frozen=True)
class _Posed:
    """A problem that equals any other with the same cost and limits."""

    cost: str
    limits: tuple[float, ...]
    problem: Problem = field(compare=False)

    @classmethod
    def of(cls, problem: Problem) -> "_Posed":
        cost = casadi.Function("cost", [problem.plan, problem.data], [problem.unrolled.cost]).serialize()
        return cls(cost, (*problem.low, *problem.high), problem)


@lru_cache(maxsize=8)  # it can take a second, and a preview or rehearsal poses the same problem again
def _compile(posed: _Posed) -> tuple[casadi.Function, casadi.Function]:
    problem = posed.problem
    plan, data, hessian, size = problem.plan, problem.data, problem.unrolled.hessian, problem.low.size
    search = casadi.vertcat(plan, casadi.SX.sym("rest", 2 * size + 2))
    following = _next_search(problem, search, *problem.unrolled)
    iterate = casadi.Function("newton", [search, data], [following], {"cse": True})
    fresh = casadi.vertcat(plan, plan, np.zeros(size), np.inf, SEARCHING)
    first = _next_search(problem, fresh, *problem.unrolled)
    cost, gradient = casadi.substitute([problem.unrolled.cost, problem.unrolled.gradient], [plan], [first[:size]])
    second = _next_search(problem, first, cost, gradient, hessian)
    moved = casadi.mmax(casadi.fabs(first[:size] - plan) / (problem.high - problem.low))
    second[-1] = casadi.if_else(moved > _SAME_HESSIAN_WITHIN, SEARCHING, second[-1])
    return casadi.Function("opening", [plan, data], [second], {"cse": True}), iterate


def _next_search(
    problem: Problem, search: Expression, cost: Expression, gradient: Expression, hessian: Expression
) -> Expression:
    low, high, size = problem.low, problem.high, problem.low.size
    plan, best, step, best_cost, _ = casadi.vertsplit(search, [0, size, 2 * size, 3 * size, 3 * size + 1, 3 * size + 2])
    span = high - low
    near = _TOLERANCE * span
    held = (plan <= low + near) * (gradient > 0) + (plan >= high - near) * (gradient < 0)
    newton = _descent(hessian, gradient, 1 - held, span)
    newton = casadi.if_else(held, casadi.if_else(gradient > 0, low, high) - plan, newton)
    length = casadi.norm_1(newton / near)  # a sum, unlike a maximum, lets no NaN through
    better = (cost <= best_cost + _ROUNDING * casadi.fabs(best_cost)) * (length < np.inf)
    best, best_cost = casadi.if_else(better, plan, best), casadi.if_else(better, cost, best_cost)
    step = casadi.if_else(better, newton, step / 4)
    # A search that shrinks to nothing along a descent direction has also found the optimum, at a kink of the cost.
    settled = casadi.mmax(casadi.fabs(step) / near) <= casadi.if_else(better, 1, 1e-3)
    verdict = casadi.if_else(casadi.fabs(best_cost) < np.inf, settled * CONVERGED, NOT_FINITE)
    return casadi.vertcat(casadi.fmin(casadi.fmax(best + step, low), high), best, step, best_cost, verdict)


def _descent(hessian: Expression, gradient: Expression, free: Expression, span: Array) -> Expression:
    """Solve for the Newton step of the free inputs by L D L'. Where the cost is not convex, D is made positive."""
    size = gradient.numel()
    rows = [[hessian[row, column] for column in range(row + 1)] for row in range(size)]
    remaining = [-gradient[row] for row in range(size)]
    factors: list[dict[int, Expression]] = []
    partial = []
    for column in range(size):
        # The floor keeps a step within a few times the input's range where the cost is flat.
        floor = casadi.fabs(remaining[column]) / (4 * span[column]) + 1e-300
        inverse = free[column] / casadi.fmax(casadi.fabs(rows[column][column]), floor)
        factors.append({row: rows[row][column] * inverse for row in range(column + 1, size)})
        partial.append(remaining[column] * inverse)
        for row, factor in factors[-1].items():
            remaining[row] -= factor * remaining[column]
            for inner in range(column + 1, row + 1):
                rows[row][inner] -= factor * rows[inner][column]
    for column in reversed(range(size)):
        partial[column] -= sum(factor * partial[row] for row, factor in factors[column].items())
    return casadi.vertcat(*partial)
