"""Work that would take the interpreter from the control loops, done in a process of its own."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from controller_service.core.background import in_daemon_thread

T = TypeVar("T")


async def in_child_process(work: Callable[[], T]) -> T:
    """Return or raise what `work` does. All three must be picklable. The process ends if the caller gives up."""
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of running threads
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(work, sender), daemon=True)
    abandoned = threading.Event()

    def attend() -> tuple[Any, Exception | None]:
        with receiver:
            with sender:
                process.start()
            try:
                while not receiver.poll(0.1):
                    if abandoned.is_set():
                        return None, None
                return receiver.recv()  # type: ignore[no-any-return]
            except EOFError:
                return None, RuntimeError("its process ended without an answer; the PC may be out of memory")
            finally:
                process.kill()
                process.join()

    try:
        result, error = await in_daemon_thread(attend, "child process")
    finally:
        abandoned.set()
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def follow_parent() -> None:
    """In a child: leave Ctrl-C to the parent, and end when that does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _child(work: Callable[[], object], sender: Connection) -> None:
    follow_parent()
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        sender.send((work(), None))
    except Exception as error:  # as a plain type, because not every exception can be pickled
        sender.send((None, (ValueError if isinstance(error, ValueError) else RuntimeError)(str(error))))
