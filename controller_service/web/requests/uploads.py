"""Refuses a body that is too large before it is stored or parsed, and a form whose text cannot be stored."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect
from starlette.types import Message

from controller_service.web.errors import refusals
from drivers.casy.reader import LIMIT_MB
from drivers.common.documents import check_values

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

            bounded = Request(request.scope, receive)
            try:
                await _check_form(bounded)
                return await handle(bounded)
            finally:
                await bounded.close()

        return limited


async def _check_form(request: Request) -> None:
    """The request keeps the parsed form for the route."""
    try:
        form = await request.form()
    except (ValueError, ClientDisconnect) as error:
        raise HTTPException(400, "the form is cut off or damaged; send it as multipart/form-data") from error
    for key, value in form.multi_items():
        with refusals():
            check_values({key: value if isinstance(value, str) else value.filename})


def _check(size: int) -> None:
    if size > _LIMIT:
        raise HTTPException(413, f"the upload is larger than the limit of {LIMIT_MB} MB for all its files together")
