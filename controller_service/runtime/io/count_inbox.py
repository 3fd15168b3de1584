"""Where cell counts wait for the estimators' next cycle."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from drivers.casy import CellCount


class CountNotice(NamedTuple):
    run: str
    key: int
    cell_count: CellCount | None  # None if it was withdrawn


class CountInbox:
    """Only the event loop may touch it."""

    def __init__(self) -> None:
        self._queues: list[list[CountNotice]] = []
        self._offered: list[Callable[[], Collection[int]]] = []

    @property
    def wanted(self) -> bool:
        return bool(self._queues)

    @property
    def offered(self) -> frozenset[int]:
        """The counts that any estimator has had already, as after a recovery."""
        return frozenset(key for keys in self._offered for key in keys())

    def subscribe(self, offered: Callable[[], Collection[int]]) -> list[CountNotice]:
        """Return a list to which each notice will be added. Its owner empties it."""
        self._offered.append(offered)
        self._queues.append([])
        return self._queues[-1]

    def post(self, notice: CountNotice) -> None:
        for queue in self._queues:
            queue.append(notice)
