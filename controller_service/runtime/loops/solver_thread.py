"""Runs slow or foreign code in a thread, so that it delays nothing else."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from functools import partial
from typing import Any

from controller_service.control.controller import LATE
from controller_service.core.background import start_thread


class SolverThread:
    """A thread cannot be interrupted. While late work is still running, the next is late without being tried."""

    def __init__(self, name: str) -> None:
        self._threads = _Threads(f"solver-{name}")
        self._running: asyncio.Future[object] | None = None

    async def outcome(self, work: Callable[[], object], deadline: float, *, daemon: bool = True) -> object:
        """Return what `work` returned or raised, or LATE. The process exits without waiting for a `daemon`."""
        if self._threads.busy:
            return LATE
        self._threads.daemon = daemon
        self._running = running = asyncio.get_running_loop().run_in_executor(self._threads, caught, work)
        if not running.done():
            await asyncio.wait([running], timeout=deadline)
        return running.result() if running.done() else LATE

    def outcome_at_once(self, work: Callable[[], object], deadline: float) -> object:
        """The same, for a caller that cannot await. It holds up the event loop, so the deadline must be short."""
        if self._threads.busy:
            return LATE
        running = self._threads.submit(caught, work)
        return running.result() if wait([running], deadline).done else LATE

    def close(self) -> None:
        if self._running:
            self._running.cancel()  # or its thread would report to an event loop that has closed


def caught(work: Callable[[], object]) -> object:
    """Return what `work` returned or raised. What would end a task or the process becomes an ordinary error."""
    try:
        return work()
    except Exception as error:
        return error
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) and threading.current_thread() is threading.main_thread():
            raise
        return RuntimeError(f"it raised {type(error).__name__}")


class _Threads(Executor):
    """One thread for each piece of work. Those of a ThreadPoolExecutor are always waited for at exit."""

    def __init__(self, name: str) -> None:
        self.daemon = True
        self._name = name
        self._last: Future[Any] | None = None

    @property
    def busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._last = start_thread(partial(fn, *args, **kwargs), self._name, daemon=self.daemon)
        return self._last
