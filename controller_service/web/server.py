"""Serves the app on the service's own event loop."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from fastapi import FastAPI

from controller_service.web.access.policy import NO_LOGIN, Access


def listen(host: str, port: int, access: Access = NO_LOGIN) -> socket.socket:
    """Take the address. Raises ValueError if `access` does not protect it, and OSError if it is in use."""
    access.check(host)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise OSError(f"cannot listen on {host}:{port}: {reason}; choose another with --port") from error


def address_of(listener: socket.socket, access: Access = NO_LOGIN) -> str:
    host, port = listener.getsockname()[:2]
    scheme = "https" if access.tls_certificate else "http"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the service handles them, because the pumps must stop first


@asynccontextmanager
async def serving(app: FastAPI, listener: socket.socket, access: Access = NO_LOGIN) -> AsyncIterator[None]:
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
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task
