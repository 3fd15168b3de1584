"""Finds a regular swing in a signal, from its peaks and troughs."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

_KEPT = 6  # turning points: two and a half cycles
_NOISE_SWING = 7.0  # standard deviations by which the signal must come back before a turn is believed
_NOISE_MEMORY = 200  # values
_LEARNING = 20  # values before the noise is known
_REGULAR = 0.15  # how far a period may be from the mean
_EVEN = 1.35  # how far a swing may be from the trend of the swings, as a factor
_OVERDUE = 1.5  # periods without a turn, after which the oscillation is over


class Oscillation(NamedTuple):
    period_h: float
    amplitude: float  # half of the last swing
    growth_rate: float  # of the amplitude, in 1/h


@dataclass
class TurningPoints:
    """It looks at means of `block` readings, so that a larger block sees a slower swing through more noise."""

    block: int
    gathered: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])  # count, and sums of time and value
    recent: list[float] = field(default_factory=list)  # the last three means
    seen: int = 0
    roughness: float = 0.0  # mean size of the second difference, which is 1.95 standard deviations of white noise
    heading: float = 0.0  # +1 toward a peak, −1 toward a trough
    extreme: list[float] = field(default_factory=list)  # time and value of the furthest point since the last turn
    turns: list[list[float]] = field(default_factory=list)

    def add(self, time_h: float, value: float, least_swing: float) -> None:
        self.gathered = [self.gathered[0] + 1, self.gathered[1] + time_h, self.gathered[2] + value]
        count, times, values = self.gathered
        if count < self.block:
            return
        self.gathered, self.recent = [0.0, 0.0, 0.0], [*self.recent[-2:], values / count]
        if len(self.recent) == 3:
            self.seen += 1
            bend = abs(self.recent[0] - 2 * self.recent[1] + self.recent[2])
            self.roughness += (bend - self.roughness) / min(self.seen, _NOISE_MEMORY)
        if self.seen >= _LEARNING:  # the median passes over a single spike
            self._follow(times / count, median(self.recent), max(least_swing, _NOISE_SWING * self.roughness / 1.95))

    def oscillation(self, time_h: float) -> Oscillation | None:
        if len(self.turns) < _KEPT:
            return None
        times, values = zip(*self.turns, strict=True)
        periods = [later - earlier for earlier, later in zip(times, times[2:], strict=False)]
        period = fmean(periods)
        if max(abs(each - period) for each in periods) > _REGULAR * period or time_h - times[-1] > _OVERDUE * period:
            return None
        swings = [abs(later - earlier) for earlier, later in pairwise(values)]
        changes = [math.log(later / earlier) for earlier, later in zip(swings, swings[2:], strict=False)]
        if max(changes) - min(changes) > math.log(_EVEN):
            return None
        return Oscillation(period, swings[-1] / 2, fmean(changes) / period)

    def _follow(self, time_h: float, value: float, swing: float) -> None:
        if not self.extreme:
            self.extreme = [time_h, value]
        beyond = value - self.extreme[1]
        if self.heading * beyond > 0:
            self.extreme = [time_h, value]
        elif abs(beyond) > swing:
            if self.heading:
                self.turns = [*self.turns[1 - _KEPT :], self.extreme]
            self.heading, self.extreme = math.copysign(1, beyond), [time_h, value]
