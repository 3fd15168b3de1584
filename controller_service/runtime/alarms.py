"""Conditions that need the operator."""

from dataclasses import dataclass, replace

from controller_service.runtime.clock import Clock
from controller_service.runtime.journal import SERVICE, Journal


@dataclass(frozen=True)
class Alarm:
    id: str
    message: str
    since: float  # UTC


class Alarms:
    """One reactor's alarms. Each coming and going is an event."""

    def __init__(self, clock: Clock, journal: Journal) -> None:
        self.active: dict[str, Alarm] = {}
        self._clock = clock
        self._journal = journal

    def report(self, alarm_id: str, problem: str) -> None:
        """State a condition as it is now: what is wrong, or nothing. Repeating it is harmless."""
        alarm = self.active.get(alarm_id)
        if problem and alarm:
            self.active[alarm_id] = replace(alarm, message=problem)
        elif problem:
            self.active[alarm_id] = Alarm(alarm_id, problem, self._clock.utc())
            self._journal.event("alarm", SERVICE, problem, alarm=alarm_id)
        elif alarm:
            del self.active[alarm_id]
            self._journal.event("alarm-cleared", SERVICE, f"Cleared: {alarm.message}", alarm=alarm_id)
