"""Catches readings that a device calls good, but that cannot be true."""

import math

from controller_service.settings.sections.measurements import Plausible

_READINGS_OF_A_STEP = 3  # the last of which is accepted


class Plausibility:
    """Judges the calibrated readings of one sensor, in order."""

    def __init__(self, limits: Plausible, unit: str) -> None:
        self._limits = limits
        self._unit = unit
        self._previous = self._changed = (-math.inf, math.nan)  # moment and value
        self._accepted: tuple[float, float] | None = None
        self._agreeing = 0  # readings in a row that are within reach of each other

    def objection(self, moment: float, value: float) -> str:
        """Return why this reading cannot be true, or nothing if it can."""
        limits, reading = self._limits, (moment, value)
        self._agreeing = self._agreeing + 1 if self._within_reach(self._previous, reading) else 1
        self._previous = reading
        if value != self._changed[1]:
            self._changed = reading
        if value < limits.low:
            return f"the reading is below the plausible {limits.low:g} {self._unit}".rstrip()
        if value > limits.high:
            return f"the reading is above the plausible {limits.high:g} {self._unit}".rstrip()
        if moment - self._changed[0] > limits.frozen_after:
            return f"the reading is frozen: it has not changed for over {limits.frozen_after:g} s"
        if self._accepted and self._agreeing < _READINGS_OF_A_STEP and not self._within_reach(self._accepted, reading):
            return "the reading jumps faster than is plausible"
        self._accepted = reading
        return ""

    def _within_reach(self, earlier: tuple[float, float], later: tuple[float, float]) -> bool:
        rate = self._limits.max_rate
        return math.isinf(rate) or abs(later[1] - earlier[1]) <= rate * (later[0] - earlier[0])
