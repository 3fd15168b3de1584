"""One OPC UA session on one socket."""

import asyncio
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState

from drivers.common.sockets import drop_unsent_on_close
from drivers.contract import DeviceError
from drivers.opcua.nodes.address import Address, BrowsePath
from drivers.opcua.nodes.locating import Child, Place, list_children, locate
from drivers.opcua.options import OpcUaOptions
from drivers.opcua.session.security import Security

# A PLC has few sessions, and keeps one that lost its socket for this long. asyncua would ask for an hour.
_SESSION_TIMEOUT_MS = 30_000
_GOODBYE_SECONDS = 0.25
_NAMESPACE_ARRAY = ua.ReadValueId(ua.NodeId(ua.Int32(ua.ObjectIds.Server_NamespaceArray)), ua.AttributeIds.Value)

Attribute = tuple[Address | BrowsePath, ua.AttributeIds]


class OpcUaSession:
    """A session that is used until it fails, and never reopened. Raises whatever asyncua does.

    It has no standing tasks. `Client.connect` would start a watchdog that drops a server which is slow for one
    second, and would leave the socket open if it were cancelled.
    """

    def __init__(self, settings: OpcUaOptions) -> None:
        # While connecting, only the caller's deadline applies: asyncua's can swallow a cancellation.
        self._client = Client(settings.endpoint.url, timeout=None)
        self._client.name = self._client.description = "fermentd"
        self._client.session_timeout = max(_SESSION_TIMEOUT_MS, round(2000 * settings.timeout))
        self._settings = settings
        self._timeout = settings.timeout
        self._places: dict[Address | BrowsePath, Place] = {}  # as of the last read
        self._namespaces: list[str] = []
        self._renewal = self._expiry = 0.0  # of the secure channel
        self._is_retired = False
        self._writes: dict[asyncio.Task[ua.StatusCode], Address | BrowsePath] = {}  # sent, and not yet answered
        self._answer_due = math.inf

    @property
    def is_usable(self) -> bool:
        """False once closed or retired, near the secure channel's expiry, or silent since a cancelled request."""
        in_time = time.monotonic() < min(self._expiry, self._answer_due)
        return in_time and not self._is_retired and self._client.state is UaClientState.CONNECTED

    async def open(self) -> None:
        security = Security(self._settings)
        await security.prepare(self._client)
        await self._client.connect_socket()
        if transport := self._transport:
            drop_unsent_on_close(transport.get_extra_info("socket"))
        await self._client.send_hello()
        try:
            await self._start_session(security.password)
        except Exception as error:
            if refusal := security.refusal(error):
                raise refusal from error
            raise
        await self.read([])

    async def renew_if_due(self) -> None:
        """Extend the secure channel, which takes one request. A new session may take a PLC many seconds."""
        if time.monotonic() < self._renewal:
            return
        try:
            with self._request():
                await self._open_channel(renew=True)
        except BaseException:
            self.retire()  # asyncua cannot begin another
            raise

    async def read(self, attributes: Sequence[Attribute]) -> list[ua.DataValue | str]:
        """Read in one request. Text says why an address leads nowhere.

        Paths are followed each time, and the namespace table is read along with the values: a PLC that loads a
        new program can renumber nodes and namespaces without ending the session.
        """
        addresses = [address for address, _ in attributes]
        for _ in range(2):
            assumed = self._namespaces
            places = await self._locate(addresses)
            pairs = zip(places, attributes, strict=True)
            wanted = [ua.ReadValueId(place, part) for place, (_, part) in pairs if not isinstance(place, str)]
            self._namespaces, values = await self._read_with_namespaces(wanted)
            if self._namespaces == assumed or not attributes:
                self._places.update(zip(addresses, places, strict=True))
                found = iter(values)
                return [place if isinstance(place, str) else next(found) for place in places]
        raise ConnectionError("the server is still changing its namespaces")

    async def write(self, address: Address | BrowsePath, value: ua.DataValue) -> ua.StatusCode:
        """Write a variable that has just been read, so that its node is current.

        If the caller is cancelled the request is still seen through, to its answer or to the end of the connection.
        """
        place = self._places[address]
        if isinstance(place, str):
            raise DeviceError(place)
        writing = asyncio.create_task(self._write(place, value))
        self._writes[writing] = address
        writing.add_done_callback(self._forget)
        await asyncio.wait([writing])
        if writing.cancelled():
            raise ConnectionError("the connection was dropped")
        return writing.result()

    async def settle(self, address: Address | BrowsePath) -> None:
        """Wait until no write to a variable is under way. A server may finish requests in any order."""
        if earlier := [writing for writing, target in self._writes.items() if target == address]:
            await asyncio.wait(earlier)

    async def children(self, address: Address, limit: int) -> list[Child]:
        """Return what is directly below a node, stopping once there are `limit`."""
        [place] = await self._locate([address])
        if isinstance(place, str):
            return []
        with self._request():
            return await list_children(self._client.uaclient, place, self._namespaces, limit)

    def retire(self) -> None:
        """Take no new calls. One that is under way may finish, unless a write could then arrive late."""
        self._is_retired = True
        if self._writes:
            self.abort()

    async def close(self) -> None:
        """Give the session back if the server still listens, and drop the socket in any case."""
        try:
            with suppress(Exception):
                async with asyncio.timeout(_GOODBYE_SECONDS):
                    with self._request():
                        await self._client.uaclient.close_session(delete_subscriptions=True)
                        await self._client.close_secure_channel()
        finally:
            self.abort()
        if self._writes:
            await asyncio.wait(self._writes)

    def abort(self) -> None:
        """Drop the socket at once, with anything unsent: an old set point must not arrive after a new one."""
        self._is_retired = True
        if transport := self._transport:
            transport.abort()
        self._client.disconnect_socket()
        for writing in self._writes.keys() - {asyncio.current_task()}:
            writing.cancel()

    @property
    def _transport(self) -> asyncio.Transport | None:
        protocol = self._client.uaclient.protocol
        return protocol.transport if protocol is not None else None

    async def _write(self, node: ua.NodeId, value: ua.DataValue) -> ua.StatusCode:
        try:
            with self._request():
                [status] = await self._client.uaclient.write_attributes([node], [value], ua.AttributeIds.Value)
        except TimeoutError:
            self.abort()
            raise
        return status

    def _forget(self, writing: asyncio.Task[ua.StatusCode]) -> None:
        del self._writes[writing]
        if not writing.cancelled():
            writing.exception()  # or asyncio would log it, if the caller has gone

    async def _open_channel(self, *, renew: bool = False) -> None:
        asked = time.monotonic()
        await self._client.open_secure_channel(renew=renew)
        lifetime = self._client.secure_channel_timeout / 1000
        self._renewal, self._expiry = asked + 0.75 * lifetime, asked + 0.98 * lifetime

    async def _start_session(self, password: str | None) -> None:
        client = self._client
        await self._open_channel()
        if client.uaclient.protocol is not None:
            client.uaclient.protocol.timeout = self._timeout  # sent with each request, so a late one may be dropped
        with self._request():
            await client.create_session()
            await client.activate_session(self._settings.username, password)

    async def _locate(self, addresses: Sequence[Address | BrowsePath]) -> list[Place]:
        with self._request() if any(isinstance(each, BrowsePath) for each in addresses) else nullcontext():
            return await locate(self._client.uaclient, addresses, self._namespaces)

    async def _read_with_namespaces(self, wanted: list[ua.ReadValueId]) -> tuple[list[str], list[ua.DataValue]]:
        request = ua.ReadParameters(NodesToRead=[_NAMESPACE_ARRAY, *wanted])
        with self._request():
            table, *values = await self._client.uaclient.read(request)
        (table.StatusCode or ua.StatusCode()).check()
        if len(values) != len(wanted):
            raise ua.UaError(f"asked for {len(wanted)} values and got {len(values)}")
        return list((table.Value or ua.Variant()).Value), values

    @contextmanager
    def _request(self) -> Iterator[None]:
        self._answer_due = min(self._answer_due, time.monotonic() + self._timeout)
        try:
            yield
        except asyncio.CancelledError as error:
            # If the answer comes with the cancellation, asyncua raises a subclass that `asyncio.timeout` lets through.
            raise asyncio.CancelledError from error
        self._answer_due = math.inf
