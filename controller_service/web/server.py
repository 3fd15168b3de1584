"""Serves the app on the service's own event loop."""

import asyncio
import errno
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any, TypeVar

import uvicorn
from fastapi import FastAPI

from controller_service.runtime.alarms.supervision import Job
from controller_service.web.access.policy import NO_LOGIN, Access

T = TypeVar("T")


def listen(host: str, port: int, access: Access = NO_LOGIN) -> socket.socket:
    """Take the address. Raises ValueError if `access` does not protect it, and OSError if it is in use."""
    access.check(host)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        is_taken = error.errno == errno.EADDRINUSE
        reason = "the port is already in use" if is_taken else (error.strerror or str(error)).partition(" (while")[0]
        option = "--port" if is_taken or isinstance(error, PermissionError) else "--host"
        raise OSError(f"cannot listen on {host}:{port}: {reason}; choose another with {option}") from error


async def accept_despite_failures(accept: Callable[[], Awaitable[T]], listener: socket.socket) -> T:
    """Return the next connection. One that is reset while it is being accepted is no fault of the listener."""
    while True:
        try:
            return await accept()
        except OSError as error:
            if listener.fileno() == -1:
                raise
            await asyncio.sleep(0 if isinstance(error, ConnectionError) else 0.01)


def new_event_loop() -> asyncio.AbstractEventLoop:
    """On Windows, asyncio's own loop closes a listener for good after one failed accept, and Stop with it."""
    if sys.platform == "win32":

        class Proactor(asyncio.IocpProactor):
            def accept(self, listener: socket.socket) -> asyncio.Future[Any]:
                once = super().accept
                return loop.create_task(accept_despite_failures(lambda: once(listener), listener))

        loop = asyncio.ProactorEventLoop(Proactor())
        return loop
    return asyncio.new_event_loop()


def address_of(listener: socket.socket, access: Access = NO_LOGIN) -> str:
    host, port = listener.getsockname()[:2]
    scheme = "https" if access.tls_certificate else "http"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, supervise: Callable[[Job], Awaitable[None]]) -> None:
        super().__init__(config)
        self._supervise = supervise

    async def main_loop(self) -> None:
        await self._supervise(super().main_loop)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the service handles them, because the pumps must stop first


@asynccontextmanager
async def serving(
    app: FastAPI,
    listener: socket.socket,
    access: Access = NO_LOGIN,
    supervise: Callable[[Job], Awaitable[None]] = lambda job: job(),
) -> AsyncIterator[None]:
    """Answer requests for the length of the block."""
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        ssl_certfile=access.tls_certificate,
        ssl_keyfile=access.tls_key,
        timeout_graceful_shutdown=1,
    )
    server = _Server(config, supervise)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task
