"""What a solver gives."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol


class SolverStatus(IntEnum):
    """These numbers are recorded, so they are part of the format."""

    SOLVED = 0
    FAILED = 1
    LATE = 2
    NOT_FINITE = 3
    NO_ESTIMATE = 4
    NOT_IN_USE = 5


class Solution(NamedTuple):
    status: SolverStatus
    plan: Sequence[float] | None = None  # only if solved


class Solver(Protocol):
    def __call__(self, guess: Sequence[float], data: Sequence[float]) -> Solution:
        """Solve from `guess`. Not for two threads at once."""
