"""A tank that outlives the service, on the virtual clock.

Its culture, volume and pumps share no code with fermentd, and tests judge them. The service can be killed and
restarted, and then reads its checkpoint from a real folder.
"""

import asyncio
import math
import random
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest.mock import patch

from controller_service.core.background import in_background
from controller_service.historian.records import Event
from controller_service.runtime.recovery.pauses import PauseWatch
from controller_service.runtime.recovery.state import capture
from controller_service.runtime.timing.clock import Clock
from controller_service.service.persistence import Persistence
from controller_service.settings.loading import parse_config
from controller_service.studies.simulation.assembly import build_reactors
from drivers.contract import Driver, DriverSettings, LinkError, Quality, Reading

WORKING = 2.0  # L
TIMEOUT = 2.0  # s until a device that is out of reach is given up
_EPOCH = 1_800_000_000.0

CONFIG = """
name = "tank"
volume = "2 L"
model = {{ type = "yeast-chemostat", parameters = {{ max_uptake_rate = "{uptake} 1/h" }} }}
setpoints = {{ biomass = "1.61 g/L" }}
delivery = [{{ type = "feed-and-harvest", feed = "feed_flow", harvest = "harvest_flow" }}]

[devices]
feed_flow = {{ driver = "simulator", period = "5 s" }}
harvest_flow = {{ driver = "simulator", period = "5 s" }}
acid_flow = {{ driver = "simulator", period = "5 s" }}
biomass = {{ driver = "simulator", period = "5 s" }}
level = {{ driver = "simulator", period = "5 s" }}

[measurements]
biomass = {{ device = "biomass" }}
level = {{ device = "level", unit = "%" }}

[inputs]
dilution_rate = {{ min = "0 1/h", max = "{highest} 1/h" }}
acid_flow = {{ min = "0 mL/min", max = "30 mL/min" }}

[outputs]
feed_flow = {{ device = "feed_flow", safe = "0 mL/min" }}
harvest_flow = {{ device = "harvest_flow", safe = "0 mL/min" }}
acid_flow = {{ device = "acid_flow", unit = "mL/min", safe = "0 mL/min" }}

[loops.biomass]
period = "20 s"
controller = {{ type = "passivity", kappa = "{kappa} 1/h", omega = "{omega} 1/h" }}
"""
VESSEL = '[vessel]\nmax_volume = "2.4 L"\ninflows = ["acid_flow"]\n'
GAUGE = VESSEL + 'min_volume = "1.6 L"\ngauge = { measurement = "level", empty = "0 %", working = "50 %" }\n'
BOTTLES = """
[bottles]
medium = { type = "medium", capacity = "20 L", outputs = ["feed_flow"], warn_before = "0 h" }
waste = { type = "waste", capacity = "25 L", outputs = ["harvest_flow"], warn_before = "0 h" }
"""
LEVEL_SWITCHES = """
[[interlocks]]
measurement = "level"
above = "57 %"
stops = ["feed_flow", "acid_flow"]
keep_harvest = true
[[interlocks]]
measurement = "level"
below = "42 %"
stops = ["harvest_flow"]
"""


def config(tables="", pace=1):
    """The yeast chemostat of Jerono, Schaum and Meurer, with all rates times `pace`. The level is 50 % at 2 L."""
    return CONFIG.format(uptake=2.966 * pace, highest=0.5 * pace, kappa=1.5 * pace, omega=0.1 * pace) + tables


@dataclass
class Device:
    register: float = 0.0  # mL/min, of a pump
    linked: bool = True
    replies: bool = True  # or else a write arrives, and its reply does not
    powered: bool = True
    stalled: bool = False
    delay: float = 0.0  # s for a request to arrive, and as long for its reply
    shows: float | None = None  # of a sensor, in place of the truth
    raises: BaseException | None = None  # from its driver
    hangs: bool = False  # its driver

    @property
    def flow(self):
        return 0.0 if self.stalled else self.register

    @property
    def answers(self):
        return self.linked and self.replies and self.powered and not (self.raises or self.hangs)


class Tank:
    """Monod growth in a vessel whose volume follows its pumps."""

    def __init__(self, pace, seed, uptake=2.966, feed_substrate=9.2, half_saturation=0.7):
        self.devices = {name: Device() for name in ("feed_flow", "harvest_flow", "acid_flow", "biomass", "level")}
        self.feed, self.harvest, self.acid, self.probe, self.gauge = self.devices.values()
        self.volume = self.lowest = self.highest = WORKING
        self.biomass, self.substrate = 1.61, feed_substrate - 1.61 / 0.1847
        self.on_write = lambda name, value: None
        self._uptake, self._feed_substrate, self._dice = pace * uptake, feed_substrate, random.Random(seed)
        self._loop, self._step_h = asyncio.get_running_loop(), 0.005 / pace
        self._half, self._time = half_saturation, self._loop.time()

    def advance(self):
        hours, self._time = (self._loop.time() - self._time) / 3600, self._loop.time()
        feed, harvest, acid = (0.06 * each.flow for each in (self.feed, self.harvest, self.acid))  # L/h
        steps = math.ceil(hours / self._step_h)
        for _ in range(steps):
            step, volume = hours / steps, max(self.volume, 0.2)
            eaten = min(
                self.substrate, step * self.biomass * self._uptake * self.substrate / (self._half + self.substrate)
            )
            kept = math.exp(-step * (feed + acid) / volume)
            self.biomass = kept * (self.biomass + 0.1847 * eaten)
            self.substrate = (
                kept * (self.substrate - eaten) + (1 - math.exp(-step * feed / volume)) * self._feed_substrate
            )
            self.volume = max(0.0, self.volume + step * (feed + acid - harvest))
        self.lowest, self.highest = min(self.lowest, self.volume), max(self.highest, self.volume)
        return self

    def change(self, device, **fields):
        """A pump that loses power forgets its setting."""
        self.advance()
        vars(device).update(fields)
        if not device.powered:
            device.register = 0.0

    def read(self, name):
        self.advance()
        truth, noise = (self.biomass, 0.004) if name == "biomass" else (25 * self.volume, 0.05)
        shown = self.devices[name].shows
        return self._dice.gauss(truth, noise) if shown is None else shown


class _Driver(Driver):
    def __init__(self, tank, name, life):
        self._tank, self._name, self._device, self._life = tank, name, tank.devices[name], life

    async def read(self):
        await self._request()
        value = self._tank.read(self._name)
        return {self._name: Reading(value, 0.0, Quality.BAD if math.isnan(value) else Quality.GOOD, "")}

    async def write(self, channel, value, *, urgent=False):
        await self._request()
        if self._life.is_alive:
            self._tank.change(self._device, register=value)
            self._tank.on_write(self._name, value)
            await self._pass(self._device.answers)

    async def probe(self, channel):
        raise NotImplementedError

    async def close(self):
        pass

    async def _request(self):
        device = self._device
        if self._life.is_alive:
            if device.raises:
                raise device.raises
            if device.hangs:
                await asyncio.Event().wait()
            await self._pass(device.linked and device.powered)

    async def _pass(self, gets_through):
        if not gets_through:
            await asyncio.sleep(TIMEOUT)
            raise LinkError("no answer")
        if self._device.delay:
            await asyncio.sleep(self._device.delay)


class _Settings(DriverSettings):
    def create(self, channels, context):
        tank, life = _LIVES[context.clock]
        return _Driver(tank, channels[0].name, life)


_LIVES = {}  # the tank and the life of the service, by its clock


@cache
def _plan(text):
    plan = parse_config(text).plan()
    devices = {name: replace(each, settings=_Settings()) for name, each in plan.devices.items()}
    return replace(plan, devices=devices), plan.loops["biomass"].controller.state()


class VirtualLab:
    """Also the sink of the service's records."""

    problem = ""

    def __init__(self, text, folder, tank):
        self.text, self.folder, self.tank = text, folder, tank
        self.reactor = None
        self.events = []
        self.sent = {}  # the message of each alarm that has been announced, and not since as cleared
        self.cleared = []
        self.clock_error = 0.0  # s, of the PC's clock
        self.watches_the_clock = True
        self._loop = asyncio.get_running_loop()

    def put(self, record):
        if isinstance(record, Event) and self._life.is_alive:
            self.events.append(record)

    def pc_time(self):
        return _EPOCH + self._loop.time() + self.clock_error

    @property
    def alarms(self):
        return {alarm.id: alarm.message for alarm in self.reactor.station.alarms.active.values()}

    @property
    def inventory(self):
        self.reactor.station.inventory.advance()
        return self.reactor.station.inventory

    async def boot(self):
        plan, fresh = _plan(self.text)
        plan.loops["biomass"].controller.restore(fresh)
        persistence = Persistence([plan], self.folder, SimpleNamespace(engine=None))
        self._file = persistence._files[plan.name]
        clock, self._life = Clock(1.0, persistence.recorded_until), SimpleNamespace(is_alive=True)
        _LIVES[clock] = self.tank, self._life
        [reactor] = build_reactors([plan], clock, self)
        del _LIVES[clock]
        reactor.station.alarms.listeners.append(self._take_notice)
        self._stack = AsyncExitStack()
        await self._stack.enter_async_context(reactor.running())
        persistence.recover(reactor)
        if self.watches_the_clock:
            watch = PauseWatch(clock, [reactor], lambda: 0.0, self.pc_time)
            await self._stack.enter_async_context(in_background([watch.run()]))
        self.reactor = reactor
        self.checkpoint()

    def checkpoint(self):
        """The service does this every 2 s. Here it is done only where it matters, which is much quicker."""
        with suppress(OSError):  # an alarm, in the service
            self._file.write(capture(self.reactor))

    async def kill(self, checkpoint_age=0.0):
        self.checkpoint()
        await asyncio.sleep(checkpoint_age)
        self._life.is_alive, self.reactor = False, None
        await self._stack.aclose()

    async def terminate(self):
        reactor, self.reactor = self.reactor, None
        reactor.shut_down(by_hand=False)
        await self._stack.aclose()
        self._file.write(capture(reactor))

    async def crash(self, gap=10.0):
        await self.kill()
        await asyncio.sleep(gap)
        await self.boot()

    def by_hand(self, **inputs):
        self.reactor.set_mode(type(self.reactor.mode).MANUAL, "test")
        for name, value in inputs.items():
            self.reactor.set_input(name, value, "test")

    async def wait(self, *, hours=0.0, minutes=0.0):
        await asyncio.sleep(3600 * hours + 60 * minutes)
        return self.tank.advance()

    def _take_notice(self, alarm, is_active):
        if is_active and self._life.is_alive:
            self.sent[alarm.id] = alarm.message
        elif self._life.is_alive:
            self.sent.pop(alarm.id, None)
            self.cleared.append(alarm.id)


@asynccontextmanager
async def running_lab(tables="", *, pace=1, seed=0, start=True, watches_the_clock=False, **culture):
    with TemporaryDirectory() as folder, patch("os.fsync", lambda descriptor: None):
        lab = VirtualLab(config(tables, pace), Path(folder), Tank(pace, seed, **culture))
        lab.watches_the_clock = watches_the_clock
        with patch("time.time", lab.pc_time):
            await lab.boot()
            try:
                if start:
                    lab.reactor.start_run("test")
                await asyncio.sleep(0.5)  # off the grid, so that a test's commands never tie with a cycle
                yield lab
            finally:
                if lab.reactor:
                    await lab.kill()
