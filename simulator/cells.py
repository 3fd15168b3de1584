"""A simulated culture's cell distribution, at the cost of little more than its mass balance."""

import math
from collections.abc import Mapping

from process_models.model import Model, Symbols, Variable
from process_models.population.shape import ticks_in
from process_models.population.yeast_cells import YeastCells
from process_models.symbolic import Array

GROWTH = "growth"


class WithGrowth(Model):
    """A model with one more state: the integral of its growth rate."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.states = (*model.states, Variable(GROWTH, "", low=-math.inf))
        self.inputs, self.parameters, self.outputs = model.inputs, model.parameters, model.outputs
        self.longest_step_h = model.longest_step_h

    def rates(self, at: Symbols) -> Symbols:
        return {**self._model.rates(at), GROWTH: self._model.derive(at)["growth_rate"]}

    def derive(self, at: Symbols) -> Symbols:
        return self._model.derive(at)


class Cells:
    """The shape depends only on how much the culture has grown, so it is brought up to date when it is asked for."""

    def __init__(self, model: YeastCells, parameters: Mapping[str, float], initial: Mapping[str, float]) -> None:
        self.start = {**model.start_totals(initial, parameters), GROWTH: 0.0}
        self._model = model
        self._shape = model.start_shape(initial, parameters)
        self._tick = 0
        self._dynamics, self._readout = model.dynamics(parameters), model.readout(parameters)

    def change(self, parameters: Mapping[str, float], growth: float) -> None:
        """Use these parameters from this growth on."""
        self.shape(growth)
        self._dynamics, self._readout = self._model.dynamics(parameters), self._model.readout(parameters)

    def shape(self, growth: float) -> Array:
        if (tick := ticks_in(growth)) > self._tick:
            self._shape, self._tick = self._dynamics.advance(self._shape, tick - self._tick), tick
        return self._shape

    def outputs(self, biomass: float, growth: float) -> dict[str, float]:
        return self._model.shape_outputs(biomass, *(self._readout @ self.shape(growth)).tolist())
