"""Who uses a line next."""

import asyncio
from collections.abc import Callable
from typing import Protocol

Rank = Callable[[], int]


class Demand(Protocol):
    """What the request under way must know of a line's other users. It may be asked from any thread."""

    def in_use(self) -> bool:
        """Tell whether any device still needs the line."""

    def must_give_way(self) -> bool:
        """Tell whether a stop is waiting behind a routine request."""

    def waited_enough(self, seconds: float) -> bool:
        """Tell whether to give up on an answer after this long, ahead of the timeout."""


class Turns:
    """A lock that goes to the waiter of lowest rank, and among equals to the earliest.

    Ranks are asked for at each hand-over, so they can change during the wait.
    """

    def __init__(self) -> None:
        self._taken = False
        self._waiting: dict[asyncio.Future[None], Rank] = {}

    async def acquire(self, rank: Rank) -> None:
        if not self._taken:
            self._taken = True
            return
        granted: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting[granted] = rank
        try:
            await granted
        except asyncio.CancelledError:
            if not granted.cancelled():  # the turn arrived together with the cancellation
                self.release()
            raise
        finally:
            del self._waiting[granted]

    def release(self) -> None:
        if waiting := [granted for granted in self._waiting if not granted.done()]:
            min(waiting, key=lambda granted: self._waiting[granted]()).set_result(None)
        else:
            self._taken = False
