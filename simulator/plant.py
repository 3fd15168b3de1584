"""A model run forward in time, standing in for the culture."""

import math
import sys
from collections import deque
from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from process_models.integration.explicit import steps_itself
from process_models.integration.integrator import IntegrationError, Integrator
from process_models.model import Expression, Model, Symbols, defaults
from process_models.population.sized import SizedCulture
from process_models.reuse import reused
from process_models.symbolic import Array, Buffered, bounds, declare, pack, stack

_TOLERANCE = 1e-8  # relative error of one step
_SMALL = 1e-3  # a state below this gets a looser tolerance
_MOST_SPLITS, _STIFF_STEP_H = 32, 1e-4  # beyond both, the implicit integrator is quicker than explicit steps
_SHORT_STEPS = 100  # that are taken all the same, for a kink or a brief transient
_SHORTEST_STEP_H = 1e-10
_SPARE_STEPS = 20_000  # of a model that steps itself: for one advance, and for each hour of it


class PlantDiverged(ArithmeticError):
    """The equations have no finite solution beyond this point."""


class Plant:
    """The true state of a simulated culture.

    Each step is taken both whole and in halves. Where the two disagree the step shrinks, and in a stiff phase
    the `Integrator` takes over. A cell distribution is not stepped with the rest: see `SizedCulture`.
    """

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        initial: Mapping[str, float],
        changes: Sequence[tuple[float, Mapping[str, float]]] = (),
    ) -> None:
        """`initial` holds start values of states and inputs. `changes` are new parameters by hour, in order."""
        self.model = model
        self.time_h = 0.0
        self.cells = model.cells(parameters, initial) if isinstance(model, SizedCulture) else None
        self._stepped = stepped = self.cells.totals if self.cells else model
        self._step_h = stepped.longest_step_h
        self._short_steps = 0
        self._changes = deque(changes)
        self._input_index = {variable.name: index for index, variable in enumerate(model.inputs)}
        self._value_index = {variable.name: index for index, variable in enumerate(stepped.observables)}
        self._compile(parameters)
        self._initial = initial
        self._fill(initial)
        self.set_inputs({**defaults(model.inputs), **initial})

    def replace_culture(self, states: Mapping[str, float]) -> None:
        """Go on from these start values, and from the first ones for the other states."""
        initial = {**self._initial, **states}
        if isinstance(self.model, SizedCulture):
            self.cells = self.model.cells(self._parameters, initial)
        self._fill(initial)
        self.set_inputs({})

    def _fill(self, initial: Mapping[str, float]) -> None:
        start = self.cells.start if self.cells else self.model.start(initial, self._parameters)
        self._state[:] = pack(start, self._stepped.states)

    def _compile(self, parameters: Mapping[str, float]) -> None:
        self._parameters = dict(parameters)

        def derive() -> casadi.Function:
            return casadi.Function("plant", *checked_step(self._stepped, parameters), {"cse": True})

        self._step = Buffered(reused(derive, "plant", self.model, self._parameters))
        self._state, self._inputs, self._hours = self._step.arguments
        self._next_state, self._values, self._readings, self._error = self._step.results
        self._integrator = None if steps_itself(self._stepped) else Integrator(self._stepped, parameters)

    def set_inputs(self, inputs: Mapping[str, float]) -> None:
        """Hold these inputs from now on. Names that are not inputs of the model have no effect."""
        for name, value in inputs.items():
            if name in self._input_index:
                self._inputs[self._input_index[name]] = value
        self._is_outdated = True  # outputs may depend on the inputs

    def _update_values(self) -> None:
        self._hours[0] = 0.0
        self._step()

    def _look(self) -> None:
        """Work out values and readings only when they are asked for: a step mostly comes first, and gives them."""
        if self._is_outdated:
            self._update_values()
            self._is_outdated = False

    def advance_to(self, time_h: float, slack_h: float = 0.0) -> None:
        """Run up to `time_h`, unless that is within `slack_h`, or raise PlantDiverged."""
        while self._changes and self._changes[0][0] <= time_h:
            self._integrate_to(self._changes[0][0])
            state, inputs = self._state, self._inputs
            self._compile({**self._parameters, **self._changes.popleft()[1]})
            self._state[:], self._inputs[:] = state, inputs
            self.set_inputs({})
            if self.cells:
                self.cells.change(self._parameters, self.value)
        if time_h - self.time_h > slack_h:
            self._integrate_to(time_h)

    def _integrate_to(self, time_h: float) -> None:
        span_h, longest_h = time_h - self.time_h, self._stepped.longest_step_h
        steps_left = _SPARE_STEPS + span_h * (_SPARE_STEPS + 10 / longest_h)
        while (remaining := time_h - self.time_h) > 0:
            if self._step_h < _STIFF_STEP_H and self._step_h * _MOST_SPLITS < min(span_h, longest_h):
                self._short_steps += 1
                if self._integrator and self._short_steps > _SHORT_STEPS:
                    self._step_h = min(span_h / _MOST_SPLITS, _STIFF_STEP_H, longest_h)  # to try again next time
                    return self._integrate_stiff_to(time_h, self._integrator)
            if (steps_left := steps_left - 1) < 0 and not self._integrator:
                raise PlantDiverged(
                    f"the simulated plant is too stiff after {self.time_h:.4g} h; a state may be growing without end"
                )
            self._hours[0] = hours = min(remaining, self._step_h)
            self._step()
            error = self._error.item()
            self._is_outdated = not error <= 1
            if error <= 1:
                self._state[:] = self._next_state
                self.time_h = time_h if hours == remaining else self.time_h + hours
                if error < 1 / 32 and hours == self._step_h:  # the error goes with the fifth power
                    self._step_h = min(2 * hours, longest_h)
            elif self._integrator or hours > _SHORTEST_STEP_H:
                self._step_h = hours / 2
            else:
                raise PlantDiverged(f"the simulated plant has no finite solution after {self.time_h:.4g} h")
        self._short_steps = 0
        return None

    def _integrate_stiff_to(self, time_h: float, integrator: Integrator) -> None:
        try:
            self._state[:] = integrator.advance(self._state, self._inputs, time_h - self.time_h)
        except IntegrationError as error:
            reached_h = self.time_h + error.after_h
            raise PlantDiverged(f"the simulated plant stops after {reached_h:.4g} h: {error}") from error
        self.time_h, self._is_outdated = time_h, True

    def value(self, name: str) -> float:
        """Return a state, output or parameter."""
        self._look()
        if name in self._value_index:
            return float(self._values[self._value_index[name]])
        if self.cells and name not in self._parameters:
            return self.cells.outputs(self.value)[name]
        return self._parameters[name]

    def reading(self, name: str) -> float:
        """Return a state or output as its sensor shows it, without noise."""
        self._look()
        return float(self._readings[self._value_index[name]]) if name in self._value_index else self.value(name)

    def distribution(self) -> Array:
        """Return the cell density at each mass of the model's grid."""
        if self.cells is None:
            raise ValueError("this plant has no cell distribution")
        return self.cells.distribution(self.value)


def checked_step(model: Model, parameters: Symbols) -> tuple[list[Expression], list[Expression]]:
    """Return the symbols `state, inputs, hours`, and from them the next state, values, readings and error.

    The step is good if the error is at most 1.
    """
    state, states = declare("state", model.states)
    held, inputs = declare("inputs", model.inputs)
    hours = casadi.SX.sym("hours")
    at = {**parameters, **states, **inputs}
    whole = halves = stack(model.advance(at, hours), model.states)
    is_exact = steps_itself(model) and math.isinf(model.longest_step_h)
    if not is_exact:
        halves = stack(model.advance_in_steps(at, hours, 2), model.states)
    low, high = bounds(model.states)
    after = casadi.fmin(casadi.fmax(halves, np.asarray(low)), np.asarray(high))
    if is_exact:
        error = casadi.norm_1(whole) / sys.float_info.max  # an exact step can only overflow
    elif steps_itself(model):
        error = casadi.norm_2((whole - halves) / (_TOLERANCE * (casadi.fabs(state) + _SMALL)))
    else:
        # A state may be tiny in its unit. And past Monod's pole both steps can agree, but are out of range.
        small = casadi.fmin(_SMALL, 100 * casadi.fmax(casadi.fabs(state), casadi.fabs(after)) + 1e-30)
        gaps = casadi.fabs(whole - halves) + casadi.fabs(halves - after)
        error = casadi.norm_2(gaps / (_TOLERANCE * (casadi.fabs(state) + small)))
    shown = [stack(view(at), model.observables) for view in (model.observe, model.read)]
    return [state, held, hours], [after, *casadi.substitute(shown, [state], [after]), casadi.densify(error)]
