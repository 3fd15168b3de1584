"""A model run along a grid, with the exact derivatives of its steps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from controller_service.analysis.fitting.grid import Grid
from process_models.integration.explicit import checked_steps, clipped
from process_models.integration.integrator import Integrator
from process_models.integration.rosenbrock import implicit_step
from process_models.model import Expression, Model, Symbols
from process_models.reuse import reused
from process_models.symbolic import Array, Buffered, declare, hoisted, pack, stack

_MOST_STATES = 40
_CHUNK, _IMPLICIT_CHUNK = 256, 32  # steps in one call, which takes as long however few of them are needed
_TOLERANCE = 1e-5  # of an implicit step: a tenth of the least noise that a fit assumes
_NUDGE = 1e-60  # keeps the slope of a root of zero finite


def check_size(model: Model) -> None:
    """Raise ValueError for a model whose derivatives would take too long."""
    if (size := sum(state.size for state in model.states)) > _MOST_STATES:
        raise ValueError(
            f"this model has {size} states, and a fit can take {_MOST_STATES}; fit a config with a smaller model of "
            "the same culture, such as its mass balance, or with fewer modes or classes, and copy the values over"
        )


class Predictor:
    """Derivatives are by the `fitted` parameters, then by each entry of the start state.

    It takes the model's own steps where they pass their test. Elsewhere the integrator chooses implicit ones.
    """

    def __init__(
        self, model: Model, parameters: Mapping[str, float], fitted: Sequence[str], shown: Sequence[str]
    ) -> None:
        self.shown = list(shown)
        self._model, self._fitted = model, list(fitted)
        self._size = sum(state.size for state in model.states)
        self._count = len(fitted) + self._size
        self._integrator = Integrator(model, parameters, fitted, _TOLERANCE)
        self._explicit = self._stepper(_explicit_step, _CHUNK)

    @cached_property
    def _implicit(self) -> "_Stepper":
        return self._stepper(_implicit_step, _IMPLICIT_CHUNK)

    def __call__(self, parameters: Mapping[str, float], start: Array, grid: Grid) -> Array:
        """Return, for each step and shown variable, the value and then its derivatives. Raises IntegrationError."""
        constants, values = pack(parameters, self._model.parameters), [parameters[name] for name in self._fitted]
        carried = np.concatenate([start, np.eye(self._count, self._size, self._size - self._count).ravel()])
        seen = []
        for chunk, is_exact in zip(_chunks(grid.steps, _CHUNK), _chunks(grid.is_exact, _CHUNK), strict=True):
            carried, good = self._explicit.run(constants, carried, chunk)
            seen.append(good)
            if (done := len(good)) < len(chunk):
                carried, rest = self._implicitly(constants, values, carried, chunk[done:], is_exact[done:])
                seen.append(rest)
        return np.concatenate(seen).reshape(len(grid.steps), len(self.shown), 1 + self._count)

    def _implicitly(
        self, constants: Array, values: Sequence[float], carried: Array, steps: Array, is_exact: NDArray[np.bool_]
    ) -> tuple[Array, Array]:
        """Return what is carried on after these steps, and what each showed: interpolated, unless it is exact."""
        ends = np.union1d(np.flatnonzero(is_exact), [0, len(steps) - 1])
        joined = steps[ends]
        joined[:, 0] = np.add.reduceat(steps[:, 0], np.append(0, ends[:-1] + 1))
        finer, places = self._subdivided(carried[: self._size], joined, values)
        parts = []
        for part in _chunks(finer, _IMPLICIT_CHUNK):
            carried, shown = self._implicit.run(constants, carried, part)
            parts.append(shown)
        exact, time_h = np.concatenate(parts)[places], np.cumsum(steps[:, 0])
        return carried, np.column_stack([np.interp(time_h, time_h[ends], column) for column in exact.T])

    def _subdivided(self, state: Array, steps: Array, values: Sequence[float]) -> tuple[Array, list[int]]:
        """Return the steps that the integrator takes in place of these, and the index at which each of these ends."""
        lengths: list[float] = []
        ends = []
        for row in steps:
            state, taken = self._integrator.step_lengths(state, row[1:], float(row[0]), values)
            lengths += taken
            ends.append(len(lengths))
        finer = np.repeat(steps, np.diff(ends, prepend=0), axis=0)
        finer[:, 0] = lengths
        return finer, [end - 1 for end in ends]

    def _stepper(self, step: "_Step", count: int) -> "_Stepper":
        key = (step.__name__, self._fitted, self.shown)
        return _Stepper(*reused(lambda: self._with_slopes(step), "fit", self._model, *key), count)

    def _with_slopes(self, step: "_Step") -> tuple[casadi.Function, casadi.Function]:
        model = self._model
        state, states = declare("state", model.states)
        held, inputs = declare("inputs", model.inputs)
        constants, parameters = declare("parameters", model.parameters)
        hours, slopes = casadi.SX.sym("hours"), casadi.SX.sym("slopes", self._size, self._count)
        at = {**parameters, **states, **inputs}
        after, doubt = step(model, at, hours)
        readings = model.read(at)
        shown = casadi.vertcat(*(readings[name] for name in self.shown))
        varied = casadi.vertcat(*(parameters[name] for name in self._fitted))

        def with_slopes(values: casadi.SX) -> casadi.SX:
            direct = casadi.horzcat(casadi.jacobian(values, varied), casadi.SX(values.numel(), self._size))
            return casadi.horzcat(values, casadi.jacobian(values, state) @ slopes + direct)

        carried, carried_on = casadi.vec(casadi.horzcat(state, slopes)), casadi.vec(with_slopes(after))
        seen = casadi.substitute(casadi.vec(with_slopes(shown).T), carried, casadi.densify(carried_on))
        return hoisted("fit", [carried, casadi.vertcat(hours, held)], [carried_on, seen, doubt], constants)


_Step = Callable[[Model, Symbols, Expression], tuple[Expression, Expression]]  # the state after it, and its doubt


def _explicit_step(model: Model, at: Symbols, hours: Expression) -> tuple[Expression, Expression]:
    after, doubt = checked_steps(model, at, hours, 1)
    return clipped(stack(after, model.states), model.states), doubt


def _implicit_step(model: Model, at: Symbols, hours: Expression) -> tuple[Expression, Expression]:
    """The integrator has tested it already."""
    return clipped(implicit_step(model, at, hours, _NUDGE).state, model.states), 0


def _chunks(steps: NDArray[Any], count: int) -> Iterator[NDArray[Any]]:
    return (steps[first : first + count] for first in range(0, len(steps), count))


class _Stepper:
    """Takes a chunk of steps in one call."""

    def __init__(self, prepare: casadi.Function, step: casadi.Function, count: int) -> None:
        self._prepare, self._run, self._count = prepare, Buffered(step.mapaccum(count)), count
        self._parameters = b""

    def run(self, parameters: Array, carried: Array, steps: Array) -> tuple[Array, Array]:
        """Stop before the first doubtful step. Return what is carried on from there, and what each step showed."""
        start, chunk, constants = self._run.arguments
        if parameters.tobytes() != self._parameters:
            constants[:] = np.tile(self._prepare(parameters).full().ravel(), self._count)
            self._parameters = parameters.tobytes()
        start[:], chunk[: steps.size] = carried, steps.ravel()
        self._run()
        every, seen, doubts = (each.reshape(self._count, -1) for each in self._run.results)
        good = int(np.append(doubts[: len(steps), 0] <= 1, False).argmin())
        return every[good - 1].copy() if good else carried, seen[:good].copy()
