"""What a fit is given. Times are hours, and values are in the model's units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from process_models.symbolic import Array

_FINEST_SHARE = 1e-4  # of a signal's size; below it, residuals show the integration and not the culture


@dataclass(frozen=True)
class TimeSeries:
    """Finite values in order of time."""

    time_h: Array
    values: Array
    readings: int = 1  # of which each value is the mean; the last was taken at the value's time
    spacing_h: float = 0.0  # between those readings

    @property
    def window_h(self) -> float:
        return (self.readings - 1) * self.spacing_h

    @property
    def magnitude(self) -> float:
        return float(np.sqrt(np.mean(self.values**2))) or 1.0

    @property
    def least_noise(self) -> float:
        return _FINEST_SHARE * self.magnitude

    def held_at(self, time_h: Array) -> Array:
        """Return the latest value at each time."""
        return self.values[np.maximum(np.searchsorted(self.time_h, time_h, side="right") - 1, 0)]


@dataclass(frozen=True)
class Data:
    """It has every input of the model, from the first measurement on."""

    inputs: Mapping[str, TimeSeries]
    measurements: Mapping[str, TimeSeries]
    notes: tuple[str, ...] = ()  # warnings about what was left out
