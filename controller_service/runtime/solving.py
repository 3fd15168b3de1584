"""Runs an optimiser's solve in a thread, so that a slow one delays nothing else."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from controller_service.control.controller import LATE


class Solving:
    """A solve cannot be interrupted. While a late one is still running, the next is late without being tried."""

    def __init__(self, name: str) -> None:
        self._thread = ThreadPoolExecutor(1, f"solver-{name}")
        self._running: asyncio.Future[object] | None = None

    async def outcome(self, solve: Callable[[], object], deadline: float) -> object:
        """Return what `solve` returned or raised, or LATE."""
        if self._running and not self._running.done():
            return LATE
        self._running = asyncio.get_running_loop().run_in_executor(self._thread, _caught, solve)
        if not self._running.done():
            await asyncio.wait([self._running], timeout=deadline)
        return self._running.result() if self._running.done() else LATE

    def close(self) -> None:
        if self._running:
            self._running.cancel()  # or its thread would report to an event loop that has closed
        self._thread.shutdown(wait=False)


def _caught(solve: Callable[[], object]) -> object:
    try:
        return solve()
    except Exception as error:
        return error
