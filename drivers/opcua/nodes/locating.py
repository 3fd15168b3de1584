"""From addresses to the nodes that they mean on a server now, and to the nodes below those."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from asyncua import ua

from drivers.opcua.nodes.address import STANDARD_NAMESPACE, Address, BrowseName, BrowsePath
from drivers.opcua.nodes.causes import describe

Place: TypeAlias = ua.NodeId | str  # the node, or why there is none

_COMPLETE = 0xFFFFFFFF  # as RemainingPathIndex: the whole path was followed
_PAGE = 500
_HAS_PROPERTY = ua.NodeId(ua.Int32(ua.ObjectIds.HasProperty))


def node_id(address: Address, namespace_index: int) -> ua.NodeId:
    """Return the node at `address` on a server that gives its namespace this index."""
    identifier: Any = address.identifier  # asyncua annotates with its own subclasses of int, str and bytes
    return ua.NodeId(identifier, ua.Int16(namespace_index))


def address_of(node: ua.NodeId, namespaces: Sequence[str]) -> Address | None:
    """Return the lasting address of a node, unless it is on another server or in no known namespace."""
    uri = getattr(node, "NamespaceUri", None)
    if getattr(node, "ServerIndex", 0) or not (uri or node.NamespaceIndex < len(namespaces)):
        return None
    return Address(uri or namespaces[node.NamespaceIndex], node.Identifier)


async def locate(client: Any, addresses: Sequence[Address | BrowsePath], namespaces: list[str]) -> list[Place]:
    """Follow all browse paths in one request, if there are any."""
    paths = [each for each in dict.fromkeys(addresses) if isinstance(each, BrowsePath)]
    places: dict[Address | BrowsePath, Place] = {path: _lacking(path, namespaces) for path in paths}
    if paths := [path for path in paths if not places[path]]:
        results = await client.translate_browsepaths_to_nodeids([_request(path, namespaces) for path in paths])
        places |= {path: _target(result, namespaces) for path, result in zip(paths, results, strict=True)}
    return [_by_id(each, namespaces) if isinstance(each, Address) else places[each] for each in addresses]


def _by_id(address: Address, namespaces: list[str]) -> Place:
    return _lacking(address, namespaces) or node_id(address, namespaces.index(address.namespace))


def _lacking(address: Address | BrowsePath, namespaces: list[str]) -> str:
    for uri in [address.namespace] if isinstance(address, Address) else [step.namespace for step in address.steps]:
        if uri not in namespaces:
            known = ", ".join(str(each) for each in namespaces if each != STANDARD_NAMESPACE)
            return f"the server has no namespace '{uri}'; it has {known or 'only the standard one'}"
    return ""


def _request(path: BrowsePath, namespaces: list[str]) -> ua.BrowsePath:
    downwards = ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences))
    names = [ua.QualifiedName(step.name, namespaces.index(step.namespace)) for step in path.steps]
    steps = [ua.RelativePathElement(downwards, IsInverse=False, IncludeSubtypes=True, TargetName=to) for to in names]
    return ua.BrowsePath(ua.NodeId(ua.Int32(ua.ObjectIds.ObjectsFolder)), ua.RelativePath(steps))


def _target(result: ua.BrowsePathResult, namespaces: list[str]) -> Place:
    if not result.StatusCode.is_good():
        return describe(result.StatusCode.value)
    found = {address_of(each.TargetId, namespaces) for each in result.Targets if each.RemainingPathIndex == _COMPLETE}
    if len(found) > 1:
        return f"the path leads to {len(found)} variables; address the one you mean by its identifier"
    address = found.pop() if found else None
    return _by_id(address, namespaces) if address else describe(ua.StatusCodes.BadNoMatch)


class Child(NamedTuple):
    """An object or variable directly below another node."""

    address: Address
    step: BrowseName
    is_variable: bool
    is_property: bool = False


async def list_children(client: Any, node: ua.NodeId, namespaces: list[str], limit: int) -> list[Child]:
    """Page through them until there are `limit`. A node that may not be browsed has none."""
    wanted = ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences)),
        IncludeSubtypes=True,
        NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
        ResultMask=ua.BrowseResultMask.All,
    )
    request = ua.BrowseParameters(RequestedMaxReferencesPerNode=_PAGE, NodesToBrowse=[wanted])
    request.View.Timestamp = ua.get_win_epoch()  # the standard's "no time"; servers refuse a view of the present
    [page] = await client.browse(request)
    references = list(page.References or ())
    while page.ContinuationPoint:
        enough = len(references) >= limit
        pages = await client.browse_next(ua.BrowseNextParameters(enough, [page.ContinuationPoint]))
        if enough:  # that request only released the server's bookmark
            break
        [page] = pages
        references += page.References or ()
    return [child for each in references[:limit] if (child := _child(each, namespaces))]


def _child(reference: ua.ReferenceDescription, namespaces: list[str]) -> Child | None:
    address, name = address_of(reference.NodeId, namespaces), reference.BrowseName
    if address is None or name.NamespaceIndex >= len(namespaces):
        return None
    step = BrowseName(namespaces[name.NamespaceIndex], name.Name or "")
    is_variable = reference.NodeClass == ua.NodeClass.Variable
    return Child(address, step, is_variable, is_property=reference.ReferenceTypeId == _HAS_PROPERTY)
