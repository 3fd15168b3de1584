"""What one loop reads: the means of the measurements since its last cycle, the estimates, and what else it names."""

from collections.abc import Collection, Mapping
from typing import Any

from controller_service.core.signals import Kind
from controller_service.runtime.io.sensors import Means, Measured, as_samples
from controller_service.runtime.station import Station
from drivers.contract import Quality


class LoopSignals:
    def __init__(self, station: Station, needs: Collection[str]) -> None:
        self._station = station
        self._windows = Means(station.sensors)
        self._means: dict[str, Measured] = {}
        self.take_needs(needs)

    def take_needs(self, needs: Collection[str]) -> None:
        kinds = {name: spec.kind for name, spec in self._station.plan.signals.items() if name in needs}
        self._measured = [name for name, kind in kinds.items() if kind in (Kind.MEASUREMENT, Kind.CALCULATED)]
        self._others = [name for name, kind in kinds.items() if kind not in (Kind.MEASUREMENT, Kind.RAW, Kind.ESTIMATE)]

    def close_means(self) -> None:
        """Call it once at the start of each cycle."""
        self._means = self._windows.close()

    def read(self) -> Mapping[str, Measured]:
        """Return all but the estimates. A formula is worked out from this loop's own means, and is fresh if one is."""
        if not self._others:
            return self._means
        means, samples, others = self._means, as_samples(self._means), {}
        for name in self._others:
            value, quality = self._station.signals.given(name, samples)
            news = [means[source].fresh for source in self._station.plan.sources_of(name) if source in means]
            others[name] = Measured(value, value, quality, quality is Quality.GOOD and (any(news) or not news))
        return means | others

    def fresh(self, read: Mapping[str, Measured]) -> dict[str, float]:
        """Return the new values of the measurements and formulas that the loop names."""
        return {name: read[name].value for name in self._measured if read[name].fresh}

    def good_values(self) -> dict[str, Any]:
        """Return all that a controller may act on just now."""
        good = {name: each.value for name, each in self.read().items() if each.quality is Quality.GOOD}
        return good | self._station.signals.estimates()
