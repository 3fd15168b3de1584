"""The vector that is searched for: the parameters, then the start state."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controller_service.analysis.fitting.data import Data
from process_models.model import Model
from process_models.symbolic import Array, bounds, pack

_REACH = math.log(1e4)  # how far a parameter may move from the config's value


class Unknowns:
    """A positive parameter is held as the logarithm of its ratio to the config's value; all else is scaled."""

    def __init__(
        self, model: Model, configured: Mapping[str, float], initial: Mapping[str, float], names: Sequence[str]
    ) -> None:
        by_name = {each.name: each for each in model.parameters}
        self.names = list(names)
        self.variables = [by_name[name] for name in names]
        self.configured = configured
        self._model, self._initial = model, initial
        values = np.concatenate([pack(configured, self.variables), self._start({}, configured)])
        low, high = bounds([*self.variables, *model.states])
        self.is_start = np.arange(len(values)) >= len(names)
        self._logarithmic = ~self.is_start & (low >= 0) & (values > 0)
        self._scale = np.where(self._logarithmic, values, np.maximum(np.abs(values), 1))
        self.low, self.high = self._encode(low), self._encode(high)

    def guess(self, data: Data, shifts: Array | float = 0.0) -> Array:
        """Return the config's parameters, moved by `shifts`, and the start that the first measurements suggest."""
        point = self._encode(np.concatenate([pack(self.configured, self.variables), self._start({}, self.configured)]))
        point[~self.is_start] += shifts
        point = np.clip(point, self.low, self.high)
        first = {
            state.name: float(np.clip(seen.values[: min(10, 1 + len(seen.values) // 50)].mean(), state.low, state.high))
            for state in self._model.states
            if (seen := data.measurements.get(state.name))
        }
        point[self.is_start] = self._start(first, self.parameters(point)) / self._scale[self.is_start]
        return np.clip(point, self.low, self.high)

    def values(self, point: Array) -> Array:
        return self._scale * np.where(self._logarithmic, np.exp(np.clip(point, -50, 50)), point)

    def slopes(self, point: Array) -> Array:
        """Return the derivative of each value by its entry."""
        return np.where(self._logarithmic, self.values(point), self._scale)

    def parameters(self, point: Array) -> dict[str, float]:
        return {**self.configured, **dict(zip(self.names, self.values(point).tolist(), strict=False))}

    def _start(self, measured: Mapping[str, float], parameters: Mapping[str, float]) -> Array:
        return pack(self._model.start({**self._initial, **measured}, parameters), self._model.states)

    def _encode(self, values: Array) -> Array:
        ratios = values / self._scale
        return np.where(self._logarithmic, np.log(np.clip(ratios, math.exp(-_REACH), math.exp(_REACH))), ratios)
