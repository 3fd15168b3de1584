"""Modbus servers: on a TCP port, or on a pty that stands in for a serial port."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path

from drivers.links.endpoint import NetworkEndpoint, SerialEndpoint
from simulator.rig.modbus.framing import LONGEST_FRAME, Answer, Stream
from simulator.rig.wiring import CannotListen, RigError


class _Client(asyncio.Protocol):
    def __init__(self, stream: Stream, connected: set[asyncio.Transport]) -> None:
        self._stream = stream
        self._connected = connected

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._connected.add(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._connected.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        try:
            self._transport.write(self._stream.respond(data))
        except ConnectionError:
            self._transport.close()


@asynccontextmanager
async def listen_on_port(endpoint: NetworkEndpoint, answer: Answer) -> AsyncIterator[None]:
    """Serve as a gateway or a transparent adapter does, or raise CannotListen."""
    connected: set[asyncio.Transport] = set()
    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: _Client(Stream(answer, rtu=endpoint.scheme != "tcp", echo=endpoint.echo), connected),
            endpoint.host,
            endpoint.port,
        )
    except OSError as error:
        raise CannotListen(
            f"cannot serve Modbus at {endpoint}; if another rig is running, stop it, or else choose another port "
            f"({error})"
        ) from error
    try:
        yield
    finally:
        server.close()
        for transport in list(connected):
            transport.abort()
        await asyncio.sleep(0)  # asyncio frees the clients' sockets on its next pass


def prepare_pty(device: str, endpoint: SerialEndpoint) -> None:
    """Raise RigError unless a pty can stand at the endpoint. Call it for all before making any."""
    path = Path(endpoint.path)
    if os.name != "posix" or not path.is_absolute():
        raise RigError(
            f"device '{device}' is at {endpoint}, but the rig cannot make a serial port on Windows or a COM port; "
            'use a url such as "rtu-over-tcp://127.0.0.1:5020", which carries the same frames'
        )
    if path.parent.resolve().is_relative_to("/dev"):  # it must never pass for a real bench
        raise RigError(f"device '{device}' is at {endpoint}, the place of a real port; use a path such as /tmp/pumps")
    if endpoint.parity != "N":
        raise RigError(f"device '{device}' is set to {endpoint.format}, but a pty takes no parity; use format=8N1")
    # What a killed rig left behind. A new pty may get the same number, after which it would look alive.
    with suppress(OSError):
        if str(path.readlink()).startswith(("/dev/pts/", "/dev/ttys")) and not path.exists():
            path.unlink()


@contextmanager
def listen_on_pty(endpoint: SerialEndpoint, answer: Answer) -> Iterator[None]:
    """Make a pty, and a link to it at the endpoint's path, or raise CannotListen."""
    import tty  # Windows has none; `prepare_pty` has said so

    stream, loop = Stream(answer, rtu=True, echo=endpoint.echo), asyncio.get_running_loop()

    def respond() -> None:
        with suppress(BlockingIOError):  # as on a bus, what nobody reads is lost
            os.write(near, stream.respond(os.read(near, LONGEST_FRAME)))

    with ExitStack() as made:
        near, far = os.openpty()
        made.callback(os.close, near)
        made.callback(os.close, far)  # held open, or the near end would fail between clients
        tty.setraw(far)
        os.set_blocking(near, False)
        made.enter_context(_link(Path(endpoint.path), Path(os.ttyname(far))))
        loop.add_reader(near, respond)
        made.callback(loop.remove_reader, near)
        yield


@contextmanager
def _link(path: Path, pty: Path) -> Iterator[None]:
    try:
        path.symlink_to(pty)
    except FileExistsError as error:
        raise CannotListen(
            f"cannot serve Modbus at {path}, which exists; if another rig is running, stop it, "
            "or else delete it or choose another path"
        ) from error
    except OSError as error:
        raise CannotListen(f"cannot serve Modbus at {path}; choose a folder you can write to ({error})") from error
    try:
        yield
    finally:
        with suppress(OSError):
            if path.readlink() == pty:
                path.unlink()
