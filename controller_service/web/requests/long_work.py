"""Work that lasts only for as long as somebody waits for it."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

from fastapi import HTTPException, Request

T = TypeVar("T")

_POLL = 0.2  # s


async def while_connected(request: Request, work: Coroutine[Any, Any, T]) -> T:
    """Return or raise what `work` does. It is cancelled if the client leaves, as others may wait for their turn."""
    task = asyncio.create_task(work)
    try:
        while not task.done():
            if await request.is_disconnected() and not task.done():
                raise HTTPException(503, "the request was given up")
            await asyncio.wait([task], timeout=_POLL)
        return task.result()
    except asyncio.CancelledError:  # only the server's exit does this, and it would log a traceback
        raise HTTPException(503, "the service is shutting down") from None
    finally:
        if task.cancel():
            await asyncio.wait([task])
