"""A task that dies, and a plug-in's driver that blocks."""

import asyncio
import threading
from dataclasses import replace

import pytest

from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import parse_config
from controller_service.studies.simulation.assembly import build_reactors
from drivers.contract import Driver, DriverSettings, Reading
from tests.mishaps.virtual_lab import BOTTLES, VESSEL, config, running_lab
from tests.support.bench import in_virtual_time
from tests.support.processes import PATIENCE


@in_virtual_time
async def test_whichever_task_dies_there_is_an_alarm_and_the_interlocks_and_stop_work_again():
    async with running_lab(VESSEL + BOTTLES) as lab:
        await lab.wait(minutes=1)
        working = [
            each for each in asyncio.all_tasks() if each.get_name().startswith(("writer", "reader", "loop", "int"))
        ]
        for task in working or asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        await lab.wait(minutes=0.5)
        lab.inventory.renew_bottle("medium", 0.02, "test")
        assert len([each for each in lab.sent if each.startswith("task.")]) == 7
        assert (await lab.wait(minutes=1)).feed.flow > 0
        assert (await lab.wait(minutes=10)).feed.flow == 0
        assert not [each for each in lab.sent if each.startswith("task.")]


@pytest.mark.parametrize("blocked", ["biomass", "acid_flow"])
async def test_a_plug_in_driver_that_blocks_holds_up_no_stop(blocked):
    """It blocks until the Stop has reached the pumps, which it could not if they shared its thread."""
    entered, pumps_stopped, outcome, registers = threading.Event(), threading.Event(), [], {}
    armed, loop, running = threading.Event(), asyncio.get_running_loop(), asyncio.Event()

    class Device(Driver):
        def __init__(self, name):
            self.name = name

        async def read(self):
            self.misbehave()
            return {self.name: Reading(1.61, 0.0)}

        async def write(self, channel, value, *, urgent=False):
            self.misbehave()
            registers[channel] = value
            if registers.get("feed_flow"):
                loop.call_soon_threadsafe(running.set)
            elif entered.is_set() and not registers["harvest_flow"]:
                pumps_stopped.set()

        def misbehave(self):
            if self.name == blocked and armed.is_set() and not entered.is_set():
                entered.set()
                outcome.append(pumps_stopped.wait(PATIENCE / 6))

        async def probe(self, channel): ...
        async def close(self): ...

    def settings_of(package):
        create = {"create": lambda self, channels, context: Device(channels[0].name), "__module__": package}
        return type(DriverSettings)("Settings", (DriverSettings,), create)()

    plan = parse_config(config().replace('"5 s"', '"0.05 s", refresh = "0.05 s"')).plan()
    packages = {name: "faulty" if name == blocked else "sound" for name in plan.devices}
    devices = {name: replace(each, settings=settings_of(packages[name])) for name, each in plan.devices.items()}
    sink = type("Sink", (), {"problem": "", "put": lambda self, record: None})()
    [reactor] = build_reactors([replace(plan, devices=devices)], Clock(), sink)
    async with reactor.running():
        reactor.start_run("test")
        await running.wait()
        armed.set()
        await asyncio.to_thread(entered.wait)
        reactor.stop("test")
        await asyncio.to_thread(pumps_stopped.wait, PATIENCE)
    assert outcome == [True]
