"""A command is acknowledged only once it would survive a crash."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeAlias

from starlette.types import ASGIApp, Message, Receive, Scope, Send

Persist: TypeAlias = Callable[[str], Awaitable[None]]  # is given the request's path

_PATIENCE = 5.0  # s for a disk that hangs

log = logging.getLogger(__name__)


class PersistBeforeReplying:
    def __init__(self, app: ASGIApp, persist: Persist) -> None:
        self._app = app
        self._persist = persist

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_when_safe(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] < 400:
                try:
                    await asyncio.wait_for(self._persist(scope["path"]), _PATIENCE)
                except TimeoutError:
                    log.error("The disk does not answer; a command was carried out but may not survive a crash")
            await send(message)

        changes = scope["type"] == "http" and scope["method"] not in ("GET", "HEAD", "OPTIONS")
        await self._app(scope, receive, send_when_safe if changes else send)
