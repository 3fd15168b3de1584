"""The one connection that all devices at a URL share."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Protocol

from pymodbus.pdu import ModbusPDU

from drivers.contract import Context, DeviceError, LinkError
from drivers.links.endpoint import Endpoint, NetworkEndpoint, require_same_setup
from drivers.links.faults import Closed
from drivers.links.silence import LONGEST_WAIT, Silence
from drivers.links.turns import Turns
from drivers.modbus.faults import StillSilent, from_exception_code
from drivers.modbus.rtu.master import RtuTransport
from drivers.modbus.tcp import TcpTransport

_ROUTINE = 2  # the rank of a request that is not urgent
_POLL = 0.02  # s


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
        self._silence = Silence()
        self._holder = 0  # the device whose turn it is
        self._urgent = False  # of the present turn
        self._stops: list[int] = []  # the devices that wait for an urgent turn
        self._routines: list[int] = []  # and for another
        self._taken_until = 0.0  # a gateway may go on waiting for an answer that was given up early
        self._exchange: asyncio.Task[ModbusPDU] | None = None
        self._transport: Transport
        if isinstance(endpoint, NetworkEndpoint) and endpoint.scheme == "tcp":
            self._transport = TcpTransport(endpoint, self)
        else:
            self._transport = RtuTransport(endpoint, self)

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
        """Have the line alone.

        Raises:
            StillSilent: the turn is not urgent, and other silent devices have used up the line's time for such.
        """
        waiting = self._stops if urgent else self._routines
        waiting.append(device_id)
        try:
            await (self._acquire_urgently(device_id) if urgent else self._acquire_when_due(device_id))
        finally:
            waiting.remove(device_id)
        self._holder, self._urgent = device_id, urgent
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

    def in_use(self) -> bool:
        return bool(self._users)

    def must_give_way(self) -> bool:
        return bool(self._stops) and not self._urgent

    def waited_enough(self, seconds: float) -> bool:
        """A routine request to a silent device yields to another device's stop, or to one that answers."""
        if self._urgent or self._holder not in self._silence:
            return False
        before_stop = any(each != self._holder for each in tuple(self._stops))
        is_wanted = before_stop or any(each not in self._silence for each in tuple(self._routines))
        return is_wanted and seconds >= self._silence.allowance(self._holder, before_stop=before_stop)

    async def _acquire_urgently(self, device_id: int) -> None:
        """A stop that will probably time out waits for the stops that can succeed."""
        if device_id in self._silence:
            await asyncio.sleep(_POLL)  # they are asked for at the same moment, in no special order
        await self._turns.acquire(lambda: int(device_id in self._silence))

    async def _acquire_when_due(self, device_id: int) -> None:
        limit = time.monotonic() + LONGEST_WAIT
        while True:
            if self._silence.is_due(device_id, self._routines):
                await self._turns.acquire(lambda: _ROUTINE)
                if self._silence.is_due(device_id, self._routines):
                    return
                self._turns.release()
            if time.monotonic() >= limit:
                raise StillSilent
            await asyncio.sleep(_POLL)
            if not self.in_use():
                raise Closed

    async def _ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        began = time.monotonic()
        try:
            reply = await self._transport.ask(request, timeout + max(0.0, self._taken_until - began))
            if reply.isError():
                raise from_exception_code(reply.exception_code)
        except LinkError:
            self._taken_until = began + timeout if self.waited_enough(time.monotonic() - began) else 0.0
            self._silence.missed(request.dev_id, began)
            raise
        except DeviceError:
            self._note_answer(request, began)
            raise
        self._note_answer(request, began)
        return reply

    def _note_answer(self, request: ModbusPDU, began: float) -> None:
        self._taken_until = 0.0
        self._silence.answered(request.dev_id, began)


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
