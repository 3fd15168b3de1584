"""Refuses a body that is too large before it is stored or parsed."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Message

from drivers.casy.reader import LIMIT_MB

_LIMIT = LIMIT_MB * 1_000_000 + 65_536  # with room for the form around the files


class LimitedRoute(APIRoute):
    """The declared length is checked first, and then the bytes as they come, since it need not be declared."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def limited(request: Request) -> Response:
            _check(int(request.headers.get("content-length", 0)))
            received = 0

            async def receive() -> Message:
                nonlocal received
                message = await request.receive()
                received += len(message.get("body", b""))
                _check(received)
                return message

            return await handle(Request(request.scope, receive))

        return limited


def _check(size: int) -> None:
    if size > _LIMIT:
        raise HTTPException(413, f"the upload is larger than the limit of {LIMIT_MB} MB for all its files together")
