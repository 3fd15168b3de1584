"""The points of one device on a line, read and written with every reply checked."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.contract import BUSY_PAUSES, DeviceError, DriverError, LinkError
from drivers.modbus.faults import Busy, Garbled, NoSuchRegister, Silent
from drivers.modbus.line import Line
from drivers.modbus.mapping.point import RegisterSpan
from drivers.modbus.mapping.profile import Profile


class Device:
    """Values are in the device's own units. Call `fetch` and `set` through `run`. They raise DriverError."""

    def __init__(self, line: Line, device_id: int, profile: Profile, timeout: float) -> None:
        self.profile = profile
        self._line = line
        self._id = device_id
        self._timeout = timeout
        self._words: dict[int, int] = {}  # control words as last written, by address

    def __str__(self) -> str:
        return f"the {self.profile.title} (id {self._id} at {self._line.endpoint})"

    async def run(self, *steps: Callable[[], Awaitable[None]], urgent: bool = False) -> None:
        """Carry out the steps in order. One that finds the device busy is repeated, with the line free meanwhile.

        Urgent steps share a turn. Others take one each, so that a stop does not wait for a whole sequence.
        """
        self._line.join(self)
        left, pauses = deque(steps), iter(BUSY_PAUSES)
        while left:
            try:
                async with self._turn(urgent):
                    for _ in range(len(left) if urgent else 1):
                        await left[0]()
                        left.popleft()
                        pauses = iter(BUSY_PAUSES)
            except Busy:
                if (pause := next(pauses, None)) is None:
                    raise
                await asyncio.sleep(pause)

    async def close(self) -> None:
        await self._line.leave(self)

    async def fetch(self, span: RegisterSpan) -> dict[int, int]:
        """Return registers or coils by address, from one request."""
        first, count = span.addresses.start, len(span.addresses)
        if span.table == "coil":
            coils = ReadCoilsRequest(dev_id=self._id, address=first, count=count)
            reply = await self._ask(coils, lambda reply: count <= len(reply.bits) < count + 8)  # whole bytes
            return dict(zip(span.addresses, map(int, reply.bits), strict=False))
        kind = ReadInputRegistersRequest if span.table == "input" else ReadHoldingRegistersRequest
        request = kind(dev_id=self._id, address=first, count=count)
        reply = await self._ask(request, lambda reply: len(reply.registers) == count)
        return dict(zip(span.addresses, reply.registers, strict=True))

    async def set(self, name: str, value: float, *, stopping: bool = False) -> None:
        point = self.profile.points[name]
        word = 0 if point.bit is None else await self._control_word(name, stopping)
        address, registers = point.address, self.profile.encode(name, value, word)
        if point.table == "coil":
            await self._ask(
                WriteSingleCoilRequest(dev_id=self._id, address=address, bits=[bool(value)]),
                lambda reply: (reply.address, reply.bits[:1]) == (address, [bool(value)]),
            )
        elif len(registers) == 1 and self.profile.write_function == 6:
            await self._ask(
                WriteSingleRegisterRequest(dev_id=self._id, address=address, registers=registers),
                lambda reply: (reply.address, reply.registers) == (address, registers),
            )
        else:
            await self._ask(
                WriteMultipleRegistersRequest(dev_id=self._id, address=address, registers=registers),
                lambda reply: (reply.address, reply.count) == (address, len(registers)),
            )
        if point.bit is not None:
            self._words[address] = registers[0]

    @asynccontextmanager
    async def _turn(self, urgent: bool) -> AsyncIterator[None]:
        async with AsyncExitStack() as turn:
            try:
                await turn.enter_async_context(self._line.turn(self._id, urgent=urgent))
            except LinkError as fault:
                raise self._explained(fault) from fault
            yield

    async def _control_word(self, name: str, stopping: bool) -> int:
        """Return the register round a bit, whose other bits a write must keep."""
        point = self.profile.points[name]
        if point.read_back is not False:
            try:
                return (await self.fetch(self.profile.span_to_read(name)))[point.address]
            except DeviceError:
                if not stopping:  # a stop matters more than the other bits
                    raise
        return self._words.get(point.address, 0)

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
        kind = next(each for each in (LinkError, Busy, NoSuchRegister, DeviceError) if isinstance(fault, each))
        return kind(f"{self} {fault}{hint}")
