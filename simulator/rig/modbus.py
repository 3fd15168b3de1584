"""Imitated devices behind real Modbus TCP servers."""

import asyncio
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TypeAlias

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.modbus import ModbusSettings
from drivers.modbus.endpoint import Endpoint
from drivers.modbus.logs import quieten_pymodbus
from simulator.rig.modbus_device import BadValue, ImitatedDevice, NoSuchPoint, SensorFault
from simulator.rig.wiring import CannotListen, RigDevice, RigError, Signals, require_loopback

_Device: TypeAlias = RigDevice[ModbusSettings]

_READ, _WRITE_ONE, _WRITE_MANY = 3, 6, 16  # function codes


@asynccontextmanager
async def serve_modbus(devices: Sequence[_Device], signals: Signals) -> AsyncIterator[None]:
    """Serve `devices`, with one server for each URL. All are listening once this is entered.

    Raises:
        RigError: a device is not on loopback or cannot be imitated, two share an id, or a port is taken.
    """
    quieten_pymodbus()
    async with AsyncExitStack() as servers:
        for endpoint, line in _by_line(devices).items():
            await servers.enter_async_context(_listen(endpoint, [_imitate(device, signals) for device in line]))
        yield


def _by_line(devices: Sequence[_Device]) -> dict[Endpoint, list[_Device]]:
    lines: dict[Endpoint, dict[int, _Device]] = {}
    for device in devices:
        endpoint, device_id = device.settings.endpoint, device.settings.device_id
        require_loopback(device.name, endpoint.host)
        first = lines.setdefault(endpoint, {}).setdefault(device_id, device)
        if first is not device:
            raise RigError(
                f"devices '{first.name}' and '{device.name}' both have id {device_id} at {endpoint}; "
                "give each its own device_id"
            )
    return {endpoint: list(line.values()) for endpoint, line in lines.items()}


def _imitate(device: _Device, signals: Signals) -> SimDevice:
    try:
        for channel in device.channels:
            device.settings.check_channel(channel)
    except ValueError as error:
        raise RigError(f"device '{device.name}': {error}") from error
    return _expose(device.settings.device_id, ImitatedDevice(device.settings.device_profile, device.channels, signals))


def _expose(device_id: int, state: ImitatedDevice) -> SimDevice:
    async def on_request(
        function: int, first: int, address: int, count: int, image: list[int], written: list[int] | list[bool] | None
    ) -> ExcCodes | None:
        if function not in (_READ, _WRITE_ONE, _WRITE_MANY):
            return ExcCodes.ILLEGAL_FUNCTION
        try:
            if function == _READ:
                image[address - first : address - first + count] = state.read(range(address, address + count))
            elif written:  # pymodbus calls again without values, for the echo of a single write
                state.write(address, written)
        except NoSuchPoint:
            return ExcCodes.ILLEGAL_ADDRESS
        except BadValue:
            return ExcCodes.ILLEGAL_VALUE
        except SensorFault:
            return ExcCodes.DEVICE_FAILURE
        return None

    registers = SimData(state.span.start, count=len(state.span), datatype=DataType.REGISTERS)
    return SimDevice(device_id, registers, action=on_request)


@asynccontextmanager
async def _listen(endpoint: Endpoint, devices: list[SimDevice]) -> AsyncIterator[None]:
    server = ModbusTcpServer(devices, address=endpoint)
    try:
        # A trial first: pymodbus hides why it cannot listen, and on Windows it would share a port that is taken.
        socket.create_server(endpoint, family=socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET).close()
        await server.serve_forever(background=True)
    except (OSError, RuntimeError) as error:
        raise CannotListen(
            f"cannot serve Modbus at {endpoint}; if another rig is running, stop it, or else choose another port "
            f"({error})"
        ) from error
    try:
        yield
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
        await asyncio.sleep(0)  # asyncio frees the clients' sockets on its next pass
