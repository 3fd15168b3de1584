"""The two ways to a serial line: a port, or a network adapter. Their calls block, and raise LinkError."""

import errno
import select
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

import serial

from drivers.common.sockets import drop_unsent_on_close
from drivers.contract import LinkError
from drivers.links.endpoint import NetworkEndpoint, SerialEndpoint
from drivers.links.faults import HungUp, NoConnection, Unplugged

_POLL = 0.02  # s that a read waits for the first byte


class Port(Protocol):
    def read(self, *, wait: bool) -> bytes:
        """Return what has arrived, if need be after a short wait. It may be nothing."""

    def write(self, frame: bytes) -> None: ...

    def close(self) -> None: ...


class SerialPort:
    def __init__(self, endpoint: SerialEndpoint, timeout: float) -> None:
        try:
            self._serial = serial.Serial(
                endpoint.path,
                endpoint.baud,
                parity=endpoint.parity,
                stopbits=endpoint.stop_bits,
                timeout=_POLL,
                write_timeout=timeout,
                exclusive=True,
            )
        except Exception as error:  # pyserial lets through termios.error, which Windows does not have
            raise LinkError(f"cannot be reached, because {_why_not_open(endpoint, error)}") from error

    def read(self, *, wait: bool) -> bytes:
        with _failing_as(Unplugged):
            return bytes(self._serial.read(self._serial.in_waiting or int(wait)))

    def write(self, frame: bytes) -> None:
        with _failing_as(Unplugged):
            self._serial.write(frame)

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()


class SocketPort:
    def __init__(self, endpoint: NetworkEndpoint, timeout: float) -> None:
        with _failing_as(NoConnection):
            self._socket = socket.create_connection((endpoint.host, endpoint.port), timeout)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            drop_unsent_on_close(self._socket)

    def read(self, *, wait: bool) -> bytes:
        with _failing_as(HungUp):
            if not select.select([self._socket], [], [], _POLL if wait else 0)[0]:
                return b""
            if data := self._socket.recv(4096):
                return data
        raise HungUp

    def write(self, frame: bytes) -> None:
        with _failing_as(HungUp):
            self._socket.sendall(frame)

    def close(self) -> None:
        with suppress(OSError):
            self._socket.close()


@contextmanager
def _failing_as(fault: type[LinkError]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise fault from error


def _why_not_open(endpoint: SerialEndpoint, error: Exception) -> str:
    # On Windows pyserial gives the cause as text only, and a port in use counts as a lack of permission.
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError(" in text:
        return f"there is no such serial port; plug the adapter in, or correct the url ({_ports_present()})"
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in text:
        return "the serial port is in use; close the other program, which may be another fermentd"
    if code in (errno.EACCES, errno.EPERM):
        return "this user has no permission for the serial port; join its group (dialout on Debian) and log in again"
    if code == errno.EISDIR or "Could not configure" in text:
        return "that is not a serial port; correct the url"
    if errno.EINVAL in error.args or "Cannot configure" in text:
        return f"the serial port cannot be set to {endpoint.setup}; a virtual port takes no parity, so use format=8N1"
    return f"the serial port does not open ({text}); unplug the adapter and plug it in again"


def _ports_present() -> str:
    from serial.tools.list_ports import comports  # fails to load on an unusual system, where the rest would work

    names = sorted(port.device for port in comports())
    return f"this PC has {', '.join(names)}" if names else "this PC has none"
