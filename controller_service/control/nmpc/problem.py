"""The optimal control problem, condensed so that the only unknowns are the inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Protocol

import casadi
import numpy as np

from controller_service.loop_spec import Limits
from process_models.integration.explicit import checked_steps, largest
from process_models.model import Expression, Model, Symbols, Variable
from process_models.symbolic import Array, declare, stack


class SolverStatus(IntEnum):
    """These numbers are recorded, so they are part of the format."""

    SOLVED = 0
    FAILED = 1
    LATE = 2
    NOT_FINITE = 3
    NO_ESTIMATE = 4
    NOT_IN_USE = 5
    INACCURATE = 6


class Solution(NamedTuple):
    status: SolverStatus
    plan: Sequence[float] | None = None  # only if solved


class Solver(Protocol):
    def __call__(self, guess: Sequence[float], data: Sequence[float]) -> Solution:
        """Solve from `guess`. Not for two threads at once."""


@dataclass(frozen=True)
class SoftLimit:
    limits: Limits
    tolerance: float


@dataclass(frozen=True)
class Objective:
    """The terms of each step's cost, by name. A miss or move as large as its tolerance costs 1."""

    track: Mapping[str, float] = field(default_factory=dict)  # tolerance of the distance from the set point
    minimise: Mapping[str, float] = field(default_factory=dict)  # weight of a model's cost, state, output or input
    moves: Mapping[str, float] = field(default_factory=dict)  # tolerance of an input's change
    soft_limits: Mapping[str, SoftLimit] = field(default_factory=dict)


@dataclass(frozen=True)
class Horizon:
    steps: int
    step_h: float


class Unrolled(NamedTuple):
    cost: Expression
    gradient: Expression
    hessian: Expression


class Problem:
    """`plan` holds the inputs step by step. `data` holds the values of `given`, then the set points step by step.

    Derivatives are assembled from those of one step, which takes several times fewer operations than differentiating
    the whole horizon. A step takes the extended state (states, inputs) from one instant to the next.
    """

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        learned: Sequence[str],
        limits: Mapping[str, Limits],
        objective: Objective,
        horizon: Horizon,
    ) -> None:
        """`learned` names the parameters that come with the data; `limits` the inputs to move."""
        self.horizon = horizon
        self.objective = objective
        by_name = {variable.name: variable for variable in model.inputs}
        self.moved = tuple(by_name[name] for name in limits)
        self.given = (*model.states, *(each for each in model.parameters if each.name in learned), *model.inputs)
        self.low, self.high = np.tile(np.array(list(limits.values()), dtype=float).T, horizon.steps)
        self.plan = casadi.SX.sym("plan", self.low.size)
        given, values = declare("given", self.given)
        setpoints = casadi.SX.sym("setpoints", len(objective.track), horizon.steps)
        self.data = casadi.vertcat(given, casadi.vec(setpoints))
        inputs = casadi.reshape(self.plan, len(self.moved), horizon.steps)
        self.moves = casadi.diff(casadi.horzcat(stack(values, self.moved), inputs), 1, 1)
        self._model, self._given, self._known = model, given, {**parameters, **values}
        self._inputs, self._setpoints = inputs, setpoints

    @cached_property
    def unrolled(self) -> Unrolled:
        """The cost over fixed Runge-Kutta steps. It can take seconds to derive."""
        step = _Step(self._model, self._known, self.moved, self.objective, self.horizon.step_h, self._given)
        cost, gradient, hessian = step.condense(stack(self._known, step.extended), self._inputs, self._setpoints)
        weights = [1 / self.objective.moves.get(each.name, np.inf) for each in self.moved]
        wear = casadi.sumsqr(casadi.diag(casadi.SX(weights)) @ self.moves)
        wear_hessian, wear_gradient = casadi.hessian(wear, self.plan)
        return Unrolled(cost + wear, gradient + wear_gradient, hessian + wear_hessian)

    def largest_moves(self, max_moves: Mapping[str, float], first_share: float) -> Array:
        """Return a limit for each of `moves`, from the most for one step. The first move gets `first_share` of it."""
        each_step = [max_moves.get(variable.name, np.inf) for variable in self.moved]
        limits = np.tile(each_step, self.horizon.steps)
        limits[: len(each_step)] *= first_share
        return limits

    @cached_property
    def doubt(self) -> casadi.Function:
        """A function of plan and data, which is at most 1 if the Runge-Kutta steps behind `unrolled` are accurate."""
        model, hours = self._model, self.horizon.step_h
        (state, states), (decided, inputs) = declare("state", model.states), declare("inputs", self.moved)
        after, doubt = checked_steps(model, {**self._known, **states, **inputs}, hours, model.steps_in(hours))
        step = casadi.Function(
            "step", [state, decided, self._given], [stack(after, model.states), doubt], {"cse": True}
        )
        state, doubts = stack(self._known, model.states), []
        for decided in casadi.vertsplit(self.plan, len(self.moved)):
            state, doubt = step(state, decided, self._given)
            doubts.append(doubt)
        return casadi.Function("doubt", [self.plan, self.data], [casadi.densify(largest(doubts))], {"cse": True})

    @cached_property
    def watched(self) -> casadi.Function:
        """What one step's cost depends on, and its transposed Jacobian, from the extended state and the given values.

        That is what is tracked and what has soft limits, each in its tolerances, and last the sum that is minimised.
        """
        model, objective = self._model, self.objective
        state, now = declare("state", (*model.states, *self.moved))
        at = model.observe({**self._known, **now})
        weights, terms = _terms({**at, **model.costs(at)}, replace(objective, track={}, soft_limits={}), None)
        tolerances = [
            *objective.track.items(),
            *((name, each.tolerance) for name, each in objective.soft_limits.items()),
        ]
        column = casadi.vertcat(*(at[name] / each for name, each in tolerances), casadi.dot(casadi.SX(weights), terms))
        results = [casadi.densify(column), casadi.densify(casadi.jacobian(column, state).T)]
        return casadi.Function("watched", [state, self._given], results, {"cse": True})


class _Step:
    def __init__(
        self,
        model: Model,
        known: Symbols,
        moved: Sequence[Variable],
        objective: Objective,
        hours: float,
        given: Expression,
    ) -> None:
        self.extended = (*model.states, *moved)
        self._given = given
        state, now = declare("state", self.extended)
        decided, inputs = declare("inputs", moved)
        after = stack(model.advance_in_steps({**known, **now, **inputs}, hours, model.steps_in(hours)), self.extended)
        both, adjoint = casadi.vertcat(state, decided), casadi.SX.sym("adjoint", state.numel())
        slopes = [casadi.jacobian(after, each) for each in (state, decided)]
        curvature = casadi.hessian(casadi.dot(adjoint, after), both)[0]
        setpoints = casadi.SX.sym("setpoints", len(objective.track))
        cost = _cost_and_derivatives(model, {**known, **now}, state, objective, setpoints)
        self._advance = casadi.Function("advance", [state, decided, given], [after, *slopes], {"cse": True})
        self._curvature = casadi.Function("curvature", [state, decided, adjoint, given], [curvature], {"cse": True})
        self._cost = casadi.Function("cost", [state, setpoints, given], cost, {"cse": True})

    def condense(self, start: Expression, inputs: Expression, setpoints: Expression) -> tuple[Expression, ...]:
        """Return the cost of the horizon, with its exact gradient and Hessian."""
        size, (width, steps) = start.numel(), inputs.shape
        states, slopes, reaches = [start], [], [casadi.SX(size, 0)]  # a reach is d state / d earlier inputs
        for index in range(steps):
            after, by_state, by_input = self._advance(states[-1], inputs[:, index], self._given)
            states.append(after)
            slopes.append(casadi.horzcat(by_state, by_input))
            reaches.append(casadi.horzcat(by_state @ reaches[-1], by_input))
        total, adjoint, to_go = 0, casadi.SX(size, 1), casadi.SX(size, size)
        gradient, lower = casadi.SX(width * steps, 1), casadi.SX(width * steps, width * steps)
        for index in reversed(range(steps)):
            cost, first, second = self._cost(states[index + 1], setpoints[:, index], self._given)
            total, adjoint, to_go = total + cost, adjoint + first, to_go + second
            both = slopes[index].T @ to_go @ slopes[index]
            both += self._curvature(states[index], inputs[:, index], casadi.densify(adjoint), self._given)
            pulled = slopes[index].T @ adjoint
            rows = slice(width * index, width * (index + 1))
            gradient[rows] = pulled[size:]
            lower[rows, : rows.stop] = casadi.horzcat(both[size:, :size] @ reaches[index], both[size:, size:])
            adjoint, to_go = pulled[:size], casadi.tril2symm(casadi.tril(both[:size, :size]))
        return total, gradient, casadi.tril2symm(casadi.tril(lower))


def _cost_and_derivatives(
    model: Model, at: Symbols, state: Expression, objective: Objective, setpoints: Expression
) -> list[Expression]:
    """Use the chain rule through the outputs: a cost is often a sum of one term for each, and they are often linear."""
    free, outputs = declare("outputs", model.outputs)
    named = {**at, **outputs}
    weights, terms = _terms({**named, **model.costs(named)}, objective, setpoints)
    # Term by term and forwards takes a quarter fewer operations than differentiating their sum.
    variables, forwards = casadi.vertcat(state, free), {"allow_reverse": False}
    scale = max(map(abs, weights)) or 1.0  # applied once, at the end
    shares = casadi.SX(weights) / scale
    cost, first = shares.T @ terms, casadi.jacobian(terms, variables, forwards).T @ shares
    second = casadi.jacobian(first, variables, forwards)
    through = casadi.vertcat(state, stack(model.derive(at), model.outputs))
    slopes = casadi.jacobian(through, state)
    pulls = casadi.SX.sym("pulls", first.sparsity())
    bend = casadi.hessian(casadi.dot(pulls, casadi.project(through, first.sparsity())), state)[0]
    cost, first, second = casadi.substitute([cost, first, second], [free], [through[state.numel() :]])
    hessian = _congruent(second, slopes) + casadi.substitute(bend, pulls, first)
    return [scale * cost, scale * (slopes.T @ first), casadi.tril2symm(casadi.tril(scale * hessian))]


def _congruent(middle: Expression, outer: Expression) -> Expression:
    """Return outer' middle outer. Constant rows of `outer` are multiplied together now, and not in every solve."""
    total = casadi.SX(outer.size2(), outer.size2())
    for row, column in zip(*middle.sparsity().get_triplet(), strict=True):
        total += middle[row, column] * (outer[row, :].T @ outer[column, :])
    return total


def _terms(at: Symbols, objective: Objective, setpoints: Expression) -> tuple[list[float], Expression]:
    """Return the weights and terms of one step's cost."""
    terms = [(weight, at[name]) for name, weight in objective.minimise.items()]
    for index, (name, tolerance) in enumerate(objective.track.items()):
        terms.append((tolerance**-2, (at[name] - setpoints[index]) ** 2))
    for name, soft in objective.soft_limits.items():
        for sign, limit in zip((-1, 1), soft.limits, strict=True):
            if np.isfinite(limit):
                terms.append((soft.tolerance**-2, casadi.fmax(sign * (at[name] - limit), 0) ** 2))
    weights = [weight for weight, term in terms for _ in range(casadi.SX(term).numel())]
    return weights, casadi.vertcat(casadi.SX(0, 1), *(term for _, term in terms))
