"""One request on a serial bus, and the reply that fits it."""

import time

from pymodbus.pdu import ModbusPDU

from drivers.contract import LinkError
from drivers.links.endpoint import Endpoint, SerialEndpoint
from drivers.links.faults import Closed
from drivers.links.ports import Port, SerialPort, SocketPort
from drivers.links.turns import Demand
from drivers.modbus.faults import Echoed, Garbled, Noisy, NotEchoed, Silent
from drivers.modbus.rtu import frames

_ASSUMED_BAUD = 9600  # behind a network adapter
_MOST_HEARD = 4096  # bytes kept of a line that never falls silent


class Wire:
    """Opens the port when it has to. Every call blocks, and raises LinkError."""

    def __init__(self, endpoint: Endpoint, demand: Demand) -> None:
        self._endpoint = endpoint
        self._demand = demand
        self._port: Port | None = None
        self.owed: set[tuple[int, int]] = set()  # the device id and function code of each unanswered request
        self.free_of_echo = False  # shown since the port was opened: it may now be another adapter
        if isinstance(endpoint, SerialEndpoint):
            self._gap = frames.gap(endpoint.baud)
            self._setup = f"that it is set to {endpoint.baud} baud {endpoint.format} like the url"
        else:
            self._gap = frames.gap(_ASSUMED_BAUD)
            self._setup = "that its adapter is in transparent mode, with the device's baud rate and parity"

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def exchange(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        """Return the first reply that fits. The request stays owed: only the caller knows whether that was its own."""
        deadline = time.monotonic() + timeout
        return self._exchange(self._port or self._open(deadline), request, deadline)

    def discard(self) -> None:
        """Listen for a moment, and forget what was heard."""
        if self._port is None:
            self._require_user()
            time.sleep(self._gap)
        else:
            self._read(self._port, wait=True)

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
        self._port = None

    def _open(self, deadline: float) -> Port:
        self._require_user()
        timeout = max(deadline - time.monotonic(), self._gap)
        if isinstance(self._endpoint, SerialEndpoint):
            self._port, self.free_of_echo = SerialPort(self._endpoint, timeout), False
        else:
            self._port = SocketPort(self._endpoint, timeout)
        return self._port

    def _exchange(self, port: Port, request: ModbusPDU, deadline: float) -> ModbusPDU:
        sent, heard = frames.build(request), b""
        self._await_gap(port, (time.monotonic() + deadline) / 2)
        self.owed.add(frames.subject(sent))
        port.write(sent)
        began = time.monotonic()
        while True:
            # Judged before the read, so that a busy PC misses no reply.
            overdue = (now := time.monotonic()) >= deadline or self._demand.waited_enough(now - began)
            heard = (heard + self._read(port, wait=not overdue))[-_MOST_HEARD:]
            if reply := frames.find_reply(request, self._without_echo(request, sent, heard)):
                self.free_of_echo |= not frames.is_own_reply(request)
                return reply
            if overdue:
                if isinstance(port, SocketPort):
                    self.close()  # it may be dead, which TCP takes minutes to notice
                raise self._diagnose(sent, heard)

    def _await_gap(self, port: Port, limit: float) -> None:
        """Drain the line. If it never falls silent the request is sent all the same: it may be a stop."""
        time.sleep(self._gap)
        while self._read(port, wait=False) and time.monotonic() < limit:
            time.sleep(self._gap)

    def _read(self, port: Port, *, wait: bool) -> bytes:
        self._require_user()
        return port.read(wait=wait)

    def _require_user(self) -> None:
        if not self._demand.in_use():
            raise Closed

    def _without_echo(self, request: ModbusPDU, sent: bytes, heard: bytes) -> bytes:
        if self._endpoint.echo:
            return heard.partition(sent)[2]
        if heard.count(sent) > frames.is_own_reply(request):
            self.free_of_echo = False
            raise Echoed
        return heard

    def _diagnose(self, sent: bytes, heard: bytes) -> LinkError:
        if self._endpoint.echo:
            if sent not in heard and frames.is_sound(heard):
                return NotEchoed()
            if not (heard := heard.replace(sent, b"", 1)):
                return Silent("in time", f"{self._setup}, and that the adapter does echo")
        if not frames.is_sound(heard):
            return Noisy(self._setup) if heard else Silent("in time", self._setup)
        is_late = frames.subject(heard) in self.owed and frames.subject(heard) != frames.subject(sent)
        return Silent("in time", self._setup) if is_late else Garbled()
