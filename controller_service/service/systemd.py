"""Tells systemd that the service is alive. Without systemd it does nothing."""

import asyncio
import os
import socket
from collections.abc import Sequence
from contextlib import suppress

from controller_service.runtime.reactor import Reactor
from controller_service.runtime.status import late_loops


async def keep_systemd_informed(reactors: Sequence[Reactor]) -> None:
    """The watchdog is fed while any loop keeps its cycle: a restart for one reactor would disturb the others."""
    _notify("READY=1")
    period = int(os.environ.get("WATCHDOG_USEC", 0)) / 4e6
    while period:
        if any(len(late_loops(reactor)) < len(reactor.loops) for reactor in reactors):
            _notify("WATCHDOG=1")
        await asyncio.sleep(period)


def _notify(message: str) -> None:
    if (address := os.environ.get("NOTIFY_SOCKET")) and hasattr(socket, "AF_UNIX"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)
