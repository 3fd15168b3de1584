"""Follows the growth rate, and tells spikes and jumps of the signal from changes of the culture."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import Any

from controller_service.estimation.growth_rate.trends import TrendHypothesis, correct, merge, predict, restart, unknown

_WINDOW = 80  # readings
_FIRST_GUESS, _LEAST = 0.05**2, 1e-4**2
_MEDIAN_OF_SQUARE = 0.455  # of a standard normal variable
_SPIKE = 3.5**2
_GATE, _GATE_AFTER_OUTLIER = 4.0, 2.0  # standard deviations
_PATIENCE = 4  # so many outliers along one line are no spike
_POSSIBLE_RATES = (-0.5, 2.5)  # 1/h; a steeper line is a pump or a disturbance still at work
_LONGEST_HOLD_H = 0.25
_PUMP_ERROR = 0.1  # of the volume that is pumped between two readings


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


@dataclass
class GrowthFilter:
    """The level is the logarithm of the signal plus all dilution so far, so that its slope is the growth rate."""

    hours: float = 0.0
    diluted: float = 0.0
    trends: list[TrendHypothesis] = field(default_factory=unknown)
    undisturbed: list[TrendHypothesis] = field(
        default_factory=unknown
    )  # before the readings began to stray to one side
    strayed: float = 0.0  # cumulative sum, signed
    held: list[list[float]] = field(default_factory=list)  # hours and level of the latest outliers in a row
    held_since: float = 0.0
    noise: NoiseEstimator = field(default_factory=NoiseEstimator)

    def advance(self, hours: float, dilution: float) -> None:
        """Let time pass, at a mean dilution rate in 1/h."""
        self.hours += hours
        self.diluted += dilution * hours
        if self.noise.neighbours:
            self.trends = predict(self.trends, hours, (_PUMP_ERROR * dilution * hours) ** 2)

    def observe(self, reading: float) -> bool:
        """Return whether the reading was used."""
        if not 0 < reading < math.inf:
            return False
        level = math.log(reading) + self.diluted
        first, noise = not self.noise.neighbours, self.noise.variance()
        self.noise.add(self.hours, level, reading)
        if first:
            self.trends = restart(self.trends, level, noise)
            return True
        surprise = min(((level - each.level) / math.sqrt(each.level_variance + noise) for each in self.trends), key=abs)
        same_side = bool(self.held) and surprise * (self.held[-1][1] - self.trends[0].level) > 0
        if abs(surprise) > (_GATE_AFTER_OUTLIER if same_side else _GATE):
            return self._hold(level, noise)
        self.held = []
        self._watch_straying((level - self.trends[0].level) / math.sqrt(self.trends[0].level_variance + noise))
        self.trends = correct(self.trends, level, noise)
        return True

    def estimate(self) -> tuple[float, float, float]:
        """Return the filtered signal, which is 0 until there is a reading, the growth rate and its deviation."""
        mean = merge(self.trends, [each.weight for each in self.trends])
        signal = math.exp(min(mean.level - self.diluted, 700)) if self.noise.neighbours else 0.0
        return signal, mean.rate, math.sqrt(mean.rate_variance)

    def state(self) -> dict[str, Any]:
        lists = {name: [list(each) for each in getattr(self, name)] for name in ("trends", "undisturbed")}
        return asdict(self) | lists

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> "GrowthFilter":
        trends = {name: [TrendHypothesis(*each) for each in state[name]] for name in ("trends", "undisturbed")}
        return cls(**{**state, **trends, "noise": NoiseEstimator(**state["noise"])})

    def _watch_straying(self, surprise: float) -> None:
        """The first readings of a jump pass the gate, so remember what was known before them."""
        total = self.strayed + surprise
        self.strayed = math.copysign(min(max(abs(total) - 1, 0.0), _GATE), total)
        if not self.strayed:
            self.undisturbed = self.trends

    def _hold(self, level: float, noise: float) -> bool:
        if not self.held:
            self.held_since = self.hours
        self.held = [*self.held[1 - _PATIENCE :], [self.hours, level]]
        if len(self.held) < _PATIENCE:
            return False
        slope, slope_sd, scatter = _fit_line(self.held, noise)
        impossible_by = max(_POSSIBLE_RATES[0] - slope, slope - _POSSIBLE_RATES[1])
        overdue = self.hours - self.held_since >= _LONGEST_HOLD_H
        if not (overdue or (impossible_by < slope_sd and scatter < _GATE**2)):
            return False
        change = slope - merge(self.undisturbed, [each.weight for each in self.undisturbed]).rate
        changed = abs(change) > _GATE * slope_sd and (overdue or impossible_by < 0)
        self._resume(noise, change**2 if changed else 0.0)
        return True

    def _resume(self, noise: float, rate_doubt: float) -> None:
        """Go on from the outliers, without the first, which may be from the middle of the jump."""
        trends = restart(self.undisturbed, self.held[1][1], noise, rate_doubt)
        for (before_h, _), (hours, level) in pairwise(self.held[1:]):
            trends = correct(predict(trends, hours - before_h), level, noise)
        self.trends = self.undisturbed = trends
        self.held, self.strayed = [], 0.0


def _fit_line(points: list[list[float]], noise: float) -> tuple[float, float, float]:
    """Return the slope, its deviation, and the sum of the squared residuals in units of the noise."""
    mean_h, mean = (sum(values) / len(points) for values in zip(*points, strict=True))
    centred = [(hours - mean_h, level - mean) for hours, level in points]
    span = max(sum(hours**2 for hours, _ in centred), 1e-18)
    slope = sum(hours * level for hours, level in centred) / span
    return slope, math.sqrt(noise / span), sum((level - slope * hours) ** 2 for hours, level in centred) / noise
