"""Refuses a large request before any route sees it."""

import logging
import re

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LIMIT = 65_536  # bytes
_OWN_LIMIT = re.compile(r"POST /api/v1/runs/[^/]+/counts")  # see uploads.py

log = logging.getLogger(__name__)


class LimitBodies:
    """The declared length is checked first, and then the bytes as they come, since it need not be declared."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or _OWN_LIMIT.fullmatch(f"{scope['method']} {scope['path']}"):
            return await self._app(scope, receive, send)
        declared = int(Headers(scope=scope).get("content-length", 0))
        body, more = bytearray(), True
        while more and max(declared, len(body)) <= _LIMIT:
            message = await receive()
            if message["type"] == "http.disconnect":
                return None  # half a command is no command
            body += message.get("body", b"")
            more = message.get("more_body", False)
        if max(declared, len(body)) > _LIMIT:
            log.warning("Refused a request to %.200r: too large", scope["path"])
            refusal = JSONResponse({"detail": f"the request is larger than the limit of {_LIMIT // 1024} KiB"}, 413)
            return await refusal(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)
