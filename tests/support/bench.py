"""A reactor on the simulator and the virtual clock, with devices that a test can break."""

import asyncio
import functools
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace

from controller_service.historian.records import Event, Samples
from controller_service.runtime.status import live_signals
from controller_service.runtime.timing.clock import Clock
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from controller_service.settings.loading import load_config, parse_config
from controller_service.studies.simulation.assembly import build_reactors
from controller_service.studies.simulation.scenario import Scenario
from simulator.driver import SimulatorDriver, SimulatorSettings, bench_key


def in_virtual_time(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        run_in_virtual_time(test(*args, **kwargs))

    return run


def edited(example, *replacements, append=""):
    text = load_config(example).text
    for old, new in replacements:
        assert old in text, old
        text = text.replace(old, new)
    return parse_config(text + append)


@dataclass
class Mischief:
    """What one device does wrong, and what it was sent."""

    read_error: Exception | None = None
    write_error: Exception | None = None
    readings: dict = field(default_factory=dict)
    delay: float = 0.0
    writes: list = field(default_factory=list)  # (time, channel, value)


class _BreakableDriver(SimulatorDriver):
    def __init__(self, channels, context, mischief):
        super().__init__(context.resources[bench_key(context.reactor)], channels)
        self.clock, self.mischief = context.clock, mischief

    async def read(self):
        await self._misbehave(self.mischief.read_error)
        return {**await super().read(), **self.mischief.readings}

    async def write(self, channel, value, *, urgent=False):
        await self._misbehave(self.mischief.write_error)
        self.mischief.writes.append((self.clock.now(), channel, value))
        await super().write(channel, value)

    async def _misbehave(self, error):
        if self.mischief.delay:
            await asyncio.sleep(self.mischief.delay)
        if error:
            raise error


def _breakable(mischief):
    class Settings(SimulatorSettings):
        def create(self, channels, context):
            return _BreakableDriver(channels, context, mischief)

    return Settings()


class Harness:
    """Also the reactor's sink."""

    problem = ""

    def __init__(self, config, scenario):
        plan, _ = scenario.plan(config)
        self.devices = {name: Mischief() for name in plan.devices}
        devices = {name: replace(each, settings=_breakable(self.devices[name])) for name, each in plan.devices.items()}
        self.records = []
        self.clock = Clock()
        [self.reactor] = build_reactors([replace(plan, devices=devices)], self.clock, self)

    def put(self, record):
        self.records.append(record)

    def __getitem__(self, name):
        return live_signals(self.reactor)[name].value

    def quality(self, name):
        return live_signals(self.reactor)[name].quality

    def delivered(self, output):
        """What the simulated device is doing, whatever the service believes."""
        return self.reactor.station.observer.read(output).value

    def recorded(self, name):
        return [each.samples[name] for each in self.records if isinstance(each, Samples) and name in each.samples]

    def events(self, kind):
        return [each for each in self.records if isinstance(each, Event) and each.kind == kind]

    @property
    def alarms(self):
        return {alarm.id: alarm.message for alarm in self.reactor.station.alarms.active.values()}


@asynccontextmanager
async def bench(config="yeast-2l-rig", *, start=True, noise=False, broken=None, **scenario):
    harness = Harness(load_config(config) if isinstance(config, str) else config, Scenario(noise=noise, **scenario))
    for name, error in (broken or {}).items():
        harness.devices[name].write_error = error
    async with harness.reactor.running():
        if start:
            harness.reactor.start_run("test")
        await asyncio.sleep(0.5)  # off the grid, so that a test's commands never tie with a cycle
        yield harness
