"""The noise of a signal, found from the signal alone."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field

_WINDOW = 80  # readings
_FIRST_GUESS, _LEAST = 0.05**2, 1e-4**2
_MEDIAN_OF_SQUARE = 0.455  # of a standard normal variable
_SPIKE = 3.5**2


@dataclass
class NoiseEstimator:
    """Compares each reading with the line through its neighbours, so that neither growth nor a poor estimate counts."""

    neighbours: list[list[float]] = field(default_factory=list)  # hours and level
    squares: list[float] = field(default_factory=list)
    last_reading: float = 0.0
    least_step: float = 0.0
    repeats: bool = False

    def add(self, hours: float, level: float, reading: float) -> None:
        if len(self.neighbours) == 2:
            (early_h, early), (middle_h, middle) = self.neighbours
            late = (middle_h - early_h) / (hours - early_h) if hours > early_h else 0.5
            miss = middle - (1 - late) * early - late * level
            self.squares = [*self.squares[1 - _WINDOW :], miss**2 / (1 + late**2 + (1 - late) ** 2)]
        if self.neighbours:
            step = abs(reading - self.last_reading)
            self.repeats = self.repeats or not step
            self.least_step = min(step or self.least_step, self.least_step or step)
        self.neighbours, self.last_reading = [*self.neighbours[-1:], [hours, level]], reading

    def variance(self) -> float:
        """Return the variance of the logarithm of a reading."""
        if (count := len(self.squares)) < 3:
            return _FIRST_GUESS
        ordered = sorted(self.squares)
        usual = ordered[: bisect_right(ordered, _SPIKE * ordered[count // 2] / _MEDIAN_OF_SQUARE)]
        few = 1 + 6 / count  # a few readings often agree by luck
        # An instrument that shows few digits looks free of noise between its steps.
        rounding = math.log1p(self.least_step / self.last_reading) ** 2 / 4 if self.repeats else 0.0
        return max(few * sum(usual) / len(usual), rounding, _LEAST)
