"""Runs slow or foreign code in a thread, so that it delays nothing else."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from functools import partial
from typing import Any, TypeVar, cast

from controller_service.control.controller import LATE
from controller_service.core.background import start_thread

T = TypeVar("T")

GLANCE = 0.5  # s of real time, for a question between cycles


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

    def ask(self, work: Callable[[], T], deadline: float = GLANCE) -> T:
        """Return what `work` returned, or raise what it raised, or TimeoutError. It holds up the event loop."""
        if self._threads.busy or not wait([running := self._threads.submit(caught, work)], deadline).done:
            raise TimeoutError(f"it has not returned within {deadline:g} s")
        if isinstance(outcome := running.result(), Exception):
            raise outcome
        return cast(T, outcome)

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
