"""Makes a file in a process of its own. In a thread, it would take the interpreter from the control loops."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sqlalchemy.exc import SQLAlchemyError

from controller_service.historian.database import cause
from controller_service.historian.engines import make_engine
from controller_service.historian.queries import find_run
from controller_service.reporting.files import Kind, write_file

_POLL = 0.05  # s
_NICENESS = 5
_LONGEST_PROBLEM = 500  # characters; they fit in the pipe, so the child never waits to send them


class NotMade(Exception):
    """The message says why."""


@dataclass(frozen=True)
class Order:
    """Small enough for a pipe's buffer, so that starting the child does not wait for it."""

    database: str = field(repr=False)  # may hold a password, so it goes through a pipe and not the command line
    run: str
    kind: Kind
    path: Path
    live: bool | None


async def make_in_child(order: Order, abandoned: Callable[[], Awaitable[bool]]) -> None:
    """The child is ended as soon as nobody waits for the file. Raises NotMade."""
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of running threads
    problems, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(order, theirs), daemon=True)
    with problems, theirs:
        child.start()
        try:
            while child.is_alive():
                if await abandoned():
                    raise NotMade("nobody is waiting for it")
                await asyncio.sleep(_POLL)
        finally:
            child.kill()
            await asyncio.to_thread(child.join)
        if problems.poll():
            raise NotMade(problems.recv())
        if child.exitcode:
            raise NotMade(f"its process ended with status {child.exitcode}; the PC may be short of memory")


def _work(order: Order, problems: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the service answers Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    try:
        engine = make_engine(order.database)
        with engine.connect() as connection:
            write_file(connection, find_run(connection, order.run), order.kind, order.path, order.live)
        engine.dispose()
    except SQLAlchemyError as error:
        problems.send(f"the historian cannot be used: {cause(error)}"[:_LONGEST_PROBLEM])
    except Exception as error:
        problems.send((str(error) or type(error).__name__)[:_LONGEST_PROBLEM])


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
