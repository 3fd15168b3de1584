"""One level of a server's tree."""

from typing import Any, NamedTuple

from asyncua import ua

from drivers.opcua.address import Address, Step
from drivers.opcua.locating import address_of

_PAGE = 500
_HAS_PROPERTY = ua.NodeId(ua.Int32(ua.ObjectIds.HasProperty))


class Child(NamedTuple):
    """An object or variable directly below another node."""

    address: Address
    step: Step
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
    step = Step(namespaces[name.NamespaceIndex], name.Name or "")
    is_variable = reference.NodeClass == ua.NodeClass.Variable
    return Child(address, step, is_variable, is_property=reference.ReferenceTypeId == _HAS_PROPERTY)
