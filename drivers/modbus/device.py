"""The points of one device on a line, read and written with every reply checked."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.contract import DeviceError, DriverError, LinkError
from drivers.modbus.faults import Busy, Garbled, Silent
from drivers.modbus.line import Line
from drivers.modbus.profile import Profile


class Device:
    """Values are in the device's own units. Call `get` and `set` during a `turn`; both raise DriverError."""

    def __init__(self, line: Line, device_id: int, profile: Profile, timeout: float) -> None:
        self.profile = profile
        self._line = line
        self._id = device_id
        self._timeout = timeout

    def __str__(self) -> str:
        return f"the {self.profile.title} (id {self._id} at {self._line.endpoint})"

    def turn(self, *, urgent: bool = False) -> AbstractAsyncContextManager[None]:
        self._line.join(self)
        return self._line.turn(self._id, urgent=urgent)

    async def close(self) -> None:
        await self._line.leave(self)

    async def get(self, name: str) -> float:
        span = self.profile.points[name].registers
        request = ReadHoldingRegistersRequest(dev_id=self._id, address=span.start, count=len(span))
        reply = await self._ask(request, lambda reply: len(reply.registers) == len(span))
        return self.profile.decode(name, reply.registers)

    async def set(self, name: str, value: float) -> None:
        address, registers = self.profile.points[name].address, self.profile.encode(name, value)
        if len(registers) == 1:
            await self._ask(
                WriteSingleRegisterRequest(dev_id=self._id, address=address, registers=registers),
                lambda reply: (reply.address, reply.registers) == (address, registers),
            )
        else:
            await self._ask(
                WriteMultipleRegistersRequest(dev_id=self._id, address=address, registers=registers),
                lambda reply: (reply.address, reply.count) == (address, len(registers)),
            )

    async def _ask(self, request: ModbusPDU, fits: Callable[[ModbusPDU], bool]) -> ModbusPDU:
        try:
            reply = await self._line.ask(request, self._timeout)
        except DriverError as fault:
            raise self._explained(fault) from fault
        if not fits(reply):
            raise self._explained(Garbled())
        return reply

    def _explained(self, fault: DriverError) -> DriverError:
        hint = f"; {self.profile.hint}" if self.profile.hint and isinstance(fault, Silent | Busy) else ""
        kind = LinkError if isinstance(fault, LinkError) else DeviceError
        return kind(f"{self} {fault}{hint}")
