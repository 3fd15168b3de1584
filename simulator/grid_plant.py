"""The plant for a model on a fine grid, whose steps are limited by stability and not by accuracy."""

import math
from collections.abc import Mapping, Sequence

import casadi

from process_models.integration.explicit import knows_its_step
from process_models.model import Model
from process_models.reuse import reused
from process_models.symbolic import Array, Buffered, bounds, declare, slices, stack
from simulator.plant import Plant, PlantDiverged

_SHORTEST_STEP_H = 1e-7


def build_plant(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    changes: Sequence[tuple[float, Mapping[str, float]]] = (),
) -> Plant:
    """Return the kind of plant that suits the model."""
    return (GridPlant if knows_its_step(model) else Plant)(model, parameters, initial, changes)


class GridPlant(Plant):
    """Takes the steps that the model says are stable.

    Checking each against two halves would triple its cost, and then shrink it to chase an error far below the grid's.
    """

    def _compile(self, parameters: Mapping[str, float]) -> None:
        self._parameters = dict(parameters)
        self._step, self._show = map(Buffered, reused(self._derive, "grid plant", self.model, self._parameters))
        self._state, self._inputs, self._hours = self._step.arguments
        self._values, self._readings = self._show.results

    def _derive(self) -> tuple[casadi.Function, casadi.Function]:
        parameters, model = self._parameters, self.model
        (state, states), (held, inputs) = declare("state", model.states), declare("inputs", model.inputs)
        at, remaining = {**parameters, **states, **inputs}, casadi.SX.sym("remaining")
        hours = remaining / casadi.ceil(remaining / model.stable_step_h(at))
        after, (low, high) = stack(model.advance(at, hours), model.states), bounds(model.states)
        results = [casadi.fmin(casadi.fmax(after, low), high), casadi.vertcat(hours, casadi.sum1(after))]
        step = casadi.Function("plant", [state, held, remaining], results)
        shown = [stack(view(at), model.observables) for view in (model.observe, model.read)]
        return step, casadi.Function("shown", [state, held], shown)

    def _integrate_to(self, time_h: float) -> None:
        after, outcome = self._step.results
        while (remaining := time_h - self.time_h) > 0:
            self._hours[0] = remaining
            self._step()
            hours, total = outcome.tolist()
            if not (math.isfinite(total) and hours >= min(remaining, _SHORTEST_STEP_H)):
                raise PlantDiverged(f"the simulated plant has no finite solution after {self.time_h:.4g} h")
            self._state[:] = after
            self.time_h = time_h if hours == remaining else self.time_h + hours
            self._is_outdated = True

    def _update_values(self) -> None:
        self._show.arguments[0][:], self._show.arguments[1][:] = self._state, self._inputs
        self._show()

    def profile(self, name: str) -> Array:
        """Return a state that is a profile or distribution."""
        return self._state[slices(self.model.states)[name]].copy()
