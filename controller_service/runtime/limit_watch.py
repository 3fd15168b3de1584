"""The alarms that a config puts on signals."""

import math
from collections.abc import Iterator, Mapping

from controller_service.historian.records import Sample
from controller_service.runtime.gate import OPERATOR
from controller_service.runtime.station import Station
from controller_service.settings.alarms import Limit
from drivers.contract import Quality


class LimitWatch:
    """Watches the signals that one loop publishes. Without a good value, an alarm stays as it is."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._broken: dict[str, str] = {}  # which of its bounds, by alarm

    def check(self, samples: Mapping[str, Sample], time_h: float) -> None:
        for alarm_id, limit in self._station.plan.alarms.limits.items():
            value, quality = samples.get(limit.signal, Sample(math.nan))
            if not (limit.always or self._station.journal.run):
                self._mend(alarm_id)
            elif quality == Quality.GOOD and math.isfinite(value):
                self._judge(alarm_id, limit, value, time_h)

    def _judge(self, alarm_id: str, limit: Limit, value: float, time_h: float) -> None:
        for bound, excess, words in self._excesses(limit, value, time_h):
            if excess > (-limit.deadband if self._broken.get(alarm_id) == bound else 0.0):
                self._broken[alarm_id] = bound
                problem = f"{limit.signal} is {_amount(value, limit)}; {words}"
                self._station.alarms.report(alarm_id, f"{problem}. {limit.advice}" if limit.advice else problem)
                return
        self._mend(alarm_id)

    def _mend(self, alarm_id: str) -> None:
        if self._broken.pop(alarm_id, None):
            self._station.alarms.report(alarm_id, "")

    def _excesses(self, limit: Limit, value: float, time_h: float) -> Iterator[tuple[str, float, str]]:
        if limit.above is not None:
            yield "above", value - limit.above, f"its upper limit is {_amount(limit.above, limit)}"
        if limit.below is not None:
            yield "below", limit.below - value, f"its lower limit is {_amount(limit.below, limit)}"
        if limit.deviation is not None and any(owner != OPERATOR for owner in self._station.gate.owners.values()):
            setpoint = self._station.programme.references[limit.setpoint].at(time_h)[0]
            words = f"it should be within {_amount(limit.deviation, limit)} of {_amount(setpoint, limit)}"
            yield "deviation", abs(value - setpoint) - limit.deviation, words


def _amount(value: float, limit: Limit) -> str:
    return f"{value:.4g} {limit.unit}".rstrip()
