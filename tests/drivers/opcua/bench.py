"""An OPC UA server that can misbehave, and a cable to it that can fail."""

import asyncio
from contextlib import suppress
from itertools import count

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from drivers.opcua.session.link import silence_asyncua
from tests.support.common import free_port

LAB, OTHER = "urn:lab", "urn:other"


class Plc:
    """Has LAB as namespace 2 and OTHER as 3, and records what clients ask of it."""

    def __init__(self):
        silence_asyncua()
        self.port = free_port()
        self.server = Server()
        self._names = count()

    async def start(self):
        await self.server.init()
        self.server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self.server.disable_clock()
        await self.reset()
        self.server.subscribe_server_callback(CallbackType.PreRead, self._on_read)
        self.server.subscribe_server_callback(CallbackType.PostWrite, self._on_write)
        await self.server.start()

    async def reset(self):
        self.reads, self.writes, self.write_status = [], [], None
        await self.set_namespaces(LAB, OTHER)

    async def set_namespaces(self, *uris):
        await self.server.nodes.namespace_array.write_value(["http://opcfoundation.org/UA/", "urn:plc", *uris])

    async def add(self, value, kind="Double", *, identifier=None, namespace=2, writable=True, data_type=None):
        """Add a variable, and return it with its address in LAB."""
        identifier = identifier or f"v{next(self._names)}"
        node = await self.server.nodes.objects.add_variable(
            ua.NodeId(identifier, namespace), f"{namespace}:variable", value, ua.VariantType[kind], data_type
        )
        await node.set_writable(writable)
        return node, f"nsu={LAB};s={identifier}"

    async def show(self, node, value, status=0, **stamps):
        await self.server.write_attribute_value(node.nodeid, ua.DataValue(value, ua.StatusCode(status), **stamps))

    @property
    def sessions(self):
        return list(self.server.iserver._external_sessions.values())

    def _on_read(self, event, _):
        if event.is_external:
            self.reads.append(event.request_params.NodesToRead)

    def _on_write(self, event, _):
        if event.is_external:
            self.writes += [item.Value for item in event.request_params.NodesToWrite]
            if self.write_status:
                event.response_params[:] = [ua.StatusCode(self.write_status)]


class Cable:
    """Relays a port of its own to the server's."""

    def __init__(self, target):
        self.port = free_port()
        self.connections = 0
        self.swallowed = asyncio.Event()
        self.answer = None  # sent in place of the server's answers
        self._target = target
        self._relays = {}
        self._silent = set()
        self._allowance = float("inf")

    async def plug(self):
        self._listener = await asyncio.start_server(self._relay, "127.0.0.1", self.port)

    async def unplug(self):
        self._listener.close()
        for writer in self._relays.values():
            writer.close()
        await self.idle()

    async def idle(self):
        """Wait until every connection has been closed."""
        async with asyncio.timeout(10):
            await asyncio.gather(*self._relays)

    def go_silent(self, after=0):
        """Pass `after` more requests. A connection that sends another one then stays open but dead for good."""
        self._allowance = after
        self.swallowed.clear()

    def recover(self):
        self._allowance = float("inf")

    async def _relay(self, client_reader, client):
        self.connections += 1
        self._relays[asyncio.current_task()] = client
        server_reader, server = await asyncio.open_connection("127.0.0.1", self._target)
        await asyncio.gather(
            self._copy(client_reader, server, lambda data: self._request(client, data)),
            self._copy(server_reader, client, lambda data: self.answer or data),
        )

    def _request(self, client, data):
        self._allowance -= 1
        if self._allowance >= 0 and client not in self._silent:
            return data
        self._silent.add(client)
        self.swallowed.set()
        return b""

    async def _copy(self, reader, writer, change):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                writer.write(change(data))
        writer.close()
        with suppress(ConnectionError):
            await writer.wait_closed()
