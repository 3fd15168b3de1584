"""A Modbus TCP gateway made with struct alone, which can be told to misbehave."""

import asyncio
import struct
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

FLOW, RUN, DIRECTION, MODE, SPEED = 1004, 1008, 1009, 1020, 1002
HANG_UP = object()


class Request(NamedTuple):
    transaction: int
    device_id: int
    pdu: bytes

    def reply(self, pdu):
        return struct.pack(">HHHB", self.transaction, 0, len(pdu) + 1, self.device_id) + pdu

    def refusal(self, code):
        return self.reply(bytes([self.pdu[0] | 0x80, code]))


class Gateway:
    def __init__(self):
        self.registers = defaultdict(lambda: defaultdict(int))  # by device id, then address
        self.requests = []
        self.connections = 0
        self.answer = self.obey  # takes a request; gives bytes, None for silence, or HANG_UP
        self.replying = asyncio.Event()  # clear it to hold replies back
        self.replying.set()
        self.port = 0
        self._arrived = asyncio.Event()
        self._clients = {}

    async def start(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self):
        self._server.close()
        self.replying.set()
        for writer in self._clients.values():
            writer.close()
        await self.disconnected()

    async def disconnected(self):
        await asyncio.wait_for(asyncio.gather(*self._clients), 5)

    async def received(self, count):
        while len(self.requests) < count:
            self._arrived.clear()
            await asyncio.wait_for(self._arrived.wait(), 5)

    def obey(self, request):
        registers = self.registers[request.device_id]
        function, address, number = struct.unpack(">BHH", request.pdu[:5])
        if function == 3:
            values = [registers[address + offset] for offset in range(number)]
            return request.reply(struct.pack(f">BB{number}H", 3, 2 * number, *values))
        values = [number] if function == 6 else struct.unpack(f">{number}H", request.pdu[6:])
        registers.update(enumerate(values, address))
        return request.reply(request.pdu[:5])

    def get_float(self, device_id, address):
        registers = self.registers[device_id]
        return struct.unpack(">f", struct.pack(">HH", registers[address], registers[address + 1]))[0]

    def set_float(self, device_id, address, value):
        self.registers[device_id].update(enumerate(struct.unpack(">HH", struct.pack(">f", value)), address))

    async def _serve(self, reader, writer):
        self.connections += 1
        self._clients[asyncio.current_task()] = writer
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while (reply := self.answer(await self._next_request(reader))) is not HANG_UP:
                await self.replying.wait()
                writer.write(reply or b"")
        writer.close()
        with suppress(ConnectionError):
            await writer.wait_closed()

    async def _next_request(self, reader):
        transaction, _, length, device_id = struct.unpack(">HHHB", await reader.readexactly(7))
        self.requests.append(Request(transaction, device_id, await reader.readexactly(length - 1)))
        self._arrived.set()
        return self.requests[-1]
