"""Finds sensors that have stopped updating."""

from drivers.contract import Quality, Reading


class Freshness:
    """Times changes by our clock. A server's timestamp is compared only with its last one, so skew does no harm."""

    def __init__(self, max_age: float) -> None:
        self._max_age = max_age
        self._changes: dict[str, tuple[tuple[float, object], float]] = {}

    def judge(self, name: str, reading: Reading, stamp: object, now: float) -> Reading:
        """Return `reading`, as stale if neither its value nor its timestamp has changed for too long."""
        if reading.quality is not Quality.GOOD:
            return reading
        shown = (reading.value, stamp)
        if name not in self._changes or self._changes[name][0] != shown:
            self._changes[name] = (shown, now)
        if now - self._changes[name][1] <= self._max_age:
            return reading
        reason = f"the value has not been updated for over {self._max_age:g} s (max_age); check the instrument"
        return reading._replace(quality=Quality.STALE, reason=reason)
