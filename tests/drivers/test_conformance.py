from contextlib import AsyncExitStack, asynccontextmanager

from drivers.conformance import DriverContract
from drivers.contract import Channel, Reading
from drivers.modbus import ModbusSettings
from drivers.opcua import OpcUaSettings
from simulator.rig.serve import serve_rig
from simulator.rig.wiring import RigDevice
from tests.support.common import free_port


class RigBench:
    def __init__(self, settings, sensor, output):
        self.settings, self.sensor, self.output = settings, sensor, output
        self.serving = AsyncExitStack()
        self.is_local = False

    def read(self, channel):
        return Reading(self.values[channel], 0.0)

    def write(self, channel, value):
        self.values[channel] = value

    async def show(self, value):
        self.values["sensor"] = value

    async def delivered(self):
        return self.values["output"]

    async def ignore_writes(self):
        self.is_local = True

    async def switch_off(self):
        await self.serving.aclose()

    async def switch_on(self):
        self.values = {"sensor": 0.0, "output": 0.0}
        channels = [channel for channel in (self.sensor, self.output) if channel]
        device = RigDevice("device", self.settings, channels, ignores_writes=lambda: self.is_local)
        await self.serving.enter_async_context(serve_rig([device], self))

    @asynccontextmanager
    async def served(self):
        async with self.serving:
            await self.switch_on()
            yield self


class TestModbus(DriverContract):
    def bench(self):
        settings = ModbusSettings(url=f"tcp://127.0.0.1:{free_port()}", device_id=1, profile="shenchen-labv")
        sensor, output = Channel("sensor", "speed", "rpm"), Channel("output", "flow", "mL/min", writable=True)
        return RigBench(settings, sensor, output).served()


class TestOpcUa(DriverContract):
    """The rig renews a sensor's value only once a period, so this checks an output; test_reading.py has the sensors."""

    def bench(self):
        settings = OpcUaSettings(url=f"opc.tcp://127.0.0.1:{free_port()}")
        return RigBench(settings, None, Channel("output", "nsu=urn:test;s=Flow", "mL/min", writable=True)).served()
