"""What a probe does to the value that it measures, apart from noise. Time is in seconds."""

import math
from dataclasses import dataclass

import numpy as np


class Lag:
    """A first-order lag that starts settled. It is exact for a value that moves in a straight line between readings."""

    def __init__(self, time_constant: float) -> None:
        self._time_constant = time_constant
        self._last: tuple[float, float] | None = None  # moment and value
        self._behind = 0.0

    def shown(self, moment: float, value: float) -> float:
        if self._last and moment > self._last[0]:
            spans = (moment - self._last[0]) / self._time_constant
            self._behind = self._behind * math.exp(-spans) - (value - self._last[1]) * math.expm1(-spans) / spans
        self._last = (moment, value)
        return value - self._behind


@dataclass(frozen=True)
class Bubbles:
    """Gas in the light path, which only ever raises a reading."""

    every: float  # on average
    height: float  # on average, in the calibrated unit
    burst_share: float  # of the bubbles, which cling to the probe; the others spoil one reading
    longest_burst: float


class Bubbling:
    """Arrivals are a Poisson process, heights are exponential, and a burst's length is uniform."""

    def __init__(self, bubbles: Bubbles, source: np.random.Generator) -> None:
        self._bubbles = bubbles
        self._source = source
        self._next = source.exponential(bubbles.every)
        self._burst_until = -math.inf

    def added(self, moment: float) -> float:
        """Return what bubbles add to a reading at this moment."""
        bubbles, source = self._bubbles, self._source
        spoiled = moment >= self._next
        while moment >= self._next:
            if source.random() < bubbles.burst_share:
                self._burst_until = max(self._burst_until, self._next + source.uniform(0, bubbles.longest_burst))
            self._next += source.exponential(bubbles.every)
        return source.exponential(bubbles.height) if spoiled or moment < self._burst_until else 0.0
