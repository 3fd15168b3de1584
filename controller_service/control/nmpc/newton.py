"""The fast path, for problems whose only constraints are the inputs' limits: projected Newton, after Bertsekas.

One iteration, with its line search and its test of convergence, is one CasADi function that works in place.
"""

import casadi
import numpy as np

from controller_service.control.nmpc.problem import Problem
from controller_service.control.nmpc.solution import Solution, Status
from process_models.model import Expression
from process_models.symbolic import Array, Buffered, hoisted

MOST_ITERATIONS = 200
SEARCHING, CONVERGED, NOT_FINITE = 0.0, 1.0, 2.0

_TOLERANCE = 1e-5  # of an input's range. The step that is this small is still taken, and leaves far less
_ROUNDING = 1e-13


class ProjectedNewton:
    """`iterate(search, constants)` gives the next search, whose last entry is the verdict.

    A search holds the plan to try, the best plan so far, the step from that, and its cost.
    """

    def __init__(self, problem: Problem) -> None:
        self.size = problem.low.size
        best, step = (casadi.SX.sym(name, self.size) for name in ("best", "step"))
        best_cost = casadi.SX.sym("best_cost")
        search = casadi.vertcat(problem.plan, best, step, best_cost, casadi.SX.sym("verdict"))
        following = _next_search(problem, best, step, best_cost)
        self.prepare, self.iterate = hoisted("newton", [search], [following], problem.data)
        self.fresh = np.concatenate([np.zeros(3 * self.size), [np.inf, SEARCHING]])
        self._prepare, self._iterate = Buffered(self.prepare), Buffered(self.iterate)

    def __call__(self, guess: Array, data: Array) -> Solution:
        (search, constants), (following,) = self._iterate.arguments, self._iterate.results
        self._prepare.arguments[0][:] = data
        self._prepare()
        constants[:] = self._prepare.results[0]
        search[:] = self.fresh
        search[: self.size] = guess
        for _ in range(MOST_ITERATIONS):
            self._iterate()
            if verdict := following.item(-1):
                if verdict == CONVERGED:
                    return Solution(Status.SOLVED, following[: self.size].copy())
                return Solution(Status.NOT_FINITE)
            search[:] = following
        return Solution(Status.FAILED)


def _next_search(problem: Problem, best: Expression, step: Expression, best_cost: Expression) -> Expression:
    plan, gradient, low, high = problem.plan, problem.gradient, problem.low, problem.high
    span = high - low
    near = _TOLERANCE * span
    held = (plan <= low + near) * (gradient > 0) + (plan >= high - near) * (gradient < 0)
    newton = _descent(problem.hessian, gradient, 1 - held, span)
    newton = casadi.if_else(held, casadi.if_else(gradient > 0, low, high) - plan, newton)
    length = casadi.norm_1(newton / near)  # a sum, unlike a maximum, lets no NaN through
    better = (problem.cost <= best_cost + _ROUNDING * casadi.fabs(best_cost)) * (length < np.inf)
    best, best_cost = casadi.if_else(better, plan, best), casadi.if_else(better, problem.cost, best_cost)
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
