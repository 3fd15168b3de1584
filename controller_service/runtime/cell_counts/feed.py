"""Gives an estimator its cell counts, and tells the operator what came of each."""

import math

from controller_service.estimation.cell_distribution.counts import CountFusing
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.station import Station
from drivers.casy import CellCount

_ROUNDING_H = 1e-6


class CountFeed:
    """The alarm for a count that cannot be used lasts until that is withdrawn, or another is used."""

    def __init__(self, loop: str, estimator: CountFusing, station: Station) -> None:
        self._estimator = estimator
        self._station = station
        self._alarm_id = f"count.{loop}"
        self._waiting = station.counts.subscribe(estimator.offered_counts)
        self._refused: int | None = None
        self._restarted_at = -math.inf

    def reset(self) -> None:
        """The estimator starts again. If that is in mid-run, what was sampled before is of no use to it."""
        self._restarted_at = self._station.clock.now() if self._station.run_log.run else -math.inf
        self._clear_alarm()

    def deliver(self) -> None:
        """Call it right after the estimator's step. It acts on one notice, so that a pile cannot hold up a cycle."""
        run = self._station.run_log.run
        while self._waiting:
            meant_for, key, count = self._waiting.pop(0)
            if run is None or run.name != meant_for:
                continue
            if count is None:
                self._withdraw(key)
                return
            sampled_at = run.origin + (round(1000 * count.sampled_at.timestamp()) - run.started_ms) / 1000
            if key not in self._estimator.offered_counts() and sampled_at >= self._restarted_at:
                self._add(key, (self._station.clock.now() - sampled_at) / 3600, count)
                return

    def _withdraw(self, key: int) -> None:
        was_used = self._estimator.withdraw_count(key)
        if key == self._refused:
            self._clear_alarm()
        elif was_used:
            self._tell(key, f"The estimate no longer uses count {key}")
        else:
            self._tell(key, f"The estimate stays as it is: count {key} was never used, or is too old to take back")

    def _clear_alarm(self) -> None:
        self._refused = None
        self._station.alarms.report(self._alarm_id, "")

    def _add(self, key: int, age_h: float, count: CellCount) -> None:
        if age_h > self._estimator.hours_run() + _ROUNDING_H:  # as when an earlier process started it again
            self._tell(key, f"The estimate does not use count {key}, which is older than the estimate itself")
            return
        self._clear_alarm()
        try:
            self._estimator.add_count(key, age_h, count)
        except ValueError as error:
            self._refused = key
            self._station.alarms.report(self._alarm_id, f"The estimate does not use count {key}: {error}")
        else:
            self._tell(key, f"The estimate uses count {key}, sampled {age_h:.2f} h ago")

    def _tell(self, key: int, message: str) -> None:
        self._station.run_log.event("count-estimate", SERVICE, message, count=key)
