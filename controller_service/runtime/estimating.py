"""Feeds an estimator with what was measured and what was applied."""

import math
from collections.abc import Mapping
from typing import Any

from controller_service.estimation.counts import CountFusing
from controller_service.estimation.estimator import Estimator
from controller_service.historian.records import Sample
from controller_service.runtime.count_feed import CountFeed
from controller_service.runtime.failures import explain
from controller_service.runtime.sensors import Measured
from controller_service.runtime.station import Station
from drivers.contract import Quality


class Estimating:
    """An estimate is uncertain, and kept from the controllers, while none of its measurements is good."""

    def __init__(self, loop: str, estimator: Estimator, station: Station) -> None:
        self.estimator = estimator
        self._loop = loop
        self._alarm_id = f"estimator.{loop}"
        self._station = station
        self._counts = CountFeed(loop, estimator, station) if isinstance(estimator, CountFusing) else None
        self._initial = estimator.state()
        self.reset()

    def reset(self, state: Mapping[str, Any] | None = None) -> None:
        """Start again: from `state`, or else from the config's start."""
        self.estimator.restore(self._initial if state is None else state)
        self._integrals: Mapping[str, float] = {}
        self._integrated_at = 0.0
        self._withdraw()
        self._station.alarms.report(self._alarm_id, "")
        self._report_findings()
        if self._counts:
            self._counts.reset()

    def step(self, elapsed_h: float, measured: Mapping[str, Measured]) -> dict[str, Sample]:
        needed = {name: measured[name] for name in self.estimator.needs}
        fresh = {name: each.value for name, each in needed.items() if each.fresh}
        try:
            values = self.estimator.step(elapsed_h, self._mean_inputs() | self._setpoints(), fresh)
            if self._counts:
                self._counts.deliver()
        except Exception as error:  # an estimator may be anyone's code
            self.estimator.restore(self._initial)
            self._withdraw()
            self._station.alarms.report(self._alarm_id, f"The estimator failed and starts again ({explain(error)})")
            return dict.fromkeys(self.estimator.signals, Sample(math.nan, Quality.BAD))
        self._station.alarms.report(self._alarm_id, "")
        self._report_findings()
        if not any(each.quality == Quality.GOOD for each in needed.values()):
            self._withdraw()
            return {name: Sample(values[name], Quality.UNCERTAIN) for name in self.estimator.signals}
        self._station.estimates.update(values)
        return {name: Sample(values[name]) for name in self.estimator.signals}

    def _report_findings(self) -> None:
        for kind, message in self.estimator.diagnose().items():
            self._station.alarms.report(f"{kind}.{self._loop}", message)

    def _setpoints(self) -> dict[str, float]:
        setpoints = self._station.programme.setpoints(self._station.clock.now())
        return {f"setpoint.{name}": value for name, value in setpoints.items()}

    def _withdraw(self) -> None:
        for name in (*self.estimator.signals, *self.estimator.vectors):
            self._station.estimates.pop(name, None)

    def _mean_inputs(self) -> dict[str, float]:
        gate, now = self._station.gate, self._station.clock.now()
        before, span = self._integrals, now - self._integrated_at
        self._integrals, self._integrated_at = gate.integrals(), now
        means = {name: (self._integrals[name] - total) / span for name, total in before.items() if span > 0}
        return {**self._station.plan.initial, **gate.applied, **means}
