"""The one connection that all devices at a URL share."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pymodbus.pdu import ModbusPDU

from drivers.contract import LinkError
from drivers.modbus.connection import Connection
from drivers.modbus.endpoint import Endpoint
from drivers.modbus.faults import HungUp, from_exception_code
from drivers.modbus.turns import Turns


class Line:
    """Carries one request at a time, as the serial bus behind a gateway does."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._turns = Turns()
        self._users: set[object] = set()
        self._unanswering: set[int] = set()  # ids whose last request got no sound reply
        self._connection: Connection | None = None
        self._exchange: asyncio.Task[ModbusPDU] | None = None

    def join(self, user: object) -> None:
        """Keep the connection open until `user` leaves."""
        self._users.add(user)

    async def leave(self, user: object) -> None:
        """Close the connection if nobody else uses it."""
        self._users.discard(user)
        if self._users or self._connection is None:
            return
        self._connection.end(_closed())
        if self._exchange is not None:
            await asyncio.wait([self._exchange])
        await asyncio.sleep(0)  # asyncio frees a socket on its next pass

    @asynccontextmanager
    async def turn(self, device_id: int, *, urgent: bool = False) -> AsyncIterator[None]:
        """Have the line alone."""
        await self._turns.acquire(lambda: self._rank(device_id, urgent))
        try:
            yield
        finally:
            if self._exchange is None or self._exchange.done():
                self._turns.release()
            else:
                self._exchange.add_done_callback(lambda _: self._turns.release())

    async def ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        """Send a request during a turn, and return the reply.

        If the caller is cancelled the exchange still runs to its end, and the line stays taken until then.
        Otherwise a stop could overtake the start that was sent before it.

        Raises:
            DriverError: no sound reply came within `timeout` seconds, or it was a refusal.
        """
        self._exchange = exchange = asyncio.create_task(self._ask(request, timeout))
        exchange.add_done_callback(_overlook_failure)
        await asyncio.wait([exchange])
        return exchange.result()

    def _rank(self, device_id: int, urgent: bool) -> int:
        # A stop that will probably time out waits for the stops that can succeed.
        return int(device_id in self._unanswering) if urgent else 2

    async def _ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        self._unanswering.discard(request.dev_id)
        try:
            reply = await self._ask_reconnecting(request, timeout)
            if reply.isError():
                raise from_exception_code(reply.exception_code)
        except LinkError:
            self._unanswering.add(request.dev_id)
            raise
        return reply

    async def _ask_reconnecting(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        now = asyncio.get_running_loop().time
        deadline = now() + timeout
        if self._connection is not None and not self._connection.ended:
            try:
                return await self._connection.ask(request, timeout)
            except HungUp:
                pass  # a device that restarted says so only when the old connection is next used
        if not self._users:
            raise _closed()
        self._connection = Connection(self.endpoint)
        return await self._connection.ask(request, deadline - now())


def _closed() -> LinkError:
    return LinkError("was disconnected by this program before it answered")


def _overlook_failure(exchange: asyncio.Task[ModbusPDU]) -> None:
    """Keep asyncio from logging the error of an exchange whose caller was cancelled."""
    if not exchange.cancelled():
        exchange.exception()
