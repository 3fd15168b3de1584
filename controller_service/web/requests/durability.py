"""A command is acknowledged only once it would survive a crash."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from typing import TypeAlias

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

Persist: TypeAlias = Callable[[str], Awaitable[str]]  # is given the request's path, and returns why it failed

_PATIENCE = 5.0  # s for a disk that hangs
_KEEPS_NOTHING = re.compile(r".*/(session|preview|recipe/(check|rehearsal)|fit|notifications/test)")
_STOP = re.compile(r"/api/v1(/reactors/[^/]+)?/stop")  # a checkpoint that lacks it is marked, and resumes nothing


class PersistBeforeReplying:
    """A command that was carried out and could not be stored is answered with 507."""

    def __init__(self, app: ASGIApp, persist: Persist) -> None:
        self._app = app
        self._persist = persist

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_replaced = False

        async def send_when_safe(message: Message) -> None:
            nonlocal is_replaced
            if message["type"] == "http.response.start" and message["status"] < 400:
                problem = await self._try_to_persist(scope["path"])
                if is_replaced := bool(problem) and not _STOP.fullmatch(scope["path"]):
                    detail = f"this was carried out, but is not stored and would be lost in a crash: {problem}"
                    await JSONResponse({"detail": detail}, 507)(scope, receive, send)
            if not is_replaced:
                await send(message)

        is_command = scope["type"] == "http" and scope["method"] not in ("GET", "HEAD", "OPTIONS")
        changes = is_command and not _KEEPS_NOTHING.fullmatch(scope["path"])
        await self._app(scope, receive, send_when_safe if changes else send)

    async def _try_to_persist(self, path: str) -> str:
        try:
            return await asyncio.wait_for(self._persist(path), _PATIENCE)
        except TimeoutError:
            return "the disk does not answer"
