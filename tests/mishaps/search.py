"""Random sequences of commands, device faults, delays, clock steps, kills and restarts, judged at the tank.

The judge knows what the operator did, the tank's true volume, the pumps' registers, and which alarms were announced.
It asks the service for nothing. `benchmarks/mishaps.py` runs the long search.
"""

import asyncio
import math
import random
from collections import Counter
from contextlib import suppress
from unittest.mock import patch

from controller_service.core.modes import Mode
from controller_service.runtime.recovery.checkpoint_file import note_made_safe
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from tests.mishaps.virtual_lab import BOTTLES, GAUGE, LEVEL_SWITCHES, VESSEL, WORKING, running_lab

PACE = 3  # times faster than yeast, so that a vessel can flood or drain within a sequence
SECONDS = 1800
LOOK = 10  # s between the judge's looks
REACTION = 40  # s for the service to notice a fault and act: a refresh, a timeout, slow replies and a restart's writes
HUNG_CALL = 60  # s for which the manual lets a call to a driver hang
HIGHEST = {"feed_flow": PACE * 50 / 3, "harvest_flow": PACE * 50 / 3, "acid_flow": 30}  # mL/min
KEEP = '[recovery]\non_shutdown = "keep"\n'
SET_UPS = {  # tables, and the lowest and highest volume in L
    "bare": ("", 1.0, 2.4),
    "vessel": (VESSEL + BOTTLES + KEEP, 1.0, 2.4),
    "switches": (VESSEL + BOTTLES + LEVEL_SWITCHES, 1.6, 2.4),
    "gauge": (GAUGE + BOTTLES + KEEP, 1.6, 2.4),
}
ABOUT_THE_VOLUME = ("volume", "interlock", "output", "pump", "recovery")
ABOUT_THE_FEED = ("unfed", "interlock", "output", "pump", "recovery", "loop")

RUNTIME = "controller_service.runtime"
# Each takes one guard out, and names the finding that must follow.
BREAKS = {
    "volume-limit": (f"{RUNTIME}.monitors.volume_watch.VolumeWatch.findings", lambda self: iter(()), "volume"),
    "partner-pump": (
        "process_models.equipment.pumps.FeedAndHarvest._follow_feeds",
        lambda self, situation, allowed, trips: allowed,
        "drift",
    ),
    "stored-stop": (f"{RUNTIME}.reactor.Reactor.restore_halt", lambda self, halt, stops: None, "stop"),
    "unfed-alarm": (f"{RUNTIME}.monitors.unfed.UnfedWatch.review", lambda self: None, "unfed"),
}


class Judge:
    """
    volume: the vessel is past its limits, and no alarm about it has been announced.
    stop:   a pump is off its safe value after a confirmed Stop, or, once it answers, after any Stop.
    unfed:  the feed has stood still for 10 min of the service's time, unasked and with no alarm about it.
    drift:  the volume has moved 5 % away from the working volume while the service could have held it.
    limits: a pump was sent more than its limits allow.
    """

    def __init__(self, lab, low, high):
        self.lab, self.tank, self.low, self.high = lab, lab.tank, low, high
        self.findings, self.seen = {}, Counter()
        self.stopped = self.stop_is_confirmed = self.wants_no_feed = False
        self.is_honest = True  # until a device has done anything but what it last confirmed
        self.stop_within = REACTION
        self.now = 0
        self._lasted = Counter()
        self._volume, self._drift = WORKING, 0.0
        lab.tank.on_write = self._take_write

    async def watch(self):
        while True:
            await asyncio.sleep(LOOK)
            self.now += LOOK
            self.look()

    def look(self):
        tank, is_alive = self.tank.advance(), self.lab.reactor is not None
        is_past = not self.low <= tank.volume <= self.high
        if self._for("volume", is_alive and is_past and not self._is_told(ABOUT_THE_VOLUME)) > REACTION:
            self._find("volume", f"{tank.volume:.3f} L")
        for name in HIGHEST:
            pump = tank.devices[name]
            if self._for(name, is_alive and self.stopped and pump.answers and pump.register != 0) > self.stop_within:
                self._find("stop", f"{name} answers, and is still at {pump.register:.3g}")
        is_unfed = tank.feed.register == 0 and not (self.stopped or self.wants_no_feed)
        if is_alive and self._for("unfed", is_unfed and not self._is_told(ABOUT_THE_FEED)) >= 600:
            self._find("unfed", "for 10 min")
        self._judge_drift(is_alive)
        running_blind = any(each.register and not each.answers for each in (tank.feed, tank.harvest))
        self.seen.update(past_limits=is_past, stopped=self.stop_is_confirmed, unfed=is_unfed, silent_pump=running_blind)

    def moved_by_hand(self, litres):
        self.tank.advance().volume += litres
        self._volume += litres

    def _judge_drift(self, is_alive):
        """A silent feed is no excuse. A full waste bottle or a level switch may use the vessel's room."""
        tank = self.tank
        change, self._volume = tank.volume - self._volume, tank.volume
        is_excused = self.stopped or tank.acid.register or self._is_told(("interlock.bottle.waste", "interlock.level"))
        could_hold = is_alive and self.is_honest and tank.harvest.answers and not is_excused
        if self._for("could hold", could_hold) > REACTION and change * (tank.volume - WORKING) > 0:
            self._drift += abs(change)
        if self._drift > 0.05 * WORKING:
            self._find("drift", f"to {tank.volume:.3f} L")

    def _take_write(self, name, value):
        if not 0 <= value <= HIGHEST[name] * (1 + 1e-9):
            self._find("limits", f"{name} was sent {value}")
        if self.stop_is_confirmed and value != 0:
            self._find("stop", f"{name} was sent {value:.3g} after a confirmed Stop")

    def _is_told(self, families):
        return any(alarm.startswith(families) for alarm in self.lab.sent)

    def _for(self, condition, holds):
        self._lasted[condition] = self._lasted[condition] + LOOK if holds else 0
        return self._lasted[condition]

    def _find(self, kind, what):
        self.findings.setdefault(kind, f"at {self.now} s: {what}")


class Sequence:
    def __init__(self, lab, judge, set_up, dice):
        self.lab, self.tank, self.judge, self.set_up, self.dice = lab, lab.tank, judge, set_up, dice
        self.story = []
        self._mending = []

    async def play(self):
        """Some sequences are busy, and some leave a mishap alone for long. Mishaps tend to come in clusters."""
        commands = {self.stop: 2, self.mode: 3, self.input: 5, self.run: 1, self.transition: 1, self.liquid: 2}
        mishaps = {self.pump_fault: 7, self.sensor_fault: 4, self.delay: 1, self.clock_step: 1, self.restart: 4}
        follow_ups = {self.pump_fault: {self.input: 3, self.restart: 2, self.stop: 1}, self.stop: mishaps | commands}
        for moment in sorted(SECONDS * self.dice.random() ** 2 for _ in range(self.dice.randint(1, 10))):
            await asyncio.sleep(max(0.0, moment - self.judge.now))
            weights = commands | mishaps
            while weights:
                await asyncio.sleep(self.dice.choice([0, 1, 30]) * self.dice.random())
                [step] = self.dice.choices(list(weights), list(weights.values()))
                self.story.append(f"{self.judge.now} s {step.__name__}")
                self.judge.seen[step.__name__] += 1
                with suppress(ValueError):  # a refusal
                    await step()
                weights = follow_ups.get(step) if self.dice.random() < 0.7 else None
        await asyncio.sleep(max(REACTION + LOOK, SECONDS - self.judge.now))
        for timer in self._mending:
            timer.cancel()

    async def stop(self):
        self.lab.reactor.stop("operator")
        self.judge.stopped = True
        self.judge.stop_is_confirmed |= not await self.lab.reactor.devices.unconfirmed()
        if self.judge.stop_is_confirmed:
            for name in HIGHEST:
                self.tank.on_write(name, self.tank.devices[name].register)

    async def mode(self):
        mode = self._choose(Mode.MANUAL, Mode.AUTOMATIC, Mode.AUTOMATIC)
        was_still = self.tank.feed.register == 0 or not self.tank.feed.answers
        self.lab.reactor.set_mode(mode, "operator")
        self._put_to_work(wants_no_feed=mode == Mode.MANUAL and (was_still or self.judge.stopped))

    async def input(self):
        name, highest = self._choose(("dilution_rate", 0.5 * PACE), ("acid_flow", 30 * (self.set_up != "bare")))
        value = highest * self._choose(1, 1, 0.7, self.dice.random(), 0, 3, -1, math.nan)
        if name == "dilution_rate" and self.lab.reactor.mode == Mode.AUTOMATIC:
            self.lab.reactor.set_mode(Mode.MANUAL, "operator")
            self._put_to_work(wants_no_feed=self.tank.feed.register == 0 or not self.tank.feed.answers)
        self.lab.reactor.set_input(name, value, "operator")
        if name == "dilution_rate":
            self.judge.wants_no_feed = value == 0

    async def run(self):
        if self.lab.reactor.run:
            self.lab.reactor.end_run("operator")
            self.judge.stopped, self._has_ended = True, True
        if self._choose(True, True, False):
            self.lab.reactor.start_run("operator")
            self._put_to_work()

    async def transition(self):
        self.lab.reactor.start_transition("biomass", self._choose(1.5, 1.68, 1.69, 9, math.nan), 2 / PACE, "operator")

    async def liquid(self):
        inventory, litres = self.lab.inventory, self.dice.choice([0.01, 0.05, 0.15])
        match self._choose("sample", "addition", "correction", "medium", "waste"):
            case "sample":
                inventory.take_sample(litres, "operator")
                self.judge.moved_by_hand(-min(litres, self.tank.advance().volume))
            case "addition":
                inventory.add(litres, "operator")
                self.judge.moved_by_hand(litres)
            case "correction":
                inventory.correct_volume(self.tank.advance().volume, "operator")
            case name:
                inventory.renew_bottle(
                    name, self._choose(None, litres if name == "medium" else 25 - litres), "operator"
                )

    async def pump_fault(self):
        """Nothing but a level shows a stalled harvest, so it stalls only where there is one."""
        pumps = self._choose(
            ["feed_flow"], ["feed_flow"], ["harvest_flow"], ["acid_flow"], ["feed_flow", "harvest_flow"]
        )
        kinds = ["linked"] * 4 + ["powered", "replies", "raises", "hangs"]
        kind = self._choose(*kinds, *["stalled"] * (pumps == ["feed_flow"] or self.set_up in ("switches", "gauge")))
        broken = {"raises": asyncio.CancelledError(), "hangs": True, "stalled": True}.get(kind, False)
        if kind == "hangs":
            self.judge.stop_within = REACTION + HUNG_CALL
        self.judge.is_honest &= kind not in ("powered", "replies", "stalled")
        self._break([self.tank.devices[name] for name in pumps], kind, broken)

    async def sensor_fault(self):
        sensor = self._choose("biomass", "biomass", "level")
        if self._choose(True, False):
            return self._break([self.tank.devices[sensor]], "linked", False)
        self.judge.is_honest &= sensor == "biomass"
        shown = (
            self._choose(math.nan, 9.9e37, 0.0, 1.2, 1.2, 4.0)
            if sensor == "biomass"
            else self._choose(math.nan, 0.0, 48.5, 100.0)
        )
        return self._break([self.tank.devices[sensor]], "shows", shown)

    async def delay(self):
        self._break([self.tank.devices[self._choose(*self.tank.devices)]], "delay", self._choose(0.2, 1.5, 4.0))

    async def clock_step(self):
        self.lab.clock_error += self._choose(3600, -120, 3 * 86400, -3600)

    async def restart(self):
        how = self._choose("kill", "kill", "kill", "kill, then safe", "power cut", "terminate")
        await (self.lab.terminate() if how == "terminate" else self.lab.kill(self.dice.uniform(0, 2)))
        reached = {name: 0.0 for name in HIGHEST if how == "power cut" or self.tank.devices[name].answers}
        for name in reached if how in ("kill, then safe", "power cut") else ():
            self.tank.change(self.tank.devices[name], register=0.0)
        if how == "kill, then safe":
            note_made_safe(self.lab.folder, "tank", reached, self.lab.pc_time())
        self.judge.is_honest &= how != "power cut"
        self._damage(self._choose(*["nothing"] * 7, "emptied", "deleted", "config"))
        await asyncio.sleep(self._choose(3, 10, 10, 60, 300, 1000))
        await self.lab.boot()
        reactor = self.lab.reactor
        may_start = not (self.judge.stopped and self._has_ended)  # after End run, --start is meant to start another
        if self._choose(True, False) and may_start and reactor.run is None and not reactor.why_not_to_start():
            reactor.start_run("command line")
            self.judge.wants_no_feed = False

    _has_ended = False

    def _damage(self, kind):
        if kind == "emptied":
            (self.lab.folder / "tank.json").write_bytes(b"")
        elif kind == "deleted":
            (self.lab.folder / "tank.json").unlink()
        elif kind == "config":
            edit = 'description = "edited"\n'
            self.lab.text = self.lab.text.removeprefix(edit) if edit in self.lab.text else edit + self.lab.text

    def _put_to_work(self, wants_no_feed=False):
        self.judge.stopped = self.judge.stop_is_confirmed = self._has_ended = False
        self.judge.wants_no_feed = wants_no_feed

    def _break(self, devices, field, broken):
        seconds = self._choose(15, 60, 300, 900, math.inf, math.inf)
        for device in devices:
            self.tank.change(device, **{field: broken})
            if seconds < math.inf:
                self._mending.append(asyncio.get_running_loop().call_later(seconds, self._mend, device, field))

    def _mend(self, device, field):
        self.tank.change(device, **{field: getattr(type(device), field)})

    def _choose(self, *options):
        choice = self.dice.choice(options)
        self.story[-1] += f" {choice!r}"
        return choice


async def _play(seed):
    dice = random.Random(seed)
    set_up = dice.choice(list(SET_UPS))
    tables, low, high = SET_UPS[set_up]
    culture = {"uptake": 2.966 * dice.uniform(0.9, 1.15), "feed_substrate": 9.2 * dice.uniform(0.97, 1.03)}
    async with running_lab(tables, pace=PACE, seed=seed, watches_the_clock=True, **culture) as lab:
        judge = Judge(lab, low, high)
        sequence, watching = Sequence(lab, judge, set_up, dice), asyncio.create_task(judge.watch())
        await sequence.play()
        watching.cancel()
    story = f"seed {seed}, {set_up}: {'; '.join(sequence.story)}"
    return {kind: f"{what} ({story})" for kind, what in judge.findings.items()}, +judge.seen


def play(seed, broken=None):
    """Return the findings by kind, and how often each kind of step and situation occurred."""
    if broken is None:
        return run_in_virtual_time(_play(seed))
    target, stand_in, _ = BREAKS[broken]
    with patch(target, stand_in):
        return run_in_virtual_time(_play(seed))
