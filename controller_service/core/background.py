"""Work beside the control loops."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from concurrent.futures import Future
from contextlib import asynccontextmanager
from typing import Any, TypeVar

T = TypeVar("T")


@asynccontextmanager
async def in_background(jobs: Iterable[Coroutine[Any, Any, None]]) -> AsyncIterator[None]:
    """Run endless jobs for as long as the block lasts."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def in_daemon_thread(work: Callable[[], T], name: str) -> asyncio.Future[T]:
    """Not in the loop's pool, so that a share or database that hangs cannot hold up the service's exit."""
    return asyncio.wrap_future(start_thread(work, name))


def start_thread(work: Callable[[], T], name: str, *, daemon: bool = True) -> Future[T]:
    """Do `work` in a new thread. The process exits without waiting for a `daemon`."""
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name=name, daemon=daemon).start()
    return result
