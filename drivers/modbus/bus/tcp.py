"""Modbus TCP, on a connection that is made again after each fault."""

import asyncio

from pymodbus.pdu import ModbusPDU

from drivers.modbus.bus.connection import Connection
from drivers.modbus.bus.endpoint import NetworkEndpoint
from drivers.modbus.bus.turns import Demand
from drivers.modbus.faults import Closed, HungUp


class TcpTransport:
    def __init__(self, endpoint: NetworkEndpoint, demand: Demand) -> None:
        self._endpoint = endpoint
        self._demand = demand
        self._connection: Connection | None = None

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
        self._connection = Connection(self._endpoint, self._demand.waited_enough)
        return await self._connection.ask(request, deadline - now())

    async def close(self) -> None:
        if self._connection is not None:
            self._connection.end(Closed())
