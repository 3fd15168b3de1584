"""Runs a bus in a thread of its own: asyncio cannot wait on a serial port on Windows, nor time a frame gap there."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from pymodbus.pdu import ModbusPDU

from drivers.modbus.bus.endpoint import Endpoint
from drivers.modbus.bus.turns import Demand
from drivers.modbus.rtu.master import Master


class RtuTransport:
    """A request ends soon after the line has gone out of use."""

    def __init__(self, endpoint: Endpoint, demand: Demand) -> None:
        self._master = Master(endpoint, demand)
        # Not asyncio's pool, where a stop could queue behind other work. The thread ends when this is collected.
        self._thread = ThreadPoolExecutor(1, f"modbus {endpoint}")

    async def ask(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._master.ask, request, timeout)

    async def close(self) -> None:
        await asyncio.shield(asyncio.get_running_loop().run_in_executor(self._thread, self._master.close))
