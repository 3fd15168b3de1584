"""Connects on demand, and bounds each call in time."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from drivers.contract import DriverError, LinkError
from drivers.opcua.nodes.address import Address, BrowsePath
from drivers.opcua.nodes.causes import explain
from drivers.opcua.options import OpcUaOptions
from drivers.opcua.session.connection import OpcUaSession

T = TypeVar("T")
Operation = Callable[[OpcUaSession], Awaitable[T]]


class Link:
    """The way to one server. Calls share a connection, and wait for each other only while it is being made."""

    def __init__(self, settings: OpcUaOptions) -> None:
        silence_asyncua()
        self._settings = settings
        self._url = settings.endpoint.url
        self._timeout = settings.timeout
        self._connection: OpcUaSession | None = None
        self._changing = asyncio.Lock()
        self._closings = 0  # lets a call see that `close` came after it began

    async def call(self, operation: Operation[T]) -> T:
        """Run `operation`, which must be harmless to repeat.

        Raises:
            DriverError: with the likely cause.
        """
        used: list[OpcUaSession] = []
        try:
            async with asyncio.timeout(self._timeout):
                return await self._try_twice(operation, used.append)
        except DriverError:
            raise
        except Exception as error:  # asyncua lets through whatever its decoder raises
            for connection in used:
                connection.retire()
            raise explain(error, self._url, self._timeout) from error

    async def settle(self, address: Address | BrowsePath) -> None:
        """Wait, for at most the timeout, until no earlier write to a variable is under way."""
        if self._connection is not None:
            await self._connection.settle(address)

    async def close(self) -> None:
        self._closings += 1
        async with self._changing:
            await self._disconnect()

    async def _try_twice(self, operation: Operation[T], note: Callable[[OpcUaSession], None]) -> T:
        closings = self._closings
        note(connection := await self._connect(closings))
        try:
            return await operation(connection)
        except DriverError:
            raise
        except Exception:
            # A restart or an expired session shows only when the connection is next used.
            connection.retire()
        note(connection := await self._connect(closings))
        return await operation(connection)

    async def _connect(self, closings: int) -> OpcUaSession:
        async with self._changing:
            if closings != self._closings:
                raise LinkError(f"the connection to {self._url} was closed before it answered")
            if self._connection is not None and self._connection.is_usable:
                with suppress(Exception):  # it is then no longer usable
                    await self._connection.renew_if_due()
            if self._connection is None or not self._connection.is_usable:
                await self._disconnect()
                self._connection = await self._open()
            return self._connection

    async def _open(self) -> OpcUaSession:
        connection = OpcUaSession(self._settings)
        try:
            await connection.open()
        except Exception:
            await connection.close()  # a refused login has used up a session all the same
            raise
        except BaseException:
            connection.abort()
            raise
        return connection

    async def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            await connection.close()


def silence_asyncua() -> None:
    """Turn asyncua's logger off, unless someone has given it a level.

    It logs a traceback for each failure that it also raises: in an outage, one every cycle.
    """
    logger = logging.getLogger("asyncua")
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.CRITICAL + 1)
