"""A serial bus made with struct alone, behind a pty or a transparent adapter. It can be told to misbehave."""

import asyncio
import os
import struct
import time
from collections import defaultdict
from contextlib import suppress

import pytest


def framed(body):
    """Add the checksum, computed bit by bit as in the Modbus serial line specification."""
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + struct.pack("<H", crc)


class Bus:
    def __init__(self):
        self.registers = defaultdict(lambda: defaultdict(int))  # by device id, then address
        self.frames = []
        self.silences = []  # s between a reply and the next request
        self.answer = self.obey  # takes a frame; gives bytes, or None for silence
        self._replied = None
        self._heard = b""
        self._arrived = asyncio.Event()

    @property
    def ids(self):
        return [frame[0] for frame in self.frames]

    async def received(self, count):
        while len(self.frames) < count:
            self._arrived.clear()
            await asyncio.wait_for(self._arrived.wait(), 5)

    def obey(self, frame):
        device_id, function, address, number = struct.unpack(">BBHH", frame[:6])
        registers = self.registers[device_id]
        if function in (3, 4):
            values = [registers[address + offset] for offset in range(number)]
            return framed(struct.pack(f">BBB{number}H", device_id, function, 2 * number, *values))
        values = [number] if function == 6 else struct.unpack(f">{number}H", frame[7:-2])
        registers.update(enumerate(values, address))
        return framed(frame[:6])

    def _hear(self, data):
        self._heard += data
        while len(self._heard) >= 8 and len(self._heard) >= (size := self._size()):
            frame, self._heard = self._heard[:size], self._heard[size:]
            assert frame == framed(frame[:-2])
            if self._replied is not None:
                self.silences.append(time.perf_counter() - self._replied)
            self.frames.append(frame)
            self._arrived.set()
            if reply := self.answer(frame):
                self._replied = time.perf_counter()
                self.send(reply)

    def _size(self):
        return 9 + self._heard[6] if self._heard[1] in (15, 16) else 8


class PtyBus(Bus):
    def __init__(self, path):
        if os.name != "posix":
            pytest.skip("needs a pty")
        super().__init__()
        self.path = path
        self.url = f"rtu://{path}?baud=9600&format=8N1"
        self.url_with_echo = f"{self.url}&echo=true"

    async def start(self):
        import tty

        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.path.symlink_to(os.ttyname(self._far))
        asyncio.get_running_loop().add_reader(self._near, lambda: self._hear(os.read(self._near, 4096)))

    async def stop(self):
        asyncio.get_running_loop().remove_reader(self._near)
        self.path.unlink()
        os.close(self._near)
        os.close(self._far)

    def send(self, data):
        os.write(self._near, data)


class AdapterBus(Bus):
    """As with a real adapter, what the bus says goes to whoever connected last."""

    port = 0

    async def start(self):
        self._clients = {}
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"rtu-over-tcp://127.0.0.1:{self.port}"
        self.url_with_echo = f"{self.url}?echo=true"

    async def stop(self):
        self._server.close()
        for writer in self._clients.values():
            writer.close()
        await asyncio.gather(*self._clients)

    def send(self, data):
        [*self._clients.values()][-1].write(data)

    async def _serve(self, reader, writer):
        self._clients[asyncio.current_task()] = writer
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                self._hear(data)
        writer.close()
        with suppress(ConnectionError):
            await writer.wait_closed()
