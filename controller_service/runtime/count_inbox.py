"""Where cell counts wait for the estimators' next cycle."""

from typing import NamedTuple

from drivers.casy import CellCount


class Notice(NamedTuple):
    run: str
    key: int
    cell_count: CellCount | None  # None if it was withdrawn


class CountInbox:
    """Only the event loop may touch it."""

    def __init__(self) -> None:
        self._queues: list[list[Notice]] = []

    @property
    def wanted(self) -> bool:
        return bool(self._queues)

    def subscribe(self) -> list[Notice]:
        """Return a list to which each notice will be added. Its owner empties it."""
        self._queues.append([])
        return self._queues[-1]

    def post(self, notice: Notice) -> None:
        for queue in self._queues:
            queue.append(notice)
