"""The one connection that all devices at a URL share."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Protocol

from pymodbus.pdu import ModbusPDU

from drivers.contract import Context, LinkError
from drivers.modbus.endpoint import Endpoint, NetworkEndpoint, require_same_setup
from drivers.modbus.faults import from_exception_code
from drivers.modbus.rtu.transport import RtuTransport
from drivers.modbus.tcp import TcpTransport
from drivers.modbus.turns import Turns

_ROUTINE = 2  # the rank of a request that is not urgent


class Transport(Protocol):
    """Connects when it has to."""

    async def ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        """Return the reply, which may be an exception reply, or raise LinkError."""

    async def close(self) -> None:
        """End a request under way, and let go of the socket or port."""


class Line:
    """Carries one request at a time, as the serial bus behind a gateway does."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._turns = Turns()
        self._users: set[object] = set()
        self._unanswering: set[int] = set()  # ids whose last request got no sound reply
        self._urgent = False  # of the present turn
        self._stops_waiting = 0
        self._exchange: asyncio.Task[ModbusPDU] | None = None
        self._transport: Transport
        if isinstance(endpoint, NetworkEndpoint) and not endpoint.rtu:
            self._transport = TcpTransport(endpoint, self._in_use)
        else:
            self._transport = RtuTransport(endpoint, self._in_use, self._must_give_way)

    def join(self, user: object) -> None:
        """Keep the connection open until `user` leaves."""
        self._users.add(user)

    async def leave(self, user: object) -> None:
        """Close the connection if nobody else uses it."""
        self._users.discard(user)
        if self._users:
            return
        await self._transport.close()
        if self._exchange is not None:
            await asyncio.wait([self._exchange])
        await asyncio.sleep(0)  # asyncio frees a socket on its next pass

    @asynccontextmanager
    async def turn(self, device_id: int, *, urgent: bool = False) -> AsyncIterator[None]:
        """Have the line alone."""
        self._stops_waiting += urgent
        try:
            await self._turns.acquire(lambda: self._rank(device_id, urgent))
        finally:
            self._stops_waiting -= urgent
        self._urgent = urgent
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
        return int(device_id in self._unanswering) if urgent else _ROUTINE

    def _in_use(self) -> bool:
        return bool(self._users)

    def _must_give_way(self) -> bool:
        return self._stops_waiting > 0 and not self._urgent

    async def _ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        self._unanswering.discard(request.dev_id)
        try:
            reply = await self._transport.ask(request, timeout)
            if reply.isError():
                raise from_exception_code(reply.exception_code)
        except LinkError:
            self._unanswering.add(request.dev_id)
            raise
        return reply


def shared_line(endpoint: Endpoint, context: Context) -> Line:
    """Return the service's one line to that place.

    Raises:
        ValueError: another device uses it with other settings.
    """
    line = context.shared(("modbus", endpoint.place), lambda: Line(endpoint))
    require_same_setup(line.endpoint, endpoint)
    return line


def _overlook_failure(exchange: asyncio.Task[ModbusPDU]) -> None:
    """Keep asyncio from logging the error of an exchange whose caller was cancelled."""
    if not exchange.cancelled():
        exchange.exception()
