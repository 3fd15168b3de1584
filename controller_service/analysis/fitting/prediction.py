"""A model run along a grid, with the exact derivatives of its steps."""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from process_models.model import Model
from process_models.reuse import reused
from process_models.symbolic import Array, Buffered, bounds, declare, hoisted, pack, stack

_MOST_STATES = 40
_CHUNK = 256  # steps in one call


def check_size(model: Model) -> None:
    """Raise ValueError for a model whose derivatives would take too long."""
    if (size := sum(state.size for state in model.states)) > _MOST_STATES:
        raise ValueError(
            f"this model has {size} states, and a fit can take {_MOST_STATES}; fit a config with a smaller model of "
            "the same culture, such as its mass balance, or with fewer modes or classes, and copy the values over"
        )


class Predictor:
    """Derivatives are by the `fitted` parameters, then by each entry of the start state."""

    def __init__(self, model: Model, fitted: Sequence[str], shown: Sequence[str]) -> None:
        self.shown = list(shown)
        self._model = model
        self._size = sum(state.size for state in model.states)
        self._count = len(fitted) + self._size
        self._prepare, step = reused(lambda: self._step(fitted), "fit", model, list(fitted), self.shown)
        self._run = Buffered(step.mapaccum(_CHUNK))

    def _step(self, fitted: Sequence[str]) -> tuple[casadi.Function, casadi.Function]:
        model = self._model
        state, states = declare("state", model.states)
        held, inputs = declare("inputs", model.inputs)
        constants, parameters = declare("parameters", model.parameters)
        hours, slopes = casadi.SX.sym("hours"), casadi.SX.sym("slopes", self._size, self._count)
        at = {**parameters, **states, **inputs}
        low, high = bounds(model.states)
        free = stack(model.advance(at, hours), model.states)
        # Unlike fmax, this keeps NaN, and the whole derivative of a state that rests on its limit.
        after = casadi.if_else(free < low, low, casadi.if_else(free > high, high, free))
        readings = model.read(at)
        shown = casadi.vertcat(*(readings[name] for name in self.shown))
        varied = casadi.vertcat(*(parameters[name] for name in fitted))

        def with_slopes(values: casadi.SX) -> casadi.SX:
            direct = casadi.horzcat(casadi.jacobian(values, varied), casadi.SX(values.numel(), self._size))
            return casadi.horzcat(values, casadi.jacobian(values, state) @ slopes + direct)

        carried, carried_on = casadi.vec(casadi.horzcat(state, slopes)), casadi.vec(with_slopes(after))
        seen = casadi.substitute(casadi.vec(with_slopes(shown).T), carried, casadi.densify(carried_on))
        return hoisted("fit", [carried, casadi.vertcat(hours, held)], [carried_on, seen], constants)

    def __call__(self, parameters: Mapping[str, float], start: Array, steps: Array) -> Array:
        """Return, for each step and shown variable, the value and then its derivatives."""
        carried, chunk, constants = self._run.arguments
        constants[:] = np.tile(self._prepare(pack(parameters, self._model.parameters)).full().ravel(), _CHUNK)
        slopes = np.eye(self._count, self._size, self._size - self._count)
        carried[:] = np.concatenate([start, slopes.ravel()])
        padded = np.pad(steps, ((0, -len(steps) % _CHUNK), (0, 0))).reshape(-1, chunk.size)
        seen = np.empty((len(padded), self._run.results[1].size))
        for index, part in enumerate(padded):
            chunk[:] = part
            self._run()
            carried[:], seen[index] = self._run.results[0][-carried.size :], self._run.results[1]
        return seen.reshape(-1, len(self.shown), 1 + self._count)[: len(steps)]
