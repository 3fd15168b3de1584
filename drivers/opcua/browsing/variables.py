"""Lists a server's variables."""

import asyncio
from collections import deque
from dataclasses import dataclass
from functools import partial

from asyncua import ua
from cryptography import x509

from drivers.contract import DriverError
from drivers.opcua.nodes.address import STANDARD_NAMESPACE, Address, BrowseName, BrowsePath
from drivers.opcua.nodes.causes import describe, explain
from drivers.opcua.nodes.locating import Child
from drivers.opcua.nodes.values import holds_number
from drivers.opcua.session.connection import OpcUaSession
from drivers.opcua.session.link import Link, silence_asyncua
from drivers.opcua.session.security import fetch_certificate
from drivers.opcua.settings import OpcUaSettings

_OBJECTS = Address(STANDARD_NAMESPACE, ua.ObjectIds.ObjectsFolder)
_UNITS = BrowseName(STANDARD_NAMESPACE, "EngineeringUnits")
_NODES_PER_VARIABLE = 10  # bounds the walk on a server that is all folders
_WRITE_BIT = 2


@dataclass(frozen=True)
class BrowsedVariable:
    """One variable, as it was when it was read."""

    address: Address
    path: BrowsePath
    value: object
    unit: str | None  # as the server spells it
    problem: str  # why its status is not good
    is_number: bool
    writable: bool


async def shown_certificate(settings: OpcUaSettings) -> x509.Certificate:
    """Return the server's certificate, unverified. Raises DriverError."""
    silence_asyncua()
    try:
        async with asyncio.timeout(settings.timeout):
            return await fetch_certificate(settings.endpoint.url, settings.timeout)
    except DriverError:
        raise
    except Exception as error:
        raise explain(error, settings.endpoint.url, settings.timeout) from error


async def find_variables(settings: OpcUaSettings, under: list[str], limit: int) -> tuple[list[BrowsedVariable], bool]:
    """Return up to `limit` variables below the node with these names, nearest first, and whether that was all.

    Raises:
        DriverError: the server cannot be read.
        ValueError: it has no such node.
    """
    link = Link(settings)
    try:
        return await _walk(link, *await _descend(link, under), limit)
    finally:
        await link.close()


async def _descend(link: Link, names: list[str]) -> tuple[Child, tuple[BrowseName, ...]]:
    node = Child(_OBJECTS, BrowseName(STANDARD_NAMESPACE, "Objects"), is_variable=False)
    steps: tuple[BrowseName, ...] = ()
    for name in names:
        children = await link.call(partial(OpcUaSession.children, address=node.address, limit=100_000))
        found = next((child for child in children if child.step.name == name), None)
        if found is None:
            known = ", ".join(repr(child.step.name) for child in children[:20]) or "nothing"
            raise ValueError(f"there is no '{name}' in {node.step.name!r}; it holds {known}")
        node, steps = found, (*steps, found.step)
    return node, steps


async def _walk(
    link: Link, start: Child, steps: tuple[BrowseName, ...], limit: int
) -> tuple[list[BrowsedVariable], bool]:
    most_nodes = 100 + limit * _NODES_PER_VARIABLE
    waiting, seen = deque([(start, steps)]), {start.address}
    variables: list[BrowsedVariable] = []
    complete = True
    while waiting and len(variables) < limit:
        node, steps = waiting.popleft()
        children = await link.call(partial(OpcUaSession.children, address=node.address, limit=most_nodes))
        if node.is_variable:
            variables.append(await link.call(partial(_read, node.address, BrowsePath(steps), children)))
        complete &= len(children) < most_nodes
        for child in children:
            if child.address in seen or _is_housekeeping(child):
                continue
            if len(seen) >= most_nodes:
                complete = False
                break
            seen.add(child.address)
            waiting.append((child, (*steps, child.step)))
    return variables, complete and not waiting


def _is_housekeeping(child: Child) -> bool:
    """The server's diagnostics, and the standard's properties of a variable, such as its range."""
    standard_node = child.address.namespace == STANDARD_NAMESPACE
    return standard_node or (child.is_property and child.step.namespace == STANDARD_NAMESPACE)


async def _read(address: Address, path: BrowsePath, children: list[Child], connection: OpcUaSession) -> BrowsedVariable:
    parts = [ua.AttributeIds.Value, ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel]
    units = [(child.address, ua.AttributeIds.Value) for child in children if child.step == _UNITS]
    data, data_type, access, *unit = await connection.read([*((address, part) for part in parts), *units[:1]])
    if isinstance(data, str) or isinstance(data_type, str):
        return BrowsedVariable(address, path, None, None, str(data), is_number=False, writable=False)
    status = data.StatusCode or ua.StatusCode()
    symbol = getattr(_content(unit[0]), "DisplayName", None) if unit else None
    level = _content(access)
    return BrowsedVariable(
        address,
        path,
        value=None if status.is_bad() else _content(data),
        unit=symbol.Text if symbol else None,
        problem="" if status.is_good() else describe(status.value),
        is_number=holds_number(data_type, data),
        writable=isinstance(level, int) and bool(level & _WRITE_BIT),
    )


def _content(data: ua.DataValue | str) -> object:
    value = None if isinstance(data, str) else (data.Value or ua.Variant()).Value
    return value.Text if isinstance(value, ua.LocalizedText) else value
