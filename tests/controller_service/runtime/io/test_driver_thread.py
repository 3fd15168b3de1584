"""Which drivers get a thread of their own."""

import threading

import pytest

from controller_service.runtime.io.driver_thread import create_driver
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.sections.devices import DevicePlan
from drivers.modbus import ModbusSettings
from drivers.opcua import OpcUaSettings
from fermentd.plugins import Context, Driver, DriverSettings

PUMP = {"url": "tcp://127.0.0.1:1", "device_id": 1, "profile": "shenchen-labv"}  # nothing connects to it


class Telltale(Driver):
    async def read(self):
        return threading.current_thread()

    async def write(self, channel, value, *, urgent=False): ...
    async def probe(self, channel): ...
    async def close(self): ...


@pytest.mark.parametrize(
    ("base", "keys", "extends", "has_thread"),
    [
        (DriverSettings, {}, False, True),
        (OpcUaSettings, {"url": "opc.tcp://127.0.0.1:1"}, True, True),
        (ModbusSettings, PUMP, False, True),
        (ModbusSettings, PUMP, True, False),
    ],
)
async def test_a_plug_in_driver_has_a_thread_unless_it_is_on_a_line_of_a_bundled_one(base, keys, extends, has_thread):
    def create(self, channels, context):
        if extends:
            base.create(self, channels, context)
        return Telltale()

    create.__module__ = "drivers_for_baths"
    settings = type(base)("Settings", (base,), {"create": create, "__module__": create.__module__})(**keys)
    driver = create_driver(DevicePlan(settings, [], 1.0, 10.0), Context(Clock()))
    thread = await driver.read()
    await driver.close()

    assert (thread is not threading.current_thread()) == has_thread
