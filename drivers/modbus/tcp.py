"""Modbus TCP, on a connection that is made again after each fault."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from drivers.common.sockets import drop_unsent_on_close
from drivers.contract import LinkError
from drivers.links.endpoint import NetworkEndpoint
from drivers.links.faults import Closed, HungUp, NoConnection
from drivers.links.turns import Demand
from drivers.modbus.faults import Garbled, Silent, quieten_pymodbus

_NO_TIMEOUT = 86400.0  # s; pymodbus has one timeout per connection, but each device has its own
_POLL, _LAST_LOOK = 0.05, 0.005  # s
_FRAMER = FramerSocket(DecodePDU(is_server=False))


class TcpConnection:
    """Connects on the first request, and carries one request at a time.

    It ends at its first fault, so that a late reply can never answer a later request.
    """

    def __init__(self, endpoint: NetworkEndpoint, waited_enough: Callable[[float], bool]) -> None:
        quieten_pymodbus()
        self._waited_enough = waited_enough
        self._fault: asyncio.Future[LinkError] = asyncio.get_running_loop().create_future()
        self._request: ModbusPDU | None = None
        self._client = AsyncModbusTcpClient(
            endpoint.host,
            port=endpoint.port,
            timeout=_NO_TIMEOUT,
            retries=0,  # repeats would hold the line against a neighbour's stop
            reconnect_delay=0,  # its background reconnection backs off for minutes
            trace_packet=self._screen,
            trace_connect=self._on_connection_change,
        )

    @property
    def ended(self) -> bool:
        return self._fault.done()

    async def ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        """Return the reply, which may be an exception reply.

        Raises:
            LinkError: there was none, and the connection has ended.
        """
        self._request, began = request, time.monotonic()
        sending = asyncio.create_task(self._send(request))
        try:
            # pymodbus would sit out its timeout on a connection it knows to be lost.
            either: list[asyncio.Future[Any]] = [sending, self._fault]
            while not (sending.done() or self.ended):
                waited = time.monotonic() - began
                overdue = waited >= timeout or self._waited_enough(waited)
                # Judged before a last short wait, so that a busy PC misses no reply.
                nap = _LAST_LOOK if overdue else min(_POLL, timeout - waited)
                await asyncio.wait(either, timeout=nap, return_when=asyncio.FIRST_COMPLETED)
                if overdue:
                    break
        finally:
            await self._settle(sending)
        if not sending.cancelled() and (reply := sending.result()) is not None:
            return reply
        raise self._fault.result()

    def end(self, fault: LinkError) -> None:
        """Close the connection. A request under way raises `fault`."""
        if not self.ended:
            self._fault.set_result(fault)
        # pymodbus closes only once, so doing it while still connecting would leak the socket.
        if self._request is None:
            self._client.close()

    async def _send(self, request: ModbusPDU) -> ModbusPDU | None:
        if not self._client.connected and not await self._client.connect():
            self.end(NoConnection())
        if self.ended:
            return None
        try:
            reply: ModbusPDU = await self._client.execute(False, request)
        except ModbusException:
            self.end(HungUp())
            return None
        return reply

    async def _settle(self, sending: asyncio.Task[ModbusPDU | None]) -> None:
        try:
            if not sending.done():
                self.end(Silent("in time") if self._client.connected else NoConnection())
                sending.cancel()
                await asyncio.wait([sending])
        finally:
            self._request = None
            if self.ended:
                self._client.close()

    def _on_connection_change(self, connected: bool) -> None:
        if not connected:
            self.end(HungUp())
        elif transport := self._client.ctx.transport:
            drop_unsent_on_close(transport.get_extra_info("socket"))

    def _screen(self, sending: bool, data: bytes) -> bytes:
        """Let pymodbus see only a sound reply: it accepts some wrong ones, and raises into the event loop on others."""
        if sending:
            return data
        try:
            length, reply = _FRAMER.handleFrame(data, 0, 0)
        except ModbusException:
            length, reply = len(data), None
        if length and not (reply and self._answers_request(reply, data[:length])):
            self.end(Garbled())
            return b""
        return data[:length]

    def _answers_request(self, reply: ModbusPDU, frame: bytes) -> bool:
        return (
            self._request is not None
            and reply.transaction_id == self._request.transaction_id
            and reply.dev_id == self._request.dev_id
            and reply.function_code & 0x7F == self._request.function_code
            and _FRAMER.buildFrame(reply) == frame  # bytes to spare give away an adapter's echo of the request
        )


class TcpTransport:
    def __init__(self, endpoint: NetworkEndpoint, demand: Demand) -> None:
        self._endpoint = endpoint
        self._demand = demand
        self._connection: TcpConnection | None = None

    async def ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        now = asyncio.get_running_loop().time
        deadline = now() + timeout
        if self._connection is not None and not self._connection.ended:
            try:
                return await self._connection.ask(request, timeout)
            except HungUp:
                pass  # a device that restarted says so only when the old connection is next used
        if not self._demand.in_use():
            raise Closed
        self._connection = TcpConnection(self._endpoint, self._demand.waited_enough)
        return await self._connection.ask(request, deadline - now())

    async def close(self) -> None:
        if self._connection is not None:
            self._connection.end(Closed())
