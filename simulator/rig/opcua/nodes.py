"""Lays out a device's nodes, as a browsing client sees them."""

from collections.abc import Sequence
from uuid import NAMESPACE_URL, uuid5

from asyncua import Node, Server, ua

from drivers.contract import Channel
from drivers.opcua import OpcUaSettings
from drivers.opcua.nodes.address import Address, BrowsePath, parse_address
from drivers.opcua.nodes.locating import node_id
from simulator.rig.opcua.variables import ServedVariable
from simulator.rig.wiring import RigDevice, RigError, Signals

_OWN_NAMESPACE = 1  # the server's application URI


def check_addresses(devices: Sequence[RigDevice[OpcUaSettings]]) -> None:
    """Raise RigError unless each channel on one server has a valid address of its own."""
    owners: dict[Address | BrowsePath, Channel] = {}
    for device in devices:
        for channel in device.channels:
            try:
                address = parse_address(channel.address)
            except ValueError as error:
                raise RigError(f"device '{device.name}', signal '{channel.name}': {error}") from error
            if address in owners:
                raise RigError(
                    f"'{owners[address].name}' and '{channel.name}' are both at {channel.address}; "
                    "give each its own address"
                )
            owners[address] = channel


async def add_device(server: Server, device: RigDevice[OpcUaSettings], signals: Signals) -> list[ServedVariable]:
    """Add an object named after the device, with a variable for each channel. One with a path is put there instead.

    Raises:
        RigError: a channel has the address of one of the server's own nodes.
    """
    parent = await server.nodes.objects.add_object(_own_id(device.name), ua.QualifiedName(device.name, _OWN_NAMESPACE))
    variables = []
    for channel in device.channels:
        node = await _add_channel(server, parent, channel)
        variables.append(ServedVariable(server, node.nodeid, device, channel, signals))
    return variables


async def _add_channel(server: Server, parent: Node, channel: Channel) -> Node:
    address = parse_address(channel.address)
    try:
        if isinstance(address, BrowsePath):
            node = await _add_at_path(server, address)
        else:
            index = await server.register_namespace(address.namespace)
            name = ua.QualifiedName(channel.name, index)
            node = await parent.add_variable(node_id(address, index), name, 0.0, ua.VariantType.Double)
    except ua.UaStatusCodeError as error:
        raise RigError(
            f"'{channel.name}' is at {channel.address}, which the server uses itself; give it a namespace of its own"
        ) from error
    unit = ua.EUInformation(UnitId=ua.Int32(-1), DisplayName=ua.LocalizedText(channel.unit))  # -1: no UNECE code
    await node.add_property(_own_id(f"unit of {channel.address}"), ua.QualifiedName("EngineeringUnits", 0), unit)
    await node.set_writable(channel.writable)
    return node


async def _add_at_path(server: Server, path: BrowsePath) -> Node:
    node = server.nodes.objects
    for depth, step in enumerate(path.steps, 1):
        name = ua.QualifiedName(step.name, await server.register_namespace(step.namespace))
        identifier = _own_id(str(BrowsePath(path.steps[:depth])))
        present = [each.NodeId for each in await node.get_children_descriptions() if each.BrowseName == name]
        if depth < len(path.steps):
            node = server.get_node(present[0]) if present else await node.add_object(identifier, name)
        elif present:
            raise RigError(f"{path} is a folder, or a node that the server uses itself; give the path of a variable")
        else:
            node = await node.add_variable(identifier, name, 0.0, ua.VariantType.Double)
    return node


def _own_id(name: str) -> ua.NodeId:
    """Return an id that is the same on every start and that no channel will have."""
    return node_id(Address("", uuid5(NAMESPACE_URL, name)), _OWN_NAMESPACE)
