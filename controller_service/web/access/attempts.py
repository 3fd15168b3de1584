"""Limits how fast passwords can be tried."""

import math
from collections import deque
from typing import NamedTuple

_WINDOW = 60.0  # s
_PER_NAME = 5  # from one address, so that a stranger elsewhere cannot lock an operator out
_PER_ADDRESS = 20
_IN_ALL = 100  # bounds the memory, and the time spent on hashes


class Attempt(NamedTuple):
    time: float
    address: str
    name: str


class TooManyAttempts(Exception):
    def __init__(self, wait_s: int) -> None:
        super().__init__(f"too many attempts to log in; try again in {wait_s} s")
        self.wait_s = wait_s


class Attempts:
    """An attempt counts from its start, so that many at once gain nothing."""

    def __init__(self) -> None:
        self._recent: deque[Attempt] = deque()

    def admit(self, attempt: Attempt) -> None:
        """Raises TooManyAttempts, and does not count that one."""
        while self._recent and self._recent[0].time <= attempt.time - _WINDOW:
            self._recent.popleft()
        from_there = [each for each in self._recent if each.address == attempt.address]
        for_name = [each for each in from_there if each.name == attempt.name]
        for counted, limit in ((for_name, _PER_NAME), (from_there, _PER_ADDRESS), (self._recent, _IN_ALL)):
            if len(counted) >= limit:
                raise TooManyAttempts(math.ceil(counted[0].time + _WINDOW - attempt.time))
        self._recent.append(attempt)

    def forgive(self, attempt: Attempt) -> None:
        if attempt in self._recent:
            self._recent.remove(attempt)
