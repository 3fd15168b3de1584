"""All of a reactor's devices at once."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from drivers.modbus import ModbusSettings
from drivers.opcua import OpcUaSettings
from simulator.rig.modbus.lines import serve_modbus
from simulator.rig.opcua.endpoints import serve_opcua
from simulator.rig.wiring import RigDevice, RigError, Signals


@asynccontextmanager
async def serve_rig(devices: Sequence[RigDevice[Any]], signals: Signals) -> AsyncIterator[None]:
    """Serve each device over its own protocol for the length of the block.

    Raises:
        RigError: a device's protocol or address cannot be served.
    """
    for device in devices:
        if not isinstance(device.settings, ModbusSettings | OpcUaSettings):
            raise RigError(f"device '{device.name}' is not on Modbus or OPC UA; see the example yeast-2l-rig")
    async with AsyncExitStack() as servers:
        # OPC UA is the slower to start, so once a pump answers, everything does.
        if opcua := [device for device in devices if isinstance(device.settings, OpcUaSettings)]:
            await servers.enter_async_context(serve_opcua(opcua, signals))
        if modbus := [device for device in devices if isinstance(device.settings, ModbusSettings)]:
            await servers.enter_async_context(serve_modbus(modbus, signals))
        yield
