"""An event loop that jumps to its next deadline instead of waiting for it."""

import asyncio
import math
import selectors
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

_TIE = 1e-6  # s within which deadlines are left to the loop to put in order


class _JumpingSelector(selectors.SelectSelector):
    def __init__(self) -> None:
        super().__init__()
        self.time = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select(None)
        # The loop runs timers due before time + 1 ns, which after months of seconds rounds to the time itself.
        self.time = math.nextafter(self.time + timeout, math.inf)
        return []


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """Computing takes no time on it, so the same program gives the same result. It serves no sockets."""

    def __init__(self) -> None:
        self._jumper = _JumpingSelector()
        super().__init__(self._jumper)

    def time(self) -> float:
        return self._jumper.time

    def jump_to(self, when: float) -> bool:
        """Have the running task's sleep end at once, if nothing else is due until then. Return whether it has."""
        ready, timers = self._ready, self._scheduled  # type: ignore[attr-defined]
        if ready or not timers or timers[0].when() <= when + _TIE:
            return False
        self._jumper.select(max(0.0, when - self._jumper.time))
        return True

    def run_in_executor(self, executor: Any, func: Any, *args: Any) -> Any:  # type: ignore[override]
        """Call it here and now: time would run away from a thread."""
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future


def run_in_virtual_time(main: Coroutine[Any, Any, T]) -> T:
    """Like `asyncio.run`."""
    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        return runner.run(main)
