"""Random faults and commands, judged from the simulated pumps: the limits, the volume limit and the stop latch.

A pump that cannot be reached is exempt here. What its partner then does to the volume is judged in tests/mishaps.
"""

import asyncio
import math
import random
from collections import Counter
from contextlib import suppress

from controller_service.runtime.reactor import Mode
from tests.support.bench import bench, in_virtual_time
from tests.support.safeguards import ACID, WITH_ACID, safeguarded

SECONDS = 1200
LIMIT = 2.1  # L
MOST = {"feed_flow": 0.5 * 2000 / 60, "harvest_flow": 0.5 * 2000 / 60, "acid_flow": 30}  # mL/min
RETRY = 2  # s after a link returns
TARGETS = {
    "frozen": ['signal = "biomass"', 'signal = "level"'],
    "nan": ['signal = "biomass"', 'signal = "level"'],
    "lost": ['signal = "biomass"', 'signal = "level"'],
    "spiking": ['signal = "biomass"\nheight = "50 g/L"', 'signal = "level"\nheight = "30 %"'],
    "stalled": [f'signal = "{name}"' for name in MOST],
    "dropped-link": [f'device = "{name}"' for name in ("feed-pump", "harvest-pump", "turbidity-probe")],
}


def random_faults(dice):
    return "".join(
        f'\n[[simulation.faults]]\nkind = "{kind}"\n{dice.choice(TARGETS[kind])}\n'
        f'at = "{dice.uniform(0, SECONDS):.1f} s"\nduration = "{dice.uniform(2, 200):.1f} s"\n'
        for kind in dice.choices([*TARGETS, "dropped-link"], k=6)
    )


class Operator:
    """Keeps its own account of the stop latch and of the liquid moved by hand."""

    def __init__(self, reactor, dice):
        self.reactor, self.inventory, self.dice = reactor, reactor.station.inventory, dice
        self.stopped, self.added = False, 0.0

    def act(self):
        weights = {self.mode: 4, self.input: 8, self.stop: 1, self.run: 1, self.transition: 1, self.liquid: 2}
        with suppress(ValueError):
            self.dice.choices(list(weights), list(weights.values()))[0]()

    def mode(self):
        mode = self.dice.choice([*Mode, Mode.MANUAL])
        self.reactor.set_mode(mode, "test")
        self.stopped = mode == Mode.SAFE

    def input(self):
        name, most = self.dice.choice([("dilution_rate", 0.5), ("acid_flow", 30), ("acid_flow", 30)])
        share = self.dice.choice([1, 1, 1, 1, self.dice.random(), 3, -1, math.nan, math.inf])
        self.reactor.set_input(name, most * share, "test")

    def stop(self):
        self.reactor.stop("test")
        self.stopped = True

    def run(self):
        if self.reactor.run:
            self.reactor.end_run("test")
            self.stopped = True
        if self.dice.random() < 0.8:
            self.reactor.start_run("test")
            self.stopped = False

    def transition(self):
        self.reactor.start_transition("biomass", self.dice.choice([1.55, 1.65, 9, math.nan]), 5, "test")

    def liquid(self):
        litres = self.dice.choice([0.005, 0.02, 0.04, math.nan])
        match self.dice.randrange(4):
            case 0:
                self.inventory.take_sample(litres, "test")
                self.added -= litres
            case 1:
                self.inventory.renew_bottle("medium", self.dice.choice([None, 0.32, -1]), "test")
            case _:
                self.inventory.add(litres, "test")
                self.added += litres


async def endure(seed, seen):
    dice = random.Random(seed)
    async with bench(safeguarded(WITH_ACID, append=ACID + random_faults(dice)), noise=True) as rig:
        pumps, operator = rig.reactor.station.observer, Operator(rig.reactor, dice)
        pumped, linked_for = 2.0, dict.fromkeys(MOST, math.inf)
        for second in range(SECONDS):
            if dice.random() < 0.12:
                operator.act()
            await asyncio.sleep(1)
            flows, where = pumps.delivered(), f"seed {seed}, second {second}"
            # What a stalled harvest leaves behind cannot be known, so its setting counts.
            pumped += (flows["feed_flow"] + flows["acid_flow"] - rig.delivered("harvest_flow")) / 60_000
            volume = pumped + operator.added
            seen.update(held="interlock.volume" in rig.alarms, stopped=operator.stopped, pumping=any(flows.values()))
            for name in MOST:
                linked_for[name] = 0 if pumps.link_is_down([name]) else linked_for[name] + 1
                seen.update(cut_off=not linked_for[name] and flows[name] > 0)
                if linked_for[name] > RETRY and operator.stopped:
                    assert rig.delivered(name) == 0, f"{name} is on after a stop: {where}"
                if linked_for[name] > RETRY and name != "harvest_flow" and volume >= LIMIT:
                    assert flows[name] == 0, f"{name} fills a full vessel: {where}"
    for device in rig.devices.values():
        for _, name, value in device.writes:
            assert 0 <= value <= MOST[name] * (1 + 1e-9), f"{name} is out of its limits: seed {seed}"


@in_virtual_time
async def test_the_limits_the_volume_and_the_stop_latch_hold_under_random_faults_and_commands():
    seen = Counter()
    for seed in range(20):
        await endure(seed, seen)
    assert all(seen[each] > 200 for each in ("held", "stopped", "pumping", "cut_off")), seen
