"""Between the number a device uses and the quantity it stands for."""

import math
from dataclasses import dataclass
from typing import Protocol


class Calibration(Protocol):
    """A map from a device's raw value to a quantity. An output's rises."""

    def to_value(self, raw: float) -> float:
        """Return the quantity, or NaN if `raw` is outside what the calibration covers."""

    def to_raw(self, value: float) -> float:
        """Return the device's number for this quantity."""


@dataclass(frozen=True)
class Linear:
    """value = slope × (raw − blank)"""

    slope: float = 1.0
    blank: float = 0.0

    def to_value(self, raw: float) -> float:
        return self.slope * (raw - self.blank)

    def to_raw(self, value: float) -> float:
        return value / self.slope + self.blank


@dataclass(frozen=True)
class Saturating:
    """Like `Linear` near the blank, but the reading levels off toward `saturation`, as optical density does."""

    slope: float
    blank: float
    saturation: float

    def to_value(self, raw: float) -> float:
        room = (self.saturation - raw) / (self.saturation - self.blank)
        return self.slope * (raw - self.blank) / room if room > 0 else math.nan

    def to_raw(self, value: float) -> float:
        linear = value / self.slope
        return self.blank + linear / (1 + linear / (self.saturation - self.blank))
