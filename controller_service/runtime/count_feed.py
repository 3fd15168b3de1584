"""Gives an estimator its cell counts, and tells the operator what came of each."""

from controller_service.estimation.counts import CountFusing
from controller_service.runtime.journal import SERVICE, Run
from controller_service.runtime.station import Station
from drivers.casy import CellCount


class CountFeed:
    """The alarm for a count that cannot be used lasts until that is withdrawn, or another is used."""

    def __init__(self, loop: str, estimator: CountFusing, station: Station) -> None:
        self._estimator = estimator
        self._station = station
        self._alarm_id = f"count.{loop}"
        self._waiting = station.counts.subscribe()
        self._refused: int | None = None

    def reset(self) -> None:
        self._refused = None
        self._station.alarms.report(self._alarm_id, "")

    def deliver(self) -> None:
        """Call it right after the estimator's step. It takes one notice, so that a pile cannot hold up a cycle."""
        if not self._waiting:
            return
        run, (meant_for, key, count) = self._station.journal.run, self._waiting.pop(0)
        if run is None or run.name != meant_for:
            return
        if count:
            self._add(run, key, count)
        elif key == self._refused:
            self.reset()
        elif self._estimator.withdraw_count(key):
            self._tell(key, f"The estimate no longer uses count {key}")
        else:
            self._tell(key, f"The estimate stays as it is: count {key} was never used, or is too old to take back")

    def _add(self, run: Run, key: int, count: CellCount) -> None:
        sampled_ms = round(1000 * count.sampled_at.timestamp()) - run.started_ms
        age_h = (self._station.clock.now() - run.origin - sampled_ms / 1000) / 3600
        self.reset()
        try:
            self._estimator.add_count(key, age_h, count)
        except ValueError as error:
            self._refused = key
            self._station.alarms.report(self._alarm_id, f"The estimate does not use count {key}: {error}")
        else:
            self._tell(key, f"The estimate uses count {key}, sampled {age_h:.2f} h ago")

    def _tell(self, key: int, message: str) -> None:
        self._station.journal.event("count-estimate", SERVICE, message, count=key)
