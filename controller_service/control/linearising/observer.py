"""A copy of the model that runs beside the culture, and supplies the states that no bench measures."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from process_models.integration.explicit import checked_steps
from process_models.integration.integrator import IntegrationError, Integrator
from process_models.model import Model
from process_models.reuse import reused
from process_models.symbolic import Array, Buffered, bounds, declare, slices, stack

_ASTRAY = 10.0  # times a reading and its start value, for what the copy expects of it
_MOST_STEPS = 100  # times the usual number in a cycle


class ModelCopy:
    """A Kalman filter corrects one total for each state, so a distribution is scaled and its shape left to the model.

    Setting only the measured states would not do: an error in the growth rate would make the copy's cells grow for
    ever. Errors are taken as relative and alike, which leaves `correction_h` as the only tuning.
    """

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        start: tuple[Array, Array],
        measured: Sequence[str],
        output: str,
        correction_h: float,
    ) -> None:
        self._model, self._parameters, self._correction_h = model, parameters, correction_h
        self._measured, self._output = measured, output
        self._start, self._start_inputs = start
        self._sizes = [variable.size for variable in model.states]
        self._summing = np.repeat(np.eye(len(self._sizes)), self._sizes, axis=1)
        self._bounds = bounds(model.states)
        self._integrator = Integrator(model, parameters)
        self.has_failed = False  # to cover the last span, so that it has started afresh
        self._reset()

    def _reset(self) -> None:
        self.vector = self._start.copy()
        self._covariance = np.diag(_scale(self._summing @ self._start) ** 2)

    def follow(self, inputs: Array, hours: float, values: Mapping[str, Any]) -> float:
        """Run for `hours` and correct by the measurements among `values`. Return the output, as measured if it can."""
        if self._is_astray(inputs, hours, values):
            self._reset()
        if hours > 0:
            self._predict(inputs, hours)
        self.has_failed = not np.isfinite(self.vector).all()
        if self.has_failed:
            self._reset()
        self._correct(inputs, values)
        seen = self.vector.copy()
        for name, where in slices(self._model.states).items():
            if name in self._measured and name in values:
                seen[where] = values[name]
        return float(values.get(self._output, self.output(inputs, seen)))

    def output(self, inputs: Array, vector: Array) -> float:
        return float(self._look(vector, inputs)[3][0])

    def state(self) -> dict[str, Any]:
        return {"vector": self.vector.tolist(), "covariance": self._covariance.tolist()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.vector, self._covariance = np.array(state["vector"]), np.array(state["covariance"])

    def _is_astray(self, inputs: Array, hours: float, values: Mapping[str, Any]) -> bool:
        """After a wild reading it may be far off, and so stiff that one cycle would take days to compute."""
        first_readings, first_step_h = self._first_readings, self._first_step_h
        _, expected, _, _, stable_h = self._look(self.vector, inputs)
        if hours > 0 and not stable_h[0] >= min(first_step_h, hours) / _MOST_STEPS:
            return True
        readings = np.array([values.get(name, math.inf) for name in self._measured])
        return not (np.abs(expected) <= _ASTRAY * (np.abs(readings) + _scale(first_readings))).all()

    def _predict(self, inputs: Array, hours: float) -> None:
        count, step = len(self._sizes), self._step
        slopes, *_, stable_h = self._look(self.vector, inputs)
        steps = max(self._model.steps_in(hours), math.ceil(hours / stable_h[0]))
        transition = np.linalg.pinv(
            np.eye(count) - hours * slopes.reshape(count, count).T
        )  # implicit, for stiff models
        drift = hours / self._correction_h * _scale(self._summing @ self.vector, self._summing @ self._start)
        self._covariance = transition @ self._covariance @ transition.T + np.diag(drift**2)
        step.arguments[1][:], step.arguments[2][:] = inputs, hours / steps
        for done in range(steps):
            step.arguments[0][:] = self.vector
            step()
            if not step.results[1].item() <= 1:
                try:
                    self.vector = self._integrator.advance(self.vector, inputs, hours * (1 - done / steps))
                except IntegrationError:
                    self.vector = np.full_like(self.vector, math.nan)
                return
            self.vector = np.clip(step.results[0], *self._bounds)

    def _correct(self, inputs: Array, values: Mapping[str, Any]) -> None:
        present = [index for index, name in enumerate(self._measured) if name in values]
        if not present:
            return
        first_readings = self._first_readings[present]
        _, readings, slopes, *_ = self._look(self.vector, inputs)
        rows, expected = slopes.reshape(len(self._sizes), -1).T[present], readings[present]
        spread = rows @ self._covariance @ rows.T + np.diag(_scale(expected, first_readings) ** 2)
        gain = np.linalg.solve(spread, rows @ self._covariance).T
        change = gain @ (np.array([values[self._measured[index]] for index in present]) - expected)
        covariance = self._covariance - gain @ spread @ gain.T
        self._covariance = (covariance + covariance.T) / 2
        totals = self._summing @ self.vector
        # One wild reading must not empty a distribution, which could never grow again.
        change = np.where(np.equal(self._sizes, 1), change, np.clip(change, -abs(totals) / 2, abs(totals)))
        self.vector = np.clip(self.vector + self._shapes(self.vector) * np.repeat(change, self._sizes), *self._bounds)

    def _shapes(self, vector: Array) -> Array:
        """Return each entry's share of its state's total."""
        totals, even = np.repeat(self._summing @ vector, self._sizes), 1 / np.repeat(self._sizes, self._sizes)
        shapes: Array = np.divide(vector, totals, out=even, where=totals != 0)
        return shapes

    def _look(self, vector: Array, inputs: Array) -> list[Array]:
        """Return the slopes of the totals' rates, the readings, their slopes, the output and the longest step."""
        view = self._view
        view.arguments[0][:], view.arguments[1][:], view.arguments[2][:] = vector, inputs, self._shapes(vector)
        view()
        return view.results

    @cached_property
    def _first_readings(self) -> Array:
        return self._look(self._start, self._start_inputs)[1].copy()

    @cached_property
    def _first_step_h(self) -> float:
        return float(self._look(self._start, self._start_inputs)[4][0])

    @cached_property
    def _step(self) -> Buffered:
        return Buffered(reused(self._derive_step, "copy", self._model, self._parameters))

    @cached_property
    def _view(self) -> Buffered:
        return Buffered(reused(self._derive_view, "view", self._model, self._parameters, self._measured, self._output))

    def _derive_step(self) -> casadi.Function:
        (state, states), (held, inputs) = declare("state", self._model.states), declare("inputs", self._model.inputs)
        hours = casadi.SX.sym("hours")
        after, doubt = checked_steps(self._model, {**self._parameters, **states, **inputs}, hours, 1)
        results = [stack(after, self._model.states), casadi.densify(doubt)]
        return casadi.Function("copy", [state, held, hours], results, {"cse": not doubt.is_constant()})

    def _derive_view(self) -> casadi.Function:
        model = self._model
        (state, states), (held, inputs) = declare("state", model.states), declare("inputs", model.inputs)
        at, shapes = {**self._parameters, **states, **inputs}, casadi.SX.sym("shapes", state.numel())
        summing = casadi.sparsify(casadi.DM(self._summing))
        directions = casadi.diag(shapes) @ summing.T
        shown = model.read(at)
        readings = casadi.vertcat(*(shown[name] for name in self._measured))
        stable_h = model.stable_step_h(at)
        results = (
            casadi.jtimes(summing @ stack(model.rates(at), model.states), state, directions),
            readings,
            casadi.jtimes(readings, state, directions),
            model.observe(at)[self._output],
            casadi.SX(math.inf if stable_h is None else stable_h),
        )
        return casadi.Function("view", [state, held, shapes], [casadi.densify(each) for each in results])


def _scale(*sizes: Array) -> Array:
    """Return the largest magnitudes, with 1 for what is zero throughout."""
    largest = np.abs(sizes).max(axis=0)
    return np.where(largest > 0, largest, 1.0)
