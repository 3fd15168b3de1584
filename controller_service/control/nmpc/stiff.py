"""Chooses, for each solve, between the unrolled Runge-Kutta steps and an integrator that controls its error."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from struct import Struct

import numpy as np

from controller_service.control.nmpc.problem import Problem, Solution, Solver
from controller_service.control.nmpc.sqp import Course
from controller_service.loop_spec import LoopSpec
from process_models.integration.explicit import fastest_rate
from process_models.integration.integrator import IntegrationError, Integrator
from process_models.model import Model, defaults
from process_models.symbolic import Array, Buffered, pack

_TOLERANCE = 1e-4  # of one step, relative to each state


def starts_stiff(spec: LoopSpec, step_h: float) -> bool:
    """Tell whether the model starts faster than its Runge-Kutta steps, which are then not worth unrolling."""
    model = spec.model
    at = {**defaults(model.inputs), **spec.initial, **spec.parameters, **model.start(spec.initial, spec.parameters)}
    return float(fastest_rate(model, at)) * step_h / model.steps_in(step_h) > 1


class StiffPath:
    """Lets a solver's plan pass if its prediction was accurate, and otherwise solves again on an accurate one.

    All of its functions are made at once, and are as small as one step: none has to be built during a run.
    """

    def __init__(self, problem: Problem, accurate: Solver) -> None:
        self._doubt = Buffered(problem.doubt)
        # Packing takes less time than NumPy needs to convert a list.
        self._plan_format, self._data_format = (Struct(f"{each.size}d") for each in self._doubt.arguments)
        self._plan, self._data, self._result = (each.data for each in (*self._doubt.arguments, *self._doubt.results))
        self._accurate = accurate
        self._was_needed = True

    def solve(self, unrolled: Solver, guess: Sequence[float], data: Sequence[float]) -> Solution:
        # On a prediction that is unstable, a solver can spend all of its iterations.
        if not self._was_needed or self._is_accurate(guess, data):
            solution = unrolled(guess, data)
            self._was_needed = solution.plan is None or not self._is_accurate(solution.plan, data)
            if not self._was_needed:
                return solution
        return self._accurate(guess, data)

    def _is_accurate(self, plan: Sequence[float], data: Sequence[float]) -> bool:
        self._plan_format.pack_into(self._plan, 0, *plan)
        self._data_format.pack_into(self._data, 0, *data)
        self._doubt()
        return self._result[0] <= 1


class Prediction:
    """The course of what the cost depends on, from an L-stable integrator and the derivatives of its own steps."""

    def __init__(self, problem: Problem, model: Model, parameters: Mapping[str, float]) -> None:
        learned = [each.name for each in problem.given if each in model.parameters]
        self._integrator = Integrator(model, parameters, learned, _TOLERANCE)
        self._watched, self._horizon = Buffered(problem.watched), problem.horizon
        self._size = sum(each.size for each in model.states)
        self._inputs = slice(self._size + len(learned), self._size + len(learned) + len(model.inputs))
        self._moved = [model.inputs.index(each) for each in problem.moved]
        with suppress(IntegrationError):  # its first call derives its functions
            start = pack({each.name: each.default for each in problem.given}, problem.given)
            self._integrator.linearise(
                start[: self._size], start[self._inputs], 0.0, start[self._size : self._inputs.start]
            )

    def __call__(self, plan: Array, data: Array) -> Course | None:
        size, width, watched = self._size, len(self._moved), self._watched
        extended, given = watched.arguments
        given[:] = data[: given.size]
        state, learned, inputs = data[:size], data[size : self._inputs.start], data[self._inputs].copy()
        values = np.empty((self._horizon.steps, watched.results[0].size))
        slopes = np.empty((*values.shape, plan.size))
        reach = np.zeros((size + width, plan.size))  # d (state, moved inputs) / d plan
        for index in range(self._horizon.steps):
            now = slice(width * index, width * (index + 1))
            inputs[self._moved] = plan[now]
            try:
                state, by_state, _, by_inputs = self._integrator.linearise(state, inputs, self._horizon.step_h, learned)
            except IntegrationError:
                return None
            reach[:size], reach[size:] = by_state @ reach[:size], 0.0
            reach[:size, now], reach[size:, now] = by_inputs[:, self._moved], np.eye(width)
            extended[:size], extended[size:] = state, plan[now]
            watched()
            values[index], slopes[index] = watched.results[0], watched.results[1].reshape(-1, size + width) @ reach
        return Course(values, slopes)
