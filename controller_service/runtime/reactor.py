"""One reactor: its tasks, its mode, and what an operator can ask of it."""

import asyncio
from collections.abc import AsyncIterator, Hashable, Mapping
from contextlib import asynccontextmanager
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from controller_service.analysis.stability.setups import stability_warnings
from controller_service.control.reference import Transition
from controller_service.historian.records import Sink
from controller_service.key_errors import look_up
from controller_service.runtime.alarms import Alarms
from controller_service.runtime.clock import Clock
from controller_service.runtime.conductor import Conductor, Status
from controller_service.runtime.devices import Devices
from controller_service.runtime.duties import share_duties
from controller_service.runtime.failures import Refused
from controller_service.runtime.gate import OPERATOR, SafetyGate
from controller_service.runtime.inventory import Inventory
from controller_service.runtime.journal import SERVICE, Journal, Run
from controller_service.runtime.loop import ControlLoop
from controller_service.runtime.ownership import Mode as Mode
from controller_service.runtime.ownership import Ownership
from controller_service.runtime.phases import Performer
from controller_service.runtime.programme import Programme
from controller_service.runtime.safeguarding import Safeguarding
from controller_service.runtime.station import Observer, Station
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipe import Recipe
from controller_service.settings.schedule import describe, inputs_steering
from drivers.contract import Context

RECOVERY_ALARM = "recovery"  # lasts until the outputs are put to work again


class Kept(NamedTuple):
    mode: Mode  # before the service began to close
    may_resume: bool


class Reactor:
    """Outputs leave their safe values only during a run. A command that is refused raises a ValueError."""

    def __init__(
        self, plan: ReactorPlan, clock: Clock, sink: Sink, resources: dict[Hashable, Any], observer: Observer | None
    ) -> None:
        self.plan = plan
        self.warnings = stability_warnings(plan)  # about a run from the config's start
        self.units = {**plan.units, **(observer.units if observer else {})}
        self.unsafe_at_exit: Mapping[str, str] = {}  # the cause, for each output whose safe value was not confirmed
        self.devices = Devices(plan, clock, Context(clock, plan.name, resources))
        journal = Journal(plan.name, clock, sink)
        alarms = Alarms(clock, journal, plan.alarms)
        gate = SafetyGate(plan.actuation, self.devices.writers, alarms, clock, plan.safeguards.flow_scales)
        inventory = Inventory(plan.safeguards, gate.outputs, clock, journal)
        gate.on_result = inventory.take_result
        self.station = Station(
            plan, clock, self.devices.sensors, gate, Programme(plan), journal, alarms, observer, inventory
        )
        self.loops = [
            ControlLoop(name, plan.loops[name], each, self.station) for name, each in share_duties(plan).items()
        ]
        self._ownership = Ownership(self.station, self.loops)
        performer = Performer(self.station, self.loops, self._ownership)
        self.conductor = Conductor(self.station, self._ownership, performer, partial(self.stop, SERVICE))
        self.loops[0].before_cycle = self.conductor.advance  # the fastest
        self.busy = ""  # what keeps a run from starting for a moment
        self.stops = 0  # so that a slow command can tell that it was overtaken by one
        self.kept: Kept | None = None
        self._closing = False

    @property
    def mode(self) -> Mode:
        return self._ownership.mode

    @property
    def held(self) -> dict[str, float]:
        """The inputs that no loop moves in automatic mode."""
        return self._ownership.held

    @property
    def run(self) -> Run | None:
        return self.station.journal.run

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        """Serve the devices and loops. However the block ends, the safe values are written."""
        tasks = [asyncio.create_task(writer.run()) for writer in self.devices.writers]
        tasks += [asyncio.create_task(poller.run()) for poller in self.devices.pollers]
        try:
            await self.devices.first_readings()
            safeguarding = Safeguarding(self.station)
            safeguarding.begin()
            tasks.append(asyncio.create_task(safeguarding.run()))
            for loop in self.loops:
                loop.ticker.realign(self.station.clock.now() + self.devices.lead)
            tasks += [asyncio.create_task(loop.run()) for loop in self.loops]
            yield self
        finally:
            self.begin_closing()
            self.unsafe_at_exit = await self.devices.unconfirmed()
            if self.run and not self.kept:
                self.end_run(SERVICE)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self.devices.close()

    def keep_recipe_for_restart(self, *, resume: bool) -> None:
        """Call it before closing. A run in the middle of a recipe is then left open, as a crash would leave it."""
        if self.conductor.is_active:
            self.kept = Kept(self.mode, resume and self.mode == Mode.AUTOMATIC)
            self.station.journal.event(
                "run", SERVICE, "The service shuts down, and keeps the run for its recipe", action="kept"
            )

    def begin_closing(self) -> None:
        """Send the safe values, and take no more commands that would move an output."""
        if not self._closing:
            self._closing = True
            self._change_mode(Mode.SAFE, SERVICE)

    def start_run(
        self, user: str, hold: Mapping[str, float] = MappingProxyType({}), recipe: Recipe | None = None
    ) -> Run:
        """Start in automatic mode. The inputs in `hold` stay at those values, with their loops off."""
        self._require_open()
        if self.run:
            raise Refused(f"the run {self.run.name} is under way; end it first")
        for name, value in hold.items():
            self._check_input(name, value)
        self._ownership.begin_run(hold)
        for loop in self.loops:
            loop.reset()
        origin = self.restart_cycles()
        self.station.programme.reset()
        simulated = self.station.observer is not None
        run = self.station.journal.start_run(origin, self.plan.config_text, self.units, simulated)
        steering = {signal: inputs_steering(self.plan, signal) for signal in self.plan.schedule.references}
        details = {"action": "started", "held": dict(hold), "steering": steering}
        self.station.journal.event("run", user, f"Started the run {run.name}", **details)
        for warning in () if hold else self.warnings:
            self.station.journal.event("warning", SERVICE, warning)
        self._record_calibrations()
        self._enter(Mode.AUTOMATIC, origin)
        if recipe := recipe or self.plan.recipe:
            self.conductor.start(recipe, user, origin)
        return run

    def start_recipe(self, recipe: Recipe, user: str) -> None:
        """Start a run with it, or have it take over the run that is under way."""
        if self.run is None:
            self.start_run(user, recipe=recipe)
            return
        if self.conductor.is_active:
            raise Refused(f"another recipe is {self.conductor.status}; abort it first")
        self._require_automatic("a recipe")
        self.conductor.start(recipe, user, self.station.clock.now())

    def rejoin_run(self, name: str, started_ms: int, held: Mapping[str, float]) -> None:
        """Take up a run that was cut off, in safe mode."""
        self._ownership.held = dict(held)
        self.restart_cycles()
        simulated = self.station.observer is not None
        self.station.journal.rejoin_run(name, started_ms, self.plan.config_text, self.units, simulated)
        self._record_calibrations()

    def restart_cycles(self) -> float:
        """Have every loop run as soon as there are new readings, and return when that is."""
        origin = self.station.clock.now() + self.devices.lead
        for loop in self.loops:
            loop.restart(origin)
        for poller in self.devices.pollers:
            poller.ticker.realign(origin)
        return origin

    def end_run(self, user: str) -> None:
        run = self._require_run()
        if self.mode != Mode.SAFE:
            self._change_mode(Mode.SAFE, user)
        if self.conductor.is_active:
            self.conductor.abort(user)
        self.conductor.forget()
        for loop in self.loops:
            loop.revert_controller()
        self.station.journal.event("run", user, f"Ended the run {run.name}", action="ended")
        self.station.journal.end_run()
        self.station.programme.reset()

    def stop(self, user: str) -> None:
        """Write the safe values, and keep them until the mode is changed. Never refused."""
        self.stops += 1
        old = self.mode
        self._enter(Mode.SAFE, self.station.clock.now())
        self.station.journal.event("stop", user, "Stopped: all outputs to their safe values", old=old, new=self.mode)

    def set_mode(self, mode: Mode, user: str) -> None:
        if mode != Mode.SAFE:
            self._require_open()
            self._require_run()
        self._change_mode(mode, user)

    def set_input(self, name: str, value: float, user: str) -> None:
        """Set any input in manual mode, or one that no loop moves in automatic mode."""
        self._check_input(name, value)
        gate, inputs = self.station.gate, self.plan.actuation.inputs
        if gate.owners.get(name) != OPERATOR:
            raise Refused(f"{name} can only be set in manual mode, during a run")
        old = gate.samples([name])[name].value
        resting = [each for each in gate.companions(name) if gate.is_safe(each) and gate.owners[each] == OPERATOR]
        gate.request(OPERATOR, {each: self.held.get(each, inputs[each].initial) for each in resting} | {name: value})
        is_a_break = self.mode == Mode.MANUAL and self.conductor.is_active  # such as to prime a line during a batch
        if name in self.held and not is_a_break:
            self.held[name] = value
        message = f"Set {name} from {old:.4g} to {value:g} {inputs[name].unit}"
        self.station.journal.event("input", user, message, input=name, old=old, new=value)

    def start_transition(self, signal: str, target: float, duration_h: float, user: str) -> Transition:
        """Move a set point from where it is now, and end the schedule."""
        programme = self.station.programme
        transition = programme.propose(signal, target, duration_h, self.station.clock.now())
        self._require_free_hand("a transition")
        programme.take_over(signal, transition)
        message = f"Started a transition of {describe(signal, transition, self.units[f'setpoint.{signal}'])}"
        details = {"signal": signal, "old": transition.origin, "new": target, "duration_h": duration_h}
        self.station.journal.event("transition", user, message, **details)
        return transition

    def engage(self, loop: ControlLoop, user: str) -> None:
        """Put a loop back in charge that a recipe has turned off."""
        self._require_free_hand("putting a loop in charge")
        self._ownership.release(loop, user)

    def _change_mode(self, mode: Mode, user: str) -> None:
        old = self.mode
        if mode != old or mode == Mode.SAFE:
            self._enter(mode, self.station.clock.now())
        if mode != old:
            self.station.journal.event("mode", user, f"Changed the mode from {old} to {mode}", old=old, new=mode)

    def _enter(self, mode: Mode, moment: float) -> None:
        if mode != Mode.SAFE:
            self.station.alarms.report(RECOVERY_ALARM, "")
        self.station.programme.set_running(mode == Mode.AUTOMATIC, moment)
        self._ownership.enter(mode)

    def _record_calibrations(self) -> None:
        for signals in (self.plan.measurements, self.plan.actuation.outputs):
            for name, signal in signals.items():
                if stored := signal.stored_calibration:
                    message = f"{name} uses the calibration {stored['file']} of {stored['date'][:10]}"
                    self.station.journal.event("calibration", SERVICE, message, **{**stored, "signal": name})

    def _check_input(self, name: str, value: float) -> None:
        plan = look_up(name, self.plan.actuation.inputs, "input")
        if not plan.limits.low <= value <= plan.limits.high:
            raise Refused(f"{name} must be within its limits, {plan.limits.low:g} to {plan.limits.high:g} {plan.unit}")

    def _require_run(self) -> Run:
        if self.run is None:
            raise Refused("no run is under way; start one first")
        return self.run

    def _require_automatic(self, what: str) -> None:
        self._require_run()
        if self.mode != Mode.AUTOMATIC:
            raise Refused(f"{what} needs automatic mode, and the mode is {self.mode}")

    def _require_free_hand(self, what: str) -> None:
        self._require_automatic(what)
        if self.conductor.status == Status.RUNNING:
            raise Refused("a recipe is running; pause or abort it first")

    def require_idle(self) -> None:
        """Raise Refused unless the devices are free to be calibrated."""
        self._require_open()
        if self.run:
            raise Refused(f"the run {self.run.name} is under way; end it first")

    def _require_open(self) -> None:
        if self._closing:
            raise Refused("the service is shutting down")
        if self.busy:
            raise Refused(f"{self.busy}; try again in a moment")
        self.station.gate.require_no_trial()
