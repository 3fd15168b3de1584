"""Imitated devices on real Modbus lines."""

from collections.abc import AsyncIterator, Callable, Hashable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TypeAlias

from drivers.links.endpoint import Endpoint, NetworkEndpoint, require_same_setup
from drivers.modbus import ModbusSettings
from drivers.modbus.faults import quieten_pymodbus
from simulator.rig.modbus.device import ImitatedDevice
from simulator.rig.modbus.requests import answer
from simulator.rig.modbus.servers import listen_on_port, listen_on_pty, prepare_pty
from simulator.rig.wiring import RigDevice, RigError, Signals, require_loopback

_Device: TypeAlias = RigDevice[ModbusSettings]
_Responder: TypeAlias = Callable[[bytes], bytes | None]


@asynccontextmanager
async def serve_modbus(devices: Sequence[_Device], signals: Signals) -> AsyncIterator[None]:
    """Serve `devices`, with one server or pty for each line. All are listening once this is entered.

    Raises:
        RigError: a device cannot be imitated where it is, two share an id, or a port or path is taken.
    """
    quieten_pymodbus()
    async with AsyncExitStack() as servers:
        for line in _by_line(devices):
            responders = {device.settings.device_id: _imitate(device, signals) for device in line}
            await servers.enter_async_context(_listen(line[0].settings.endpoint, responders))
        yield


def _by_line(devices: Sequence[_Device]) -> list[list[_Device]]:
    lines: dict[Hashable, list[_Device]] = {}
    for device in devices:
        endpoint = device.settings.endpoint
        if isinstance(endpoint, NetworkEndpoint):
            require_loopback(device.name, endpoint.host)
        else:
            prepare_pty(device.name, endpoint)
        line = lines.setdefault(endpoint.place, [])
        for neighbour in line:
            _require_compatible(neighbour, device)
        line.append(device)
    return list(lines.values())


def _require_compatible(first: _Device, second: _Device) -> None:
    both, settings = f"devices '{first.name}' and '{second.name}'", second.settings
    if first.settings.device_id == settings.device_id:
        raise RigError(f"{both} both have id {settings.device_id} at {settings.endpoint}; give each its own device_id")
    try:
        require_same_setup(first.settings.endpoint, settings.endpoint)
    except ValueError as error:
        raise RigError(f"{both}: {error}") from error


def _imitate(device: _Device, signals: Signals) -> _Responder:
    try:
        for channel in device.channels:
            device.settings.check_channel(channel)
    except ValueError as error:
        raise RigError(f"device '{device.name}': {error}") from error
    profile = device.settings.device_profile
    tables = {point.table for point in profile.points.values()}
    imitated = ImitatedDevice(profile, device.channels, signals)

    def respond(request: bytes) -> bytes | None:
        if device.link_is_down():
            return None
        return answer(imitated, tables, request, busy=device.is_busy(), obeys=not device.ignores_writes())

    return respond


@asynccontextmanager
async def _listen(endpoint: Endpoint, responders: dict[int, _Responder]) -> AsyncIterator[None]:
    def respond(device_id: int, request: bytes) -> bytes | None:
        return responders[device_id](request) if device_id in responders else None

    if isinstance(endpoint, NetworkEndpoint):
        async with listen_on_port(endpoint, respond):
            yield
    else:
        with listen_on_pty(endpoint, respond):
            yield
