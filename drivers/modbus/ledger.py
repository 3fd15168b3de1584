"""The running balance of a pulsed pump."""

from drivers.contract import Clock


class Ledger:
    """The volume asked for and not yet delivered, in seconds at the pulse speed. Negative when ahead.

    It stays within `limit` either way, so that a long outage is followed neither by a flood nor by days without feed.
    """

    def __init__(self, clock: Clock, limit: float) -> None:
        self.running = False
        self._clock = clock
        self._limit = limit
        self._since = clock.now()
        self._owed = 0.0
        self._duty = 0.0  # the demand, as a share of the pulse speed

    def owed(self) -> float:
        change = (self._duty - self.running) * (self._clock.now() - self._since)
        return max(-self._limit, min(self._owed + change, self._limit))

    def note(self, *, duty: float | None = None, running: bool | None = None) -> None:
        """Record a change, as of now."""
        self._owed, self._since = self.owed(), self._clock.now()
        self._duty = self._duty if duty is None else duty
        self.running = self.running if running is None else running
