"""The alarms that a config puts on signals."""

import math
from collections.abc import Callable, Iterator

from controller_service.runtime.station import Station
from controller_service.settings.sections.alarms import Limit
from drivers.contract import Quality


class LimitWatch:
    """An alarm on a signal clears only on a good value, or when its run ends."""

    def __init__(self, station: Station, is_steered: Callable[[str], bool]) -> None:
        """`is_steered` tells whether a loop is following a set point just now."""
        self._station = station
        self._is_steered = is_steered
        self._broken: dict[str, tuple[str, str]] = {}  # by alarm: which of its bounds, if known, and its message

    def forget(self) -> None:
        """Take the alarms as they stand, since a restart has brought some back."""
        self._broken.clear()

    def check(self, moment: float) -> None:
        alarms, time_h = self._station.alarms, self._station.setpoints.time_h(moment)
        for alarm_id, limit in self._station.plan.alarms.limits.items():
            value, quality = self._station.signals.current(limit.signal)
            if alarm_id not in self._broken:
                standing = alarms.active.get(alarm_id)
                self._broken[alarm_id] = "", standing.message if standing else ""
            if not (limit.always or self._station.run_log.run):
                self._broken[alarm_id] = "", ""
            elif quality == Quality.GOOD and math.isfinite(value):
                self._broken[alarm_id] = self._judge(alarm_id, limit, value, time_h)
            alarms.report(alarm_id, self._broken[alarm_id][1])

    def _judge(self, alarm_id: str, limit: Limit, value: float, time_h: float) -> tuple[str, str]:
        broken, message = self._broken[alarm_id]
        stands = bool(message) and alarm_id in self._station.alarms.active
        for bound, excess, words in self._excesses(limit, value, time_h, stands):
            if excess > (-limit.deadband if message and broken in (bound, "") else 0.0):
                problem = f"{limit.signal} is {_amount(value, limit)}; {words}"
                return bound, f"{problem}. {limit.advice}" if limit.advice else problem
        return "", ""

    def _excesses(self, limit: Limit, value: float, time_h: float, stands: bool) -> Iterator[tuple[str, float, str]]:
        """A deviation raises its alarm only while a loop follows the set point, and keeps one that `stands`."""
        if limit.above is not None:
            yield "above", value - limit.above, f"its upper limit is {_amount(limit.above, limit)}"
        if limit.below is not None:
            yield "below", limit.below - value, f"its lower limit is {_amount(limit.below, limit)}"
        if limit.deviation is not None and (stands or self._is_steered(limit.setpoint)):
            setpoint = self._station.setpoints.references[limit.setpoint].at(time_h)[0]
            words = f"it should be within {_amount(limit.deviation, limit)} of {_amount(setpoint, limit)}"
            yield "deviation", abs(value - setpoint) - limit.deviation, words


def _amount(value: float, limit: Limit) -> str:
    return f"{value:.4g} {limit.unit}".rstrip()
