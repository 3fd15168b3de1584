"""Devices on real sockets, and a cable to them that can be pulled."""

import asyncio
import ctypes
import socket
import struct
import sys
from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

import pytest

from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import parse_config
from controller_service.studies.simulation.assembly import build_reactors
from drivers.contract import Context
from tests.drivers.opcua.bench import Cable
from tests.support.common import WallClock

_ATTACH_FILTER, _DETACH_FILTER = 26, 27
_DROP_ALL = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))  # BPF for "return 0"


class PulledCable(Cable):
    """While it is out the kernel loses every packet of the open connections, so the sender's keeps them to resend."""

    def __init__(self, target):
        if sys.platform != "linux":
            pytest.skip("needs Linux's socket filters")
        super().__init__(target)
        self.pull_after_next_request = False
        self._cut = {}

    def pull(self):
        self._cut = {task: client.get_extra_info("socket") for task, client in self._relays.items() if not task.done()}
        for end in self._cut.values():
            end.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(_DROP_ALL)))

    async def push_in(self):
        """Return once the old connections have delivered all that they ever will."""
        for end in self._cut.values():
            end.setsockopt(socket.SOL_SOCKET, _DETACH_FILTER, 0)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 1)  # finds a peer that has forgotten it
            end.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        await asyncio.wait_for(asyncio.gather(*self._cut), 60)

    def _request(self, client, data):
        if self.pull_after_next_request:
            self.pull_after_next_request = False
            self.pull()
        return data


@asynccontextmanager
async def plugged(cable):
    await cable.plug()
    try:
        yield cable
    finally:
        await cable.unplug()


@asynccontextmanager
async def drivers_of_one_service():
    """Yield what makes a driver from its settings and channels."""
    context = Context(WallClock())
    async with AsyncExitStack() as drivers:

        def make(settings, *channels):
            drivers.push_async_callback((driver := settings.create(channels, context)).close)
            return driver

        yield make


@asynccontextmanager
async def served(config_text, folder=None):
    """Yield a running reactor, in real time and with the config's own drivers."""
    plan = parse_config(config_text, "tank.toml", folder).plan()
    [reactor] = build_reactors([plan], Clock(), SimpleNamespace(problem="", put=lambda record: None))
    async with reactor.running():
        yield reactor


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)
