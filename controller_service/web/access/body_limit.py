"""Refuses a request that is too large, or has text that cannot be stored, before any route sees it."""

import asyncio
import json
import logging
import re
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from drivers.common.documents import UnstorableText, check_storable, read_json

_LIMIT = 65_536  # bytes
_OWN_LIMIT = re.compile(r"POST /api/v1/runs/[^/]+/counts")  # see uploads.py
_OWN_TEXT_CHECK = re.compile(r"/api/v1/runs/[^/]+/(notes|measurements)")  # they name the character's place
_DRAIN_PATIENCE = 30.0  # s

log = logging.getLogger(__name__)


class LimitBodies:
    """The declared length is checked first, and then the bytes as they come, since it need not be declared."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        try:
            check_storable(scope["path"])
        except ValueError as error:
            return await JSONResponse({"detail": f"there is no such path: {error}"}, 404)(scope, receive, send)
        if _OWN_LIMIT.fullmatch(f"{scope['method']} {scope['path']}"):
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
        try:
            with suppress(json.JSONDecodeError):  # the route says what it expects
                read_json(bytes(body))
        except ValueError as error:
            if not (isinstance(error, UnstorableText) and _OWN_TEXT_CHECK.fullmatch(scope["path"])):
                return await JSONResponse({"detail": str(error)}, 422)(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)


class DrainBodies:
    """Sends a refusal at once, and then discards the rest of the request.

    Closing a connection with unread data resets it, and a client that is still sending never sees the refusal.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        unread, refused = True, False

        async def watched() -> Message:
            nonlocal unread
            message = await receive()
            unread = message.get("more_body", False)
            return message

        async def send_and_drain(message: Message) -> None:
            nonlocal refused
            refused = refused or message.get("status", 0) >= 400
            if not (refused and unread and message["type"] == "http.response.body") or message.get("more_body"):
                return await send(message)
            await send({**message, "more_body": True})
            with suppress(TimeoutError):
                async with asyncio.timeout(_DRAIN_PATIENCE):
                    while unread:
                        await watched()
            return await send({"type": "http.response.body"})

        await self._app(scope, watched, send_and_drain)
