"""A bench reactor's HTTP API without a socket, so that it also works on the virtual clock."""

import httpx

from controller_service.web.app import create_app
from controller_service.web.service import Service

_REACTOR = "http://127.0.0.1/api/v1/reactors/r"


def client_of(rig):
    """Its paths count from the reactor's, as "stop"."""
    transport = httpx.ASGITransport(create_app(Service({"r": rig.reactor}, None)))
    return httpx.AsyncClient(transport=transport, base_url=_REACTOR)


async def state_of(client):
    return (await client.get(_REACTOR)).json()


async def as_seen(client):
    """The headers of a command from somebody who has just looked at the reactor."""
    return {"Fermentd-Stops": str((await state_of(client))["stops"])}
