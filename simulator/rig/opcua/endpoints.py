"""Serves a bench's OPC UA devices on loopback."""

from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from drivers.opcua import OpcUaSettings
from simulator.rig.wiring import RigDevice, RigError, Signals, require_loopback


@asynccontextmanager
async def serve_opcua(devices: Sequence[RigDevice[OpcUaSettings]], signals: Signals) -> AsyncIterator[None]:
    """Serve `devices`, one server for each host and port. On entry they all listen and hold their first values.

    Raises:
        RigError: a device is not on loopback, wants security, or its port or one of its addresses cannot be served.
    """
    by_socket: dict[tuple[str, int], list[RigDevice[OpcUaSettings]]] = defaultdict(list)
    for device in devices:
        require_loopback(device.name, device.settings.endpoint.host)
        if device.settings.server_certificate or device.settings.username:
            raise RigError(
                f"device '{device.name}': the rig has no encryption or login; "
                "leave out the certificates, username and password in its copy of the config"
            )
        by_socket[device.settings.endpoint.socket].append(device)
    async with AsyncExitStack() as servers:
        for neighbours in by_socket.values():
            from simulator.rig.opcua.server import serve_endpoint  # a bench with no OPC UA skips the slow import

            await servers.enter_async_context(serve_endpoint(neighbours, signals))
        yield
