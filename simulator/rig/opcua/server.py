"""The life of one of the rig's OPC UA servers."""

import asyncio
import errno
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from asyncua import Server, ua

from drivers.opcua import OpcUaSettings
from drivers.opcua.session.link import silence_asyncua
from simulator.rig.opcua.nodes import add_device, check_addresses
from simulator.rig.opcua.variables import OutputService, ServedVariable
from simulator.rig.wiring import CannotListen, RigDevice, Signals


@asynccontextmanager
async def serve_endpoint(devices: Sequence[RigDevice[OpcUaSettings]], signals: Signals) -> AsyncIterator[None]:
    """Serve devices that share a host and port."""
    check_addresses(devices)
    server = await _create_server(devices[0].settings)
    groups = [(await add_device(server, device, signals), device.period) for device in devices]
    variables = [variable for group, _ in groups for variable in group]
    server.iserver.attribute_service = OutputService(server.iserver.aspace, variables)
    for variable in variables:
        await variable.refresh()
    refreshers = [asyncio.create_task(_keep_fresh(group, period)) for group, period in groups]
    try:
        await _listen(server, devices[0])
        yield
    finally:
        for task in refreshers:
            task.cancel()
        await asyncio.gather(*refreshers, return_exceptions=True)
        await _stop(server)


async def _create_server(settings: OpcUaSettings) -> Server:
    silence_asyncua()
    server = Server()
    server.set_server_name("fermentd rig (simulated)")
    server.set_endpoint(settings.endpoint.url)
    server.socket_address = settings.endpoint.socket
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])  # else the user "admin" could overwrite a sensor
    await server.init()
    await server.set_application_uri("urn:fermentd:rig-server")
    # asyncua's own clock is a task that takes up to a second to stop.
    server.disable_clock()
    server.iserver.set_attribute_value_callback(
        server.iserver.current_time_node.nodeid, lambda *_: ua.DataValue(ua.Variant(datetime.now(UTC)))
    )
    return server


async def _listen(server: Server, device: RigDevice[OpcUaSettings]) -> None:
    try:
        await server.start()
    except OSError as error:
        host, port = device.settings.endpoint.socket
        cause = error.strerror or str(error)
        if error.errno == errno.EADDRINUSE:
            cause = "the port is taken; stop the other rig or server, or change the port in the device's url"
        raise CannotListen(f"device '{device.name}' cannot listen on {host}:{port}: {cause}") from error


async def _keep_fresh(variables: Sequence[ServedVariable], period: float) -> None:
    loop = asyncio.get_running_loop()
    deadline = loop.time()
    while True:
        deadline = max(deadline + period, loop.time())
        await asyncio.sleep(deadline - loop.time())
        for variable in variables:
            await variable.refresh()


async def _stop(server: Server) -> None:
    if server.bserver is None:
        return
    clients = list(server.bserver.clients)
    await server.stop()
    # `stop` leaves tasks running for the clients that were still connected.
    for client in clients:
        if client.processor is not None and client.processor.session is not None:
            await client.processor.session.close_session()
    await asyncio.gather(*server.bserver.closing_tasks, return_exceptions=True)
