"""Between the number a device uses and the quantity it stands for."""

from dataclasses import dataclass
from typing import Protocol


class Calibration(Protocol):
    """A rising map from a device's raw value to a quantity."""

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
