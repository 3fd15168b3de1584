"""One reactor: its tasks, its mode, and what an operator can ask of it."""

import asyncio
from collections.abc import AsyncIterator, Hashable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from enum import StrEnum
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from controller_service.analysis.stability.setups import stability_warnings
from controller_service.control.reference import Transition
from controller_service.core.background import in_background
from controller_service.core.failures import Refused
from controller_service.core.modes import OPERATOR
from controller_service.core.modes import Mode as Mode
from controller_service.core.signals import units_of
from controller_service.historian.records import Sink
from controller_service.runtime.alarms.states import Alarms
from controller_service.runtime.commands import Commands
from controller_service.runtime.io.devices import Devices
from controller_service.runtime.io.writer import Output
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.loops.modes import LoopModes
from controller_service.runtime.monitors.interlock_monitor import InterlockMonitor
from controller_service.runtime.monitors.limit_watch import LimitWatch
from controller_service.runtime.recipes.phase_executor import PhaseExecutor
from controller_service.runtime.recipes.sequencer import RecipeSequencer
from controller_service.runtime.run_log import SERVICE, Run, RunLog
from controller_service.runtime.safety.gate import SafetyGate
from controller_service.runtime.safety.inventory import Inventory
from controller_service.runtime.scanning.scan import Scan
from controller_service.runtime.scanning.tasks import control_tasks, device_tasks
from controller_service.runtime.setpoints import Setpoints
from controller_service.runtime.signal_table import Observer, SignalTable
from controller_service.runtime.station import Station
from controller_service.runtime.timing.clock import Clock, Timetable
from controller_service.settings.phases import Recipe
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.alarms import family_of
from controller_service.settings.sections.loops.planning import running_order
from drivers.contract import Context

RECOVERY_ALARM = "recovery"  # it lasts over restarts. It and its family end when the outputs are put to work
LEFT_RUNNING_ALARM = "recovery.left-running"  # but for this one, which is about other outputs
RUN_ENDED = "ended"  # its stage when a run that was under way has been ended, so that a new one may be started

_LARGE_STEP = 0.05  # of a pump's range


class Halt(StrEnum):
    """How a person brought about the safe values."""

    STOP = "stop"
    END = "end"  # of the run


class Kept(NamedTuple):
    mode: Mode  # before the service began to close
    may_resume: bool
    by_hand: Mapping[str, float]


class Reactor:
    """Outputs leave their safe values only during a run. A command that is refused raises a ValueError."""

    def __init__(
        self, plan: ReactorPlan, clock: Clock, sink: Sink, resources: dict[Hashable, Any], observer: Observer | None
    ) -> None:
        self.plan = plan
        self.warnings = stability_warnings(plan)  # about a run from the config's start
        self.unsafe_at_exit: Mapping[str, str] = {}  # the cause, for each output whose safe value was not confirmed
        self.devices = Devices(plan, clock, Context(clock, plan.name, resources))
        run_log = RunLog(plan.name, clock, sink)
        alarms = Alarms(clock, run_log, plan.alarms)
        gate = SafetyGate(plan.actuation, self.devices.writers, alarms, clock, plan.safeguards.flow_scales)
        inventory = Inventory(plan.safeguards, gate.outputs, clock, run_log)
        gate.on_result = self._take_result
        sensors, setpoints, self._timetable = self.devices.sensors, Setpoints(plan), Timetable(clock)
        signals = SignalTable(plan, clock, sensors, gate, setpoints, inventory, observer)
        self.units = units_of(signals.specs)
        station = self.station = Station(
            plan, clock, sensors, gate, setpoints, run_log, alarms, observer, inventory, signals
        )
        loops: dict[str, ControlLoop] = {}
        for name in running_order(plan.loops):
            loops[name] = ControlLoop(name, station, self._timetable.ticker(plan.loops[name].period), loops)
        self.loops = [loops[name] for name in sorted(plan.loops, key=lambda name: plan.loops[name].period)]
        self.modes = LoopModes(station, loops)
        executor = PhaseExecutor(station, loops, self.modes)
        self.sequencer = RecipeSequencer(station, self.modes, executor, partial(self.stop, SERVICE))
        self.commands = Commands(station, self.modes, self.sequencer, self._require_operable)
        self._limits = LimitWatch(station, lambda signal: self.mode == Mode.AUTOMATIC and self.modes.is_steered(signal))
        self._scan = Scan(station, self._timetable, list(loops.values()), self._limits, self.sequencer.advance)
        self.busy = ""  # what keeps a run from starting for a moment
        self.stops = 0  # so that a slow command can tell that it was overtaken by one
        self.halt: Halt | None = None
        self.interlock_monitor = InterlockMonitor(self.station)
        self.changed = asyncio.Event()  # set when a checkpoint should not wait for its turn
        self.kept: Kept | None = None
        self._closing = False
        self._noted = dict.fromkeys(plan.actuation.outputs, 0.0)  # when `changed` was last set for each output

    @property
    def mode(self) -> Mode:
        return self.modes.mode

    @property
    def manual_values(self) -> dict[str, float]:
        """What the inputs that no loop moves are set to in automatic mode."""
        return self.modes.manual_values

    @property
    def run(self) -> Run | None:
        return self.station.run_log.run

    @property
    def by_hand(self) -> dict[str, float]:
        """The inputs that the operator has set, whatever an interlock or a rate limit has made of them so far."""
        gate = self.station.gate
        targets = {name: gate.target(name) for name, owner in gate.owners.items() if owner == OPERATOR}
        return {name: value for name, value in targets.items() if value is not None}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        """Serve the devices and loops. However the block ends, the safe values are written."""
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.devices.close)
            await stack.enter_async_context(in_background(device_tasks(self.devices, self.station)))
            try:
                await self.devices.first_answers()
                origin = self.station.clock.now() + self.devices.lead
                for loop in self.loops:
                    loop.restart(origin)
                self.station.inventory.on_change = self.interlock_monitor.review
                self.interlock_monitor.review()
                self._timetable.realign(origin)
                period = self.interlock_monitor.period
                tasks = control_tasks(self._scan, self.loops, self._review_interlocks, period, self.station)
                await stack.enter_async_context(in_background(tasks))
                yield self
            finally:
                self.begin_closing()
                self.unsafe_at_exit = await self.devices.insist()
                if self.run and not self.kept:
                    self.end_run(SERVICE)

    def shut_down(self, *, by_hand: bool) -> None:
        """Begin closing on a signal. The run is left open, as after a crash, if the config or a recipe asks."""
        keeps_all = self.plan.recovery.on_shutdown == "keep" and not by_hand
        run, alarms = self.run, self.station.alarms
        if run and (keeps_all or self.sequencer.is_active):
            may_resume = keeps_all or (not by_hand and self.mode == Mode.AUTOMATIC)
            self.kept = Kept(self.mode, may_resume, self.by_hand)
            message = "The service shuts down, and keeps the run" + " for its recipe" * (not keeps_all)
            self.station.run_log.event("run", SERVICE, message, action="kept")
        if by_hand and self.kept:
            self.halt = self.halt or Halt.END
        elif by_hand:
            self._note_halt(Halt.END)
        elif run and self.mode != Mode.SAFE and self.kept:
            problem = f"The service was shut down. The run {run.name} has no feed or control until it is back"
            alarms.report(RECOVERY_ALARM, problem, "kept")
        elif run and self.mode != Mode.SAFE:
            problem = f"The service was shut down, which ended the run {run.name}. The culture has no feed or control"
            alarms.report(RECOVERY_ALARM, f'{problem}. To go on after a reboot, set on_shutdown = "keep"', RUN_ENDED)
        self.begin_closing()

    def begin_closing(self) -> None:
        """Send the safe values, and take no more commands that would move an output."""
        if not self._closing:
            self._closing = True
            self._change_mode(Mode.SAFE, SERVICE)

    def why_not_to_start(self) -> str:
        """Return why no run should be started unless a person does it, or nothing."""
        if self.halt == Halt.STOP:
            return "it was stopped"
        alarm = self.station.alarms.active.get(RECOVERY_ALARM)
        return alarm.message if alarm and alarm.stage != RUN_ENDED else ""

    def restore_halt(self, halt: Halt | None, stops: int) -> None:
        """Take up, after a restart, what a person last asked for."""
        self.halt, self.stops = halt, stops
        self.station.gate.assign({}, halted=halt is not None)

    def start_run(
        self, user: str, hold: Mapping[str, float] = MappingProxyType({}), recipe: Recipe | None = None
    ) -> Run:
        """Start in automatic mode. The inputs in `hold` stay at those values, with their loops in manual mode."""
        self._require_open()
        if self.run:
            raise Refused(f"the run {self.run.name} is under way; end it first")
        for name, value in hold.items():
            self.commands.check_input(name, value)
        for loop in self.loops:
            loop.reset()
        origin = self.restart_cycles()
        self.station.setpoints.reset()
        self.modes.begin_run(hold, origin)
        simulated = self.station.observer is not None
        run = self.station.run_log.start_run(origin, self.plan.config_text, self.units, simulated)
        moved = {name for loop in self.loops for name in loop.inputs}
        held = {name: hold.get(name) for name in self.modes.open_inputs() if name in moved or name in hold}
        steering = {signal: self.plan.inputs_steering(signal) for signal in self.plan.schedule.references}
        kinds = {name: spec.kind for name, spec in self.station.signals.specs.items()}
        roles = {name: output.role for name, output in self.plan.actuation.outputs.items()}
        details = {"action": "started", "held": held, "steering": steering, "kinds": kinds, "roles": roles}
        models = (self.plan.model, *(each.model for each in self.plan.models.values()))
        details["dilution_rates"] = sorted({each.culture_names.dilution_rate for each in models} & roles.keys())
        self.station.run_log.event("run", user, f"Started the run {run.name}", **details)
        for warning in () if hold else self.warnings:
            self.station.run_log.event("warning", SERVICE, warning)
        self._record_calibrations()
        self._enter(Mode.AUTOMATIC, origin)
        if recipe := recipe or self.plan.recipe:
            self.sequencer.start(recipe, user, origin)
        return run

    def start_recipe(self, recipe: Recipe, user: str) -> None:
        """Start a run with it, or have it take over the run that is under way."""
        if self.run is None:
            self.start_run(user, recipe=recipe)
            return
        if self.sequencer.is_active:
            raise Refused("another recipe is under way; abort it first")
        self.commands.require_automatic("a recipe")
        self.sequencer.start(recipe, user, self.station.clock.now())

    def rejoin_run(self, name: str, started_ms: int, modes: Mapping[str, Any]) -> None:
        """Take up a run that was cut off, in safe mode. `modes` is the state of its LoopModes."""
        self.modes.restore(modes)
        self._limits.forget()
        self.restart_cycles()
        simulated = self.station.observer is not None
        self.station.run_log.rejoin_run(name, started_ms, self.plan.config_text, self.units, simulated)
        self._record_calibrations()

    def restart_cycles(self) -> float:
        """Have every loop run as soon as there are new readings, and return when that is."""
        origin = self.station.clock.now() + self.devices.lead
        for loop in self.loops:
            loop.restart(origin)
        self._timetable.realign(origin)
        for poller in self.devices.pollers:
            poller.ticker.realign(origin)
        return origin

    def end_run(self, user: str) -> None:
        run = self._require_run()
        if user != SERVICE:
            self._note_halt(Halt.END)
        if self.mode != Mode.SAFE or user != SERVICE:
            self._change_mode(Mode.SAFE, user)
        if self.sequencer.is_active:
            self.sequencer.abort(user)
        self.sequencer.forget()
        for loop in self.loops:
            loop.revert_controller()
        self.station.run_log.event("run", user, f"Ended the run {run.name}", action="ended")
        self.station.run_log.end_run()
        self.station.setpoints.reset()
        self.modes.restore({"held": {}})
        self.kept = None

    def stop(self, user: str) -> None:
        """Write the safe values, and keep them until the mode is changed. Never refused."""
        if user == SERVICE:
            self.stops += 1
        else:
            self._note_halt(Halt.STOP)
        old = self.mode
        self._enter(Mode.SAFE, self.station.clock.now())
        self.station.run_log.event("stop", user, self.station.gate.stop_in_words(), old=old, new=self.mode)

    def set_mode(self, mode: Mode, user: str) -> None:
        if mode != Mode.SAFE:
            self._require_operable()
        elif user != SERVICE:
            self._note_halt(Halt.STOP)
        self._change_mode(mode, user)

    def set_input(self, name: str, value: float, user: str) -> None:
        self.commands.set_input(name, value, user)

    def note_switched_off(self, output: str, user: str) -> None:
        """Record that a pump which does not answer was switched off at the bench."""
        self.station.gate.note_switched_off(output)
        self.station.run_log.event("switched-off", user, f"Recorded that {output} is switched off", output=output)

    def start_transition(self, signal: str, target: float, duration_h: float, user: str) -> Transition:
        return self.commands.start_transition(signal, target, duration_h, user)

    def _change_mode(self, mode: Mode, user: str) -> None:
        old = self.mode
        if mode != old or mode == Mode.SAFE:
            self._enter(mode, self.station.clock.now())
        if mode != old:
            self.station.run_log.event("mode", user, f"Changed the mode from {old} to {mode}", old=old, new=mode)

    def _enter(self, mode: Mode, moment: float) -> None:
        if mode != Mode.SAFE:
            self.halt = None
            for alarm_id in [each for each in self.station.alarms.active if family_of(each) == RECOVERY_ALARM]:
                if alarm_id != LEFT_RUNNING_ALARM:
                    self.station.alarms.report(alarm_id, "")
        self.station.setpoints.set_running(mode == Mode.AUTOMATIC, moment)
        self.modes.enter(mode, halted=self._closing or self.halt is not None)
        self.changed.set()

    def _note_halt(self, halt: Halt) -> None:
        self.halt = halt
        self.stops += 1
        self.station.alarms.report(RECOVERY_ALARM, "")  # the safe values are now what a person wants
        if self.kept:  # it came while the service was closing
            self.kept = Kept(Mode.SAFE, False, {})

    def _take_result(self, output: Output) -> None:
        """After a crash, a silent pump is taken to do what the checkpoint says."""
        self.station.inventory.take_result(output)
        is_large = (
            abs(output.confirmed - self._noted[output.name]) > _LARGE_STEP * self.station.gate.highest[output.name]
        )
        if is_large and output.name in self.plan.safeguards.flow_scales:
            self._noted[output.name] = output.confirmed
            self.changed.set()

    def _review_interlocks(self) -> None:
        self.devices.notice_hangs()
        if not self._closing:  # its alarms would clear, although their causes outlast the process
            self.interlock_monitor.review()

    def _record_calibrations(self) -> None:
        for signals in (self.plan.measurements, self.plan.actuation.outputs):
            for name, signal in signals.items():
                if stored := signal.stored_calibration:
                    message = f"{name} uses the calibration {stored['file']} of {stored['date'][:10]}"
                    self.station.run_log.event("calibration", SERVICE, message, **{**stored, "signal": name})

    def _require_run(self) -> Run:
        if self.run is None:
            raise Refused("no run is under way; start one first")
        return self.run

    def _require_operable(self) -> None:
        self._require_open()
        self._require_run()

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
        self.station.gate.require_no_pump_test()
