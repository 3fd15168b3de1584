"""Addresses of this machine, and sockets that deliver nothing once they have been given up."""

import socket
import struct
import sys
from contextlib import suppress
from ipaddress import ip_address

_LINGER = struct.Struct("HH" if sys.platform == "win32" else "ii")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def drop_unsent_on_close(connected: socket.socket) -> None:
    """Make closing it, or the death of this process, discard what the other end has not yet received.

    Otherwise the system keeps trying for minutes, and a start arrives after its stop once the network is back.
    """
    with suppress(OSError):  # it is already closed
        connected.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.pack(1, 0))
