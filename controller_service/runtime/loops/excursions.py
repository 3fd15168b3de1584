"""Recognises wild readings in hindsight: a measurement that leaps away, and leaps back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_LEAP = 20.0  # of its usual changes from one cycle to the next
_LEAST_SHARE = 0.2  # of its value
_LEAST_CHANGES, _MEMORY = 5, 20  # cycles, over which the usual change is learned
_LONGEST_H = 2.0  # after which a step is taken to be real


@dataclass
class Excursion:
    signal: str
    origin: float  # the last reading before it
    leap: float  # the least change that is one
    extreme: float  # the reading furthest from the origin
    hours: float = 0.0
    judged: bool = False  # whether it has been asked if the origin was the wild one


class Excursions:
    """A step may be real, so it is believed while it lasts. One excursion is followed at a time."""

    def __init__(self) -> None:
        self.current: Excursion | None = None
        self._seen: dict[str, tuple[float, float, int]] = {}  # last reading, usual change, and of how many

    def look(self, readings: Mapping[str, float], elapsed_h: float) -> Excursion | None:
        """Return the excursion from which these readings have just come back, if there is one."""
        returned = None
        if self.current:
            self.current.hours += elapsed_h
            if self.current.hours > _LONGEST_H:
                self.current = None
        for name, value in readings.items():
            last, usual, count = self._seen.get(name, (value, 0.0, -1))
            change, leap = abs(value - last), max(_LEAP * usual, _LEAST_SHARE * abs(last))
            if self.current and self.current.signal == name:
                leap = self.current.leap
                returned = self._follow(self.current, value, change)
            elif change > leap and count >= _LEAST_CHANGES and not (self.current or returned):
                self.current = Excursion(name, last, leap, value)
            change = min(change, leap) if leap else change
            self._seen[name] = value, usual + (change - usual) / min(max(count + 1, 1), _MEMORY), count + 1
        return returned

    def state(self) -> dict[str, Any]:
        return {"current": self.current and dict(vars(self.current)), "seen": dict(self._seen)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.current = Excursion(**state["current"]) if state.get("current") else None
        self._seen = {name: tuple(each) for name, each in state.get("seen", {}).items()}

    def _follow(self, excursion: Excursion, value: float, change: float) -> Excursion | None:
        gap, widest = abs(value - excursion.origin), abs(excursion.extreme - excursion.origin)
        if change > excursion.leap and gap < widest / 2:
            # A cycle's mean, or a slow probe, comes back in several leaps.
            self.current = None if gap <= excursion.leap else Excursion(**{**vars(excursion), "extreme": value})
            return excursion
        if gap <= excursion.leap / 2:  # it has come back at a pace that may be the culture's own
            self.current = None
        elif gap > widest:
            excursion.extreme = value
        return None
