"""The path for stiff models: sequential quadratic programming within a trust region, on a numerical prediction."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi
import numpy as np

from controller_service.control.nmpc.problem import Problem, Solution, SolverStatus
from process_models.symbolic import Array

_MOST_ITERATIONS = 100
_TOLERANCE = 1e-5  # of an input's range
_NEGLIGIBLE = 1e-4  # of the squares in the cost. A smaller gain could be an error of the integration
_FLATTEST = 1e-9  # of the largest curvature
_NO_SLOPE = 1e-9  # tolerances over an input's range
_LEAPS = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1.0)  # of an input's range


class Course(NamedTuple):
    """`Problem.watched` at the end of each step, and its derivatives by the plan."""

    values: Array  # by step and entry
    slopes: Array  # by step, entry and place in the plan


class _Trial(NamedTuple):
    plan: Array
    values: Array
    slopes: Array  # by the plan as a share of its range
    moves: Array
    misses: Array  # from the set points and beyond the soft limits, in tolerances
    squares: float
    cost: float


class Sqp:
    """Its Hessian is that of Gauss-Newton, and the rest of the curvature is learned during a solve (SR1).

    Soft limits enter each quadratic programme with slacks, so that a step sees a limit before it has crossed it.
    """

    def __init__(
        self, problem: Problem, predict: Callable[[Array, Array], Course | None], largest_moves: Array
    ) -> None:
        """`predict` takes a plan and the data, and gives None where it cannot be accurate."""
        self._problem, self._predict, self._largest = problem, predict, largest_moves
        objective, steps, size = problem.objective, problem.horizon.steps, problem.low.size
        self._span, self._width = problem.high - problem.low, len(problem.moved)
        self._tracked = len(objective.track)
        self._tolerances = np.array(list(objective.track.values()))
        soft = [np.divide(each.limits, each.tolerance) for each in objective.soft_limits.values()]
        self._soft_low, self._soft_high = np.reshape(soft, (-1, 2)).T
        self._wear = np.tile([1 / objective.moves.get(each.name, np.inf) for each in problem.moved], steps)
        self._moving = np.eye(size) - np.eye(size, k=-self._width)  # the moves' derivative by the plan
        self._wearing = self._wear[:, None] * self._moving * self._span
        names = [each.name for each in problem.given for _ in range(each.size)]
        self._applied = [names.index(each.name) for each in problem.moved]
        self._given = len(names)
        slacks = steps * len(soft)
        unknowns = size + slacks
        shapes = {"h": casadi.Sparsity.dense(unknowns, unknowns), "a": casadi.Sparsity.dense(unknowns, unknowns)}
        self._programme = casadi.conic("step", "daqp", shapes, {"error_on_fail": False, "daqp": {"primal_tol": 1e-11}})

    def __call__(self, guess: Sequence[float], data: Sequence[float]) -> Solution:
        known = np.array(data, dtype=float)
        if not np.isfinite(known).all():
            return Solution(SolverStatus.NOT_FINITE)
        with np.errstate(all="ignore"):
            held = np.tile(known[self._applied], self._problem.horizon.steps)
            starts = (self._try(self._feasible(np.array(each), known), known) for each in (guess, held))
            best = next((each for each in starts if each), None)
            if not best:
                return Solution(SolverStatus.INACCURATE)
            return self._off_plateau(best, known) or self._search(best, known)

    def _off_plateau(self, start: _Trial, data: Array) -> Solution | None:
        """Return a better plan from a start with higher inputs, if nothing that is tracked has a slope at this one.

        A feed that does not cover maintenance leaves the substrate at its bound, and a little more changes nothing.
        """
        if not (self._is_flat(start) and start.misses[:, : self._tracked].any()):
            return None
        plans = (self._feasible(start.plan + share * self._span, data) for share in _LEAPS)
        trials = (self._try(plan, data) for plan in plans)
        if not (sloped := next((each for each in trials if each and not self._is_flat(each)), None)):
            return None
        solution = self._search(sloped, data)
        found = None if solution.plan is None else self._try(np.array(solution.plan), data)
        return solution if found and found.cost < start.cost else None

    def _is_flat(self, trial: _Trial) -> bool:
        return bool(np.abs(trial.slopes[:, : self._tracked]).max(initial=0.0) < _NO_SLOPE)

    def _search(self, best: _Trial, data: Array) -> Solution:
        radius, learned, is_trusted = 1.0, np.zeros_like(self._moving), True
        for _ in range(_MOST_ITERATIONS):
            if (proposed := self._step(best, learned, radius)) is None:
                break
            step, promised = proposed
            plan, length = self._feasible(best.plan + step * self._span, data), np.abs(step).max()
            if length <= _TOLERANCE < radius and is_trusted:
                return Solution(SolverStatus.SOLVED, plan.tolist())
            trial = self._try(plan, data)
            gain = best.cost - trial.cost if trial else -np.inf
            is_short = length <= _TOLERANCE or (promised <= _NEGLIGIBLE * best.squares and length < radius / 2)
            if is_short and is_trusted and trial:
                return Solution(SolverStatus.SOLVED, (trial if gain > 0 else best).plan.tolist())
            if trial and gain > 0:
                if learned.any() or abs(gain - promised) > promised / 4:
                    learned = self._learn(learned, step, best, trial)
                best = trial
            elif not is_short:
                learned = np.zeros_like(learned)
            # Curvature that was learned on a long step may be far too high here, and only a short step tests that.
            is_trusted = is_short or not learned.any()
            if gain > promised * 3 / 4:
                radius = min(max(radius, 2 * length), 1.0)
            elif gain < promised / 4 and not (is_short and trial):
                radius = length / 4
            # A region that shrinks to nothing has found a kink of the cost, or else the edge of what can be predicted.
            if radius <= _TOLERANCE:
                return Solution(SolverStatus.SOLVED, best.plan.tolist()) if trial else Solution(SolverStatus.INACCURATE)
        return Solution(SolverStatus.FAILED)

    def _feasible(self, plan: Array, data: Array) -> Array:
        """Return the plan within the limits of the inputs and of their moves."""
        plan = np.clip(plan, self._problem.low, self._problem.high)
        if np.isfinite(self._largest).any():
            before = data[self._applied]
            for inputs, largest in zip(*(each.reshape(-1, self._width) for each in (plan, self._largest)), strict=True):
                inputs[:] = before = np.clip(inputs, before - largest, before + largest)
        return plan

    def _try(self, plan: Array, data: Array) -> _Trial | None:
        if (course := self._predict(plan, data)) is None:
            return None
        values, tracked = course.values, self._tracked
        setpoints, soft = data[self._given :].reshape(len(values), tracked), values[:, tracked:-1]
        misses = np.hstack(
            [values[:, :tracked] - setpoints / self._tolerances, soft - np.clip(soft, self._soft_low, self._soft_high)]
        )
        moves = plan - np.concatenate([data[self._applied], plan[: -self._width]])
        squares = float(np.sum(misses**2) + np.sum((self._wear * moves) ** 2))
        cost, slopes = squares + float(values[:, -1].sum()), course.slopes * self._span
        return _Trial(plan, values, slopes, moves, misses, squares, cost) if np.isfinite(cost + slopes.sum()) else None

    def _step(self, at: _Trial, learned: Array, radius: float) -> tuple[Array, float] | None:
        """Return the best step within the radius, and the gain that it promises."""
        size, tracked, steps = at.plan.size, self._tracked, len(at.values)
        rows = np.vstack([at.slopes[:, :tracked].reshape(-1, size), self._wearing])
        residuals = np.concatenate([at.misses[:, :tracked].ravel(), self._wear * at.moves])
        gradient = 2 * residuals @ rows + at.slopes[:, -1].sum(axis=0)
        bends, directions = np.linalg.eigh(2 * rows.T @ rows + learned)
        limited, levels = at.slopes[:, tracked:-1].reshape(-1, size), at.values[:, tracked:-1].ravel()
        scale = max(np.abs(bends).max(), np.abs(gradient).max()) or 1.0
        unknowns = size + levels.size
        hessian, constraints = 2 * np.eye(unknowns), -np.eye(unknowns)
        hessian[:size, :size] = directions * np.maximum(np.abs(bends), _FLATTEST * scale) @ directions.T
        constraints[:size, :size], constraints[size:, :size] = self._moving, limited
        free = np.full(levels.size, np.inf)
        answer = self._programme(
            h=hessian / scale,
            g=np.concatenate([gradient / scale, np.zeros(levels.size)]),
            a=constraints,
            lba=np.concatenate([(-self._largest - at.moves) / self._span, np.tile(self._soft_low, steps) - levels]),
            uba=np.concatenate([(self._largest - at.moves) / self._span, np.tile(self._soft_high, steps) - levels]),
            lbx=np.concatenate([np.maximum((self._problem.low - at.plan) / self._span, -radius), -free]),
            ubx=np.concatenate([np.minimum((self._problem.high - at.plan) / self._span, radius), free]),
        )
        found = answer["x"].full().ravel()
        if not (self._programme.stats()["success"] and np.isfinite(found).all()):
            return None
        step = np.clip(found[:size], -radius, radius)
        return step, float(np.sum(at.misses[:, tracked:] ** 2) - gradient @ step - found @ hessian @ found / 2)

    @staticmethod
    def _learn(learned: Array, step: Array, before: _Trial, after: _Trial) -> Array:
        pulls = np.hstack([2 * after.misses, np.ones((len(after.misses), 1))])
        surprise = np.tensordot(pulls, after.slopes - before.slopes) - learned @ step
        along = surprise @ step
        if abs(along) <= 1e-2 * np.linalg.norm(surprise) * np.linalg.norm(step):
            return learned
        return np.asarray(learned + np.outer(surprise, surprise) / along)
