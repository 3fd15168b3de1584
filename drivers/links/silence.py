"""Keeps devices that do not answer from filling a line with their timeouts."""

import math
import time
from dataclasses import dataclass

LONGEST_WAIT = 10.0  # s for a silent device's turn, after which its request fails unsent
_BREAK = 0.2  # s after a timeout: enough for the others to finish what they had begun
_LONGEST_REST = 3.0  # s
_BEFORE_STOP, _BEFORE_ROUTINE = 0.25, 1.0  # s that a silent device gets to answer while another's request waits


@dataclass
class _Record:
    misses: int = 0  # in a row
    asked: float = -math.inf
    answer_time: float = 0.0  # s, of its last answer


class Silence:
    """Which devices of a line are silent, and when they may be tried again. Times are real.

    They take turns, and each try is followed by a rest twice as long, which belongs to the devices that answer.
    """

    def __init__(self) -> None:
        self._records: dict[int, _Record] = {}
        self._last_try = -math.inf
        self._rest = 0.0

    def __contains__(self, device_id: int) -> bool:
        return device_id in self._records and self._records[device_id].misses > 0

    def answered(self, device_id: int, began: float) -> None:
        if device_id in self:  # ruling out a late reply may have taken as long as a miss
            self._rest_after(began)
        self._records[device_id] = _Record(0, began, time.monotonic() - began)

    def missed(self, device_id: int, began: float) -> None:
        record = self._records.setdefault(device_id, _Record())
        record.misses, record.asked = record.misses + 1, began
        self._rest_after(began)

    def is_due(self, device_id: int, waiting: list[int]) -> bool:
        """Tell whether a routine request may go out now. `waiting` are the devices that have one."""
        if device_id not in self or all(each in self for each in self._records):
            return True
        record, rested = self._records[device_id], time.monotonic() - self._last_try
        if record.misses == 1:  # one lost frame must not make a reading stale
            return rested >= min(self._rest, _BREAK)
        is_next = all(record.asked <= self._records[each].asked for each in waiting if each in self)
        return is_next and rested >= self._rest

    def allowance(self, device_id: int, *, before_stop: bool) -> float:
        """Return how long a silent device may keep another waiting."""
        return max(_BEFORE_STOP if before_stop else _BEFORE_ROUTINE, 2 * self._records[device_id].answer_time)

    def _rest_after(self, began: float) -> None:
        self._last_try = time.monotonic()
        self._rest = min(2 * (self._last_try - began), _LONGEST_REST)
