"""The recent counts in the order of their sampling, so that a late one can be put in its place."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controller_service.estimation.cell_distribution.counts import Counted
from controller_service.estimation.cell_distribution.shape_filter import Belief, ShapeFilter

_MOST_COUNTS = 64


class FusedCount(NamedTuple):
    key: int
    time_h: float
    tick: int
    counted: Counted


class CountLedger:
    """A change voids the beliefs after it, and `work` makes them again. Old counts are merged into the first belief."""

    def __init__(self, shape_filter: ShapeFilter, first: Belief) -> None:
        self.entries: list[FusedCount] = []
        self.closed_h = 0.0  # nothing can be put before this
        self._filter = shape_filter
        self._beliefs = [first]  # then the one after each entry, as far as they have been made

    @property
    def latest(self) -> Belief | None:
        """The belief after all counts, or None while there is work left."""
        return self._beliefs[-1] if len(self._beliefs) > len(self.entries) else None

    def add(self, entry: FusedCount) -> None:
        place = bisect_right(self.entries, entry.time_h, key=lambda each: each.time_h)
        self.entries.insert(place, entry)
        del self._beliefs[place + 1 :]

    def remove(self, key: int) -> bool:
        for place, entry in enumerate(self.entries):
            if entry.key == key:
                del self.entries[place], self._beliefs[place + 1 :]
                return True
        return False

    def work(self, updates: int, oldest_h: float) -> None:
        """Apply at most so many counts, and merge those from before `oldest_h`."""
        for entry in self.entries[len(self._beliefs) - 1 :][:updates]:
            before = self._beliefs[-1]
            self._beliefs.append(self._filter.update(before, max(entry.tick, before.tick), entry.counted))
        while len(self._beliefs) > 1 and (self.entries[0].time_h < oldest_h or len(self.entries) > _MOST_COUNTS):
            self.closed_h = self.entries.pop(0).time_h
            del self._beliefs[0]

    def state(self) -> dict[str, Any]:
        first = self._beliefs[0]
        return {
            "first": [first.tick, first.mean.tolist(), first.excess.tolist()],
            "closed_h": self.closed_h,
            "entries": [[*each[:3], _with_gaps(each.counted), each.counted.per_particle] for each in self.entries],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        tick, mean, excess = state["first"]
        self._beliefs, self.closed_h = [Belief(tick, np.array(mean), np.array(excess))], state["closed_h"]
        self.entries = [
            FusedCount(key, time_h, tick, Counted(np.array(density, dtype=float), per_particle))
            for key, time_h, tick, density, per_particle in state["entries"]
        ]
        self.work(len(self.entries), -math.inf)


def _with_gaps(counted: Counted) -> list[float | None]:
    """JSON has no NaN."""
    return [each if math.isfinite(each) else None for each in counted.density.tolist()]
