import os
import re
import subprocess
import sys
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from drivers.conformance import DriverContract
from drivers.contract import Channel, Reading
from drivers.modbus import ModbusSettings
from drivers.opcua import OpcUaSettings
from simulator.rig.serve import serve_rig
from simulator.rig.wiring import RigDevice
from tests.support.bench import edited
from tests.support.common import ROOT, free_port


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


@pytest.fixture
def package(tmp_path):
    """The how-to's driver, installed as another package would be."""
    page = (ROOT / "docs" / "developing" / "writing-a-driver.md").read_text(encoding="utf-8")
    for name, code in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(code)
    (info := tmp_path / "line_pump-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: line-pump\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fermentd.drivers]\nline-pump = line_pump:LinePumpSettings\n")
    return tmp_path


def python(package, *arguments):
    environment = os.environ | {"PYTHONPATH": str(package), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", *arguments]
    return subprocess.run(command, cwd=package, env=environment, capture_output=True, text=True, timeout=120)


def test_the_how_tos_driver_passes_the_contract_and_plugs_in(package):
    assert "7 passed" in python(package, "pytest", "-q").stdout
    device = f'[devices.pump]\ndriver = "line-pump"\nport = {free_port()}\n'
    config = edited("yeast-2l", ('feed_flow]\ndevice = "bench"', 'feed_flow]\ndevice = "pump"'), append=device)
    (package / "tank.toml").write_text(config.text, encoding="utf-8")
    report = python(package, "controller_service", "check", "tank.toml", "--connect").stdout
    assert "FAILED  feed_flow on pump: no answer from the pump" in report


def test_a_driver_that_hides_an_outage_fails_the_contract(package):
    source = package / "line_pump.py"
    source.write_text(re.sub(r"raise LinkError.*", "return 0.0", source.read_text()))
    report = python(package, "pytest", "-q").stdout
    assert "1 failed" in report
    assert "a device that is off confirmed a write" in report
