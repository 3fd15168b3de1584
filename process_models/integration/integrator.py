"""Integrates a model over a span with its inputs held, in steps that it chooses itself.

CVODES and SciPy's solvers start afresh at each call, and cannot keep a state within its range. A control loop makes
many short calls, for which one Rosenbrock step is often enough.
"""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np
from numpy.typing import ArrayLike

from process_models.integration.explicit import clipped, fastest_rate, largest, steps_itself
from process_models.integration.rosenbrock import implicit_step, pinned
from process_models.model import Expression, Model
from process_models.reuse import reused
from process_models.symbolic import Array, Buffered, bounds, declare, slices, stack

_TOLERANCE = 1e-6  # of one step, relative to each state
_NEGLIGIBLE = 1e-6  # of a state's largest magnitude in the span; below that its tolerance shrinks no further
_NOTHING = 1e-30  # in any unit
_NUDGE = 1e-60
_ROUNDING = 1e-13
_INSTANT = 1e-10  # of the span: how closely the moment is found at which a state leaves zero
_MOST_STEPS = 20_000  # for one span, and for each hour of it
_FEWEST_STEPS = 4  # with sensitivities, which have transients even where the states rest


class IntegrationError(ArithmeticError):
    """The equations have no finite solution over the span, or none that can be found accurately."""

    def __init__(self, message: str, after_h: float = 0.0) -> None:
        super().__init__(message)
        self.after_h = after_h  # how much of the span was covered


class Linearised(NamedTuple):
    """The state at the end of a span, and its derivatives. Each has a row for each entry of the state."""

    state: Array
    by_state: Array
    by_varied: Array
    by_inputs: Array


class Step(NamedTuple):
    """One step of a span. The matrices have columns for the state, the varied parameters and the inputs."""

    hours: float
    state: Array  # at its end
    transition: Array  # the derivative of that state
    jacobian: Array  # of the rates at its end; zero for a model that steps itself
    fastest_rate: float  # at its end, in 1/h


class Integrator:
    """An error-controlled, L-stable integrator that keeps each state within its range, whatever the units.

    Vectors are in the model's order, as `pack` gives them. `values` are those of the `varied` parameters. A result
    depends only on the arguments of its call. A model that steps itself is stepped by its `advance`. Not thread-safe.
    """

    def __init__(
        self, model: Model, parameters: Mapping[str, float], varied: Sequence[str] = (), tolerance: float = _TOLERANCE
    ) -> None:
        self._model, self._varied, self._tolerance = model, tuple(varied), tolerance
        self._parameters = {name: value for name, value in parameters.items() if name not in varied}
        self._steps_itself = steps_itself(model)
        self._low, self._high = bounds(model.states)

    def advance(self, state: ArrayLike, inputs: ArrayLike, hours: float, values: ArrayLike = ()) -> Array:
        """Return the state after `hours`, or raise IntegrationError."""
        for _ in self._walk(state, inputs, hours, values, hours):
            pass
        return self._trial.arguments[0].copy()

    def step_lengths(
        self, state: ArrayLike, inputs: ArrayLike, hours: float, values: ArrayLike = ()
    ) -> tuple[Array, list[float]]:
        """Return what `advance` does, and the length of each implicit step, for a caller that takes them again."""
        lengths = list(self._walk(state, inputs, hours, values, hours))
        return self._trial.arguments[0].copy(), lengths

    def linearise(self, state: ArrayLike, inputs: ArrayLike, hours: float, values: ArrayLike = ()) -> Linearised:
        """Return the state after `hours` with its sensitivities, or raise IntegrationError."""
        size, known = self._low.size, self._low.size + len(self._varied)
        steps = self.steps(state, inputs, hours, values)
        total = steps[0].transition
        for step in steps[1:]:
            total = step.transition[:, :size] @ total
            total[:, size:] += step.transition[:, size:]
        return Linearised(steps[-1].state, total[:, :size], total[:, size:known], total[:, known:])

    def steps(self, state: ArrayLike, inputs: ArrayLike, hours: float, values: ArrayLike = ()) -> list[Step]:
        """Return the steps that cover `hours`, at least one, or raise IntegrationError."""
        trial, slopes, steps = self._trial, self._slopes, []
        for step_h in self._walk(state, inputs, hours, values, hours / _FEWEST_STEPS):
            for target, source in zip(slopes.arguments, trial.arguments, strict=False):
                target[:] = source
            slopes()
            transition, jacobian = (each.reshape(-1, self._low.size).T.copy() for each in slopes.results[:2])
            if not math.isfinite(transition.sum()):
                name = self._name(int(np.argmin(np.isfinite(transition).all(axis=1))))
                raise IntegrationError(f"the rate of '{name}' has no finite slope")
            steps.append(Step(step_h, trial.results[0].copy(), transition, jacobian, slopes.results[2].item()))
        return steps

    def _walk(
        self, start: ArrayLike, inputs: ArrayLike, hours: float, values: ArrayLike, longest_h: float
    ) -> Iterator[float]:
        """Yield the length of each good step, while `_trial` holds its arguments and results."""
        trial = self._trial
        state, varied, held, length, span, peak = trial.arguments
        after, new_peak, outcome, errors = trial.results
        state[:], varied[:], held[:], span[0], peak[:] = start, values, inputs, hours, 0.0
        np.minimum(np.maximum(state, self._low, out=state), self._high, out=state)
        step_h = longest_h = hours / self._model.steps_in(hours) if self._steps_itself else longest_h
        remaining, growth = hours, 6.0
        for _ in range(int(_MOST_STEPS * (1 + hours)) + (self._model.steps_in(hours) if self._steps_itself else 0)):
            is_last = remaining <= step_h * (1 + 1e-6)
            length[0] = step_h = remaining if is_last else step_h
            trial()
            error = outcome.item()
            if error <= 1:
                yield step_h
                state[:], peak[:] = after, new_peak
                if is_last:
                    return
                remaining -= step_h
                step_h, growth = min(step_h * min(growth, 0.9 * (error + 1e-12) ** -0.25), longest_h), 6.0
            elif self._steps_itself or step_h <= 1e-30 * hours:
                break
            else:
                step_h, growth = step_h * (max(0.1, 0.9 * error**-0.25) if error > 1 else 0.1), 1.0
        raise self._failure(errors, hours - remaining)

    def _failure(self, errors: Array, after_h: float) -> IntegrationError:
        state, worst = self._trial.arguments[0], int(np.argmax(errors))
        if not np.isfinite(errors).all() or np.abs(state).max() > 1 / _NOTHING:
            name = self._name(self._culprit(worst))
            return IntegrationError(f"the model has no finite solution for '{name}'", after_h)
        return IntegrationError(
            f"the model cannot be integrated accurately where '{self._name(worst)}' is {state[worst]:.3g}: "
            "it grows without end, or its rate keeps switching",
            after_h,
        )

    def _culprit(self, otherwise: int) -> int:
        """Return the entry whose own rate is not finite. Within a step, that spreads to the others."""
        if self._steps_itself:
            return otherwise
        arguments, at = self._symbols()
        rates = casadi.Function("rates", arguments, [stack(self._model.rates(at), self._model.states)])
        is_finite = np.isfinite(rates(*self._trial.arguments[:4]).full().ravel())
        return otherwise if is_finite.all() else int(np.argmin(is_finite))

    def _name(self, entry: int) -> str:
        return next(name for name, place in slices(self._model.states).items() if entry < place.stop)

    @cached_property
    def _trial(self) -> Buffered:
        settings = (self._parameters, self._varied, self._tolerance)
        return Buffered(reused(self._derive_trial, "trial step", self._model, *settings))

    @cached_property
    def _slopes(self) -> Buffered:
        return Buffered(reused(self._derive_slopes, "step's slopes", self._model, self._parameters, self._varied))

    def _symbols(self) -> tuple[list[Expression], dict[str, Expression]]:
        """Return `state, varied, inputs, hours`, and all variables by name."""
        (state, states), (held, inputs) = declare("state", self._model.states), declare("inputs", self._model.inputs)
        varied = casadi.SX.sym("varied", len(self._varied))
        at = {**self._parameters, **{name: varied[index] for index, name in enumerate(self._varied)}}
        return [state, varied, held, casadi.SX.sym("hours")], {**at, **states, **inputs}

    def _derive_trial(self) -> casadi.Function:
        model, (arguments, at) = self._model, self._symbols()
        state, hours = arguments[0], arguments[3]
        span, peak = casadi.SX.sym("span"), casadi.SX.sym("peak", state.numel())
        new_peak = casadi.fmax(peak, casadi.fabs(state))
        if self._steps_itself:
            free = stack(model.advance(at, hours), model.states)
            errors = casadi.fabs(free) / sys.float_info.max
        else:
            free, error, jacobian = implicit_step(model, at, hours)
            before, after = casadi.fabs(state), casadi.fabs(free)
            floor = self._tolerance * _NEGLIGIBLE * new_peak + _NOTHING
            # What grows is never negligible: one cell becomes a culture.
            grows = after > 2 * before
            floor = casadi.if_else(grows, casadi.fmin(floor, 0.1 * after), floor)
            onset = casadi.if_else(grows, after * _INSTANT * span / casadi.fmax(hours, sys.float_info.min), 0)
            rounding = hours * (casadi.fabs(jacobian) @ before) / (1 + hours * casadi.fabs(casadi.diag(jacobian)))
            allowed = self._tolerance * casadi.fmax(before, after) + floor + onset + _ROUNDING * rounding
            errors = error / (allowed + sys.float_info.min)
        results = [clipped(free, model.states), new_peak, largest([0, *casadi.vertsplit(errors)]), errors]
        return casadi.Function("trial", [*arguments, span, peak], list(map(casadi.densify, results)), {"cse": True})

    def _derive_slopes(self) -> casadi.Function:
        model, (arguments, at) = self._model, self._symbols()
        state, given, hours = arguments[0], casadi.vertcat(*arguments[:3]), arguments[3]
        if self._steps_itself:
            transition = casadi.jacobian(stack(model.advance(at, hours), model.states), given)
            results = [transition, casadi.SX(*transition.shape), casadi.SX(0)]
        else:
            free = implicit_step(model, at, hours, _NUDGE).state
            jacobian = casadi.jacobian(stack(model.rates(at), model.states), given)
            end = clipped(free, model.states)
            jacobian, rate = casadi.substitute([jacobian, fastest_rate(model, at)], [state], [end + _NUDGE])
            moving = casadi.diag(1 - casadi.substitute(pinned(model, at), state, end))
            results = [moving @ casadi.jacobian(free, given), moving @ jacobian, rate]
        return casadi.Function("slopes", arguments, list(map(casadi.densify, results)), {"cse": True})
