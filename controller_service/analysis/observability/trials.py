"""Trial runs of a model, and how its readings depend on the unknowns: the start state, then the learned parameters.

Every slope is between shares of the variables' sizes, so that units do not matter.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import casadi
import numpy as np

from controller_service.analysis.stability.system import rates_of
from controller_service.loop_spec import Limits
from process_models.integration.integrator import IntegrationError, Integrator
from process_models.model import Model, Variable
from process_models.symbolic import Array, Buffered, bounds, declare, pack, stack

_LEVELS = (0.4, 0.1, 0.75, 0.02)  # of each input's range, around which it moves in one trial
_MOVES, _SAMPLES = 6, 5  # of the inputs in a trial, and of the readings after each
_EARLY = np.geomspace(1e-5, 1e-2, 7)  # further samples, as shares of a trial, for what settles at once
_TIMES = np.union1d(_EARLY, np.linspace(0, 1, _MOVES * _SAMPLES + 1))
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Trial:
    start: Array
    sizes: Array  # of the states
    inputs: Array  # a row for each sample
    slopes: Mapping[str, Array]  # of each observable, by the unknowns: a row for each sample
    end: Array  # the slopes of the last state


class Trials:
    """They start near the config's start, not on it, since that may be a special point such as a steady state."""

    def __init__(self, model: Model, values: Mapping[str, float], learned: Sequence[Variable], hours: float) -> None:
        """`values` has the parameters, the inputs and the start values that are given."""
        self._model, self._values, self._hours = model, values, hours
        self._learned = pack(values, learned)
        parameters = {each.name: values[each.name] for each in model.parameters}
        self._integrator = Integrator(model, parameters, [each.name for each in learned], _TOLERANCE)
        (state, states), (moved, inputs) = declare("state", model.states), declare("inputs", model.inputs)
        varied, changes = declare("learned", learned)
        at = {**parameters, **changes, **states, **inputs}
        self.summed = _sums_of_inputs(rates_of(model, at), state, varied)
        shown = stack(model.read(at), model.observables)
        both = casadi.densify(casadi.horzcat(shown, casadi.jacobian(shown, casadi.vertcat(state, varied))).T)
        self._read = Buffered(casadi.Function("read", [state, moved, varied], [both]))

    def run(self, limits: Mapping[str, Limits]) -> Iterator[Trial]:
        """Move the inputs that have `limits` at random within them. A trial that has no solution is left out."""
        source, model = np.random.default_rng(0), self._model
        configured = pack(model.start(self._values, self._values), model.states)
        move = np.maximum(np.ceil(_TIMES * _MOVES - 1e-9) - 1, 0).astype(int)
        for level in _LEVELS:
            inputs = np.empty((len(_TIMES), len(model.inputs)))
            for column, each in zip(inputs.T, model.inputs, strict=True):
                low, high = limits.get(each.name, (self._values[each.name],) * 2)
                column[:] = low + (high - low) * np.minimum(level * source.uniform(0.3, 1.7, _MOVES), 1)[move]
            start = np.clip(configured * source.uniform(0.9, 0.98, configured.size), *bounds(model.states))
            with suppress(IntegrationError):
                yield self._trial(start, inputs)

    def much_later(self, trial: Trial, times: float) -> Array:
        """Return the last state's slopes by the first in a trial so many times as long, or else in this one."""
        size = trial.start.size
        try:
            slopes = self._follow(trial.start, trial.inputs, times * self._hours)[1][-1]
        except IntegrationError:
            return trial.end[:, :size]
        return np.asarray(slopes[:size, :size] * trial.sizes / trial.sizes[:, None])

    def _trial(self, start: Array, inputs: Array) -> Trial:
        states, slopes = self._follow(start, inputs, self._hours)
        if (is_idle := ~states.any(axis=0)).any():  # as an uninoculated culture is, which would hide the rest
            start = np.clip(np.where(is_idle, 0.01, start), *bounds(self._model.states))
            states, slopes = self._follow(start, inputs, self._hours)
        sizes = _or_one(np.abs(states).max(axis=0))
        slopes *= np.append(sizes, _or_one(np.abs(self._learned)))
        read = np.array([self._reading(*each) for each in zip(states, inputs, strict=True)])
        read[~np.isfinite(read)] = 0  # a ratio of two zeros says nothing
        shares = read[:, :, 1:] @ slopes / _or_one(np.abs(read[:, :, :1]).max(axis=0))
        if not np.isfinite(shares).all():
            raise IntegrationError("the slopes are not finite")
        by_name = {each.name: shares[:, index] for index, each in enumerate(self._model.observables)}
        return Trial(start, sizes, inputs, by_name, slopes[-1, : start.size] / sizes[:, None])

    def _follow(self, start: Array, inputs: Array, hours: float) -> tuple[Array, Array]:
        """Return the state at each sample, and the slopes of it and of the learned parameters."""
        states, slopes = [start], [np.eye(start.size + self._learned.size)]
        with np.errstate(all="ignore"):
            for span, held in zip(np.diff(_TIMES) * hours, inputs[1:], strict=True):
                after = self._integrator.linearise(states[-1], held, span, self._learned)
                states.append(after.state)
                slopes.append(slopes[-1].copy())
                slopes[-1][: start.size] = np.hstack([after.by_state, after.by_varied]) @ slopes[-2]
        return np.array(states), np.array(slopes)

    def _reading(self, state: Array, inputs: Array) -> Array:
        for argument, value in zip(self._read.arguments, (state, inputs, self._learned), strict=True):
            argument[:] = value
        self._read()
        return self._read.results[0].reshape(len(self._model.observables), -1).copy()


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)


def _sums_of_inputs(rates: casadi.SX, state: casadi.SX, learned: casadi.SX) -> list[int]:
    """Return the states that only add up time, the inputs or other such states, as a volume does."""
    found: list[int] = []
    for _ in range(state.numel()):
        others = casadi.vertcat(learned, *(state[index] for index in range(state.numel()) if index not in found))
        new = [
            index
            for index, rate in enumerate(casadi.vertsplit(rates))
            if index not in found and not rate.is_zero() and not casadi.depends_on(rate, others)
        ]
        if not new:
            break
        found += new
    return found
