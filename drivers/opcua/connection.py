"""One OPC UA session on one socket."""

import asyncio
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState

from drivers.opcua.address import Address

# A PLC has few sessions, and keeps one that lost its socket for this long. asyncua would ask for an hour.
_SESSION_TIMEOUT_MS = 30_000
_GOODBYE_SECONDS = 0.25
_NAMESPACE_ARRAY = ua.ReadValueId(ua.NodeId(ua.Int32(ua.ObjectIds.Server_NamespaceArray)), ua.AttributeIds.Value)

Attribute = tuple[Address, ua.AttributeIds]


class Connection:
    """A session that is used until it fails or ages, and never reopened. Raises whatever asyncua does.

    It has no tasks of its own. `Client.connect` would start a watchdog that drops a server which is slow for one
    second, and would leave the socket open if it were cancelled.
    """

    def __init__(self, url: str, timeout: float) -> None:
        # While connecting, only the caller's deadline applies: asyncua's can swallow a cancellation.
        self._client = Client(url, timeout=None)
        self._client.name = self._client.description = "fermentd"
        self._client.session_timeout = _SESSION_TIMEOUT_MS
        self._timeout = timeout
        self._namespaces: list[str] = []
        self._expiry = 0.0
        self._answer_due = math.inf

    @property
    def is_usable(self) -> bool:
        """False once closed or retired, near the secure channel's expiry, or silent since a cancelled request."""
        in_time = time.monotonic() < min(self._expiry, self._answer_due)
        return in_time and self._client.state is UaClientState.CONNECTED

    async def open(self) -> None:
        client = self._client
        await client.connect_socket()
        await client.send_hello()
        await client.open_secure_channel()
        self._expiry = time.monotonic() + 0.75 * client.secure_channel_timeout / 1000
        if client.uaclient.protocol is not None:
            client.uaclient.protocol.timeout = self._timeout  # sent with each request, so a late one may be dropped
        with self._request():
            await client.create_session()
            await client.activate_session()
        await self.read([])

    async def read(self, attributes: Sequence[Attribute]) -> list[ua.DataValue | None]:
        """Read in one request. None stands for an attribute in a namespace that the server does not have.

        The namespace table is read along with the values: a PLC that loads a new program can renumber it
        without ending the session.
        """
        for _ in range(2):
            assumed = self._namespaces
            nodes = [self._node(address) for address, _ in attributes]
            wanted = [ua.ReadValueId(node, part) for node, (_, part) in zip(nodes, attributes, strict=True) if node]
            self._namespaces, values = await self._read_with_namespaces(wanted)
            if self._namespaces == assumed or not attributes:
                found = iter(values)
                return [next(found) if node else None for node in nodes]
        raise ConnectionError("the server is still changing its namespaces")

    async def write(self, address: Address, value: ua.DataValue) -> ua.StatusCode:
        """Write a variable that has just been read, so that its namespace's number is current."""
        node = self._node(address)
        if node is None:
            return ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNodeIdUnknown))
        with self._request():
            [status] = await self._client.uaclient.write_attributes([node], [value], ua.AttributeIds.Value)
        return status

    def describe_missing(self, address: Address) -> str:
        """Say that the server lacks the namespace of `address`, and which ones it has."""
        known = ", ".join(str(uri) for uri in self._namespaces[1:]) or "only the standard one"
        return f"the server has no namespace '{address.namespace}'; it has {known}"

    def retire(self) -> None:
        """Take no new calls. One that is under way may finish."""
        self._expiry = 0.0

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

    def abort(self) -> None:
        """Drop the socket at once, with anything unsent: an old set point must not arrive after a new one."""
        protocol = self._client.uaclient.protocol
        if protocol is not None and protocol.transport is not None:
            protocol.transport.abort()
        self._client.disconnect_socket()

    def _node(self, address: Address) -> ua.NodeId | None:
        if address.namespace not in self._namespaces:
            return None
        return node_id(address, self._namespaces.index(address.namespace))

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


def node_id(address: Address, namespace_index: int) -> ua.NodeId:
    """Return the node at `address` on a server that gives its namespace this index."""
    identifier: Any = address.identifier  # asyncua annotates with its own subclasses of int, str and bytes
    return ua.NodeId(identifier, ua.Int16(namespace_index))
