"""One loop's cycle: condition, estimate, control, gate, record."""

import logging
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from controller_service.control.controller import Cycle, Optimiser
from controller_service.core.failures import explain
from controller_service.historian.records import Sample
from controller_service.runtime.alarms.limit_watch import LimitWatch
from controller_service.runtime.io.sensors import Measured
from controller_service.runtime.loops.bumpless_transfer import Advice, BumplessTransfer
from controller_service.runtime.loops.duties import Duties
from controller_service.runtime.loops.estimator_runner import EstimatorRunner
from controller_service.runtime.loops.isolation import Isolated
from controller_service.runtime.loops.relearning import Relearning
from controller_service.runtime.loops.saturation import SaturationWatch
from controller_service.runtime.loops.solver_thread import SolverThread
from controller_service.runtime.run_log import SERVICE, Published
from controller_service.runtime.station import Station
from controller_service.runtime.timing.clock import Ticker
from controller_service.runtime.timing.lateness import Lateness
from controller_service.settings.plan import LoopPlan
from controller_service.settings.recipes.controller_choice import ControllerChoice
from controller_service.settings.sections.alarms import Priority
from controller_service.settings.sections.controller_change import choose_controller
from drivers.contract import Quality

log = logging.getLogger(__name__)


class ControlLoop:
    """It measures all the time, estimates during a run, and steers while it owns its inputs."""

    def __init__(self, name: str, plan: LoopPlan, duties: Duties, station: Station) -> None:
        self.name = name
        self.owner = f"the loop '{name}'"
        self.inputs = plan.controller.inputs if plan.controller else ()
        self.ticker = Ticker(station.clock, plan.period)
        self.completed_at = station.clock.now()
        self.transfer = (
            BumplessTransfer(name, plan.controller, plan, station.plan.actuation.inputs) if plan.controller else None
        )
        self.estimator_runner = EstimatorRunner(name, plan.estimator, station) if plan.estimator else None
        self.lateness = Lateness()
        self._limits = LimitWatch(station)
        self._saturation = SaturationWatch(station.plan, name)
        self._relearning = Relearning(name, plan, self.estimator_runner, station)
        self._solver = SolverThread(name)
        self.controller_table = plan.controller_table
        self.before_cycle: Callable[[float], None] = lambda moment: None
        self.unreported: set[str] = set()  # the signals of the config's controller that its stand-in lacks
        self._configured = self.transfer
        self._plan = plan
        self._unmoved = dict(plan.initial)
        self._duties = duties
        self._station = station
        wanted = {*plan.needs, *duties.measurements}
        self._windows = {name: sensor.open_window() for name, sensor in station.sensors.items() if name in wanted}
        self._previous: float | None = None
        self._held: set[str] = set()  # the inputs that an interlock had in the last cycle
        self._findings: dict[str, str] = {}
        self._diagnosing: BumplessTransfer | None = None  # a controller that was replaced while its findings stood
        self._unanswered = ""  # why the controller gave no advice in the last cycle
        self._was_stopped = False  # since it last steered
        self._has_reported = False  # until then, an alarm from before a restart is left as it is

    def reset(self) -> None:
        """Forget all that an earlier run has learned."""
        self._previous = None
        self._held = set()
        self._unmoved = dict(self._plan.initial)
        self._fall_silent()
        self._relearning.reset()
        self.revert_controller()
        for part in (self.transfer, self.estimator_runner):
            if part:
                part.reset()

    def change_controller(self, choice: ControllerChoice) -> None:
        """Hand over without a bump. Under another tuning of the same law, what was learned is kept."""
        assert self.transfer
        old, new = self.transfer, choice.controller
        if choice.table == self.controller_table:
            return
        # An optimiser's state is a plan, whose shape follows its settings.
        keeps_state = choice.table["type"] == self.controller_table["type"] and not isinstance(new, Optimiser)
        successor = old.succeeded_by(new)
        successor.isolated.restore(old.isolated.state() if keeps_state else choice.fresh)
        if not keeps_state and any(self._findings.values()):
            self._diagnosing = self._diagnosing or old
        self._use(successor, choice.table)

    def revert_controller(self) -> None:
        """Go back to the config's."""
        if self._configured:
            self._use(self._configured, self._plan.controller_table)

    def inoculated(self, culture: Mapping[str, float]) -> None:
        """Estimate anew, from these states."""
        self._relearning.reset()
        if self.estimator_runner and (fresh := self._plan.build_estimator(culture)):
            self.estimator_runner.reset(self.estimator_runner.isolated.ask("state", fresh.state))

    @property
    def is_automatic(self) -> bool:
        return any(self._station.gate.owners.get(name) == self.owner for name in self.inputs)

    def state(self) -> dict[str, Any]:
        transfer, estimator_runner, clock = self.transfer, self.estimator_runner, self._station.clock
        return {
            "controller": transfer.isolated.state() if transfer else None,
            "estimator": estimator_runner.isolated.state() if estimator_runner else None,
            "blind": transfer.blind.state(clock.now(), clock.utc()) if transfer else {},
            "saturation": self._saturation.state(),
            "relearning": self._relearning.state(),
        } | ({} if transfer is self._configured else {"controller_table": self.controller_table})

    def restore(self, state: Mapping[str, Any]) -> None:
        if "controller_table" in state:
            self.change_controller(choose_controller(self._station.plan, self.name, state["controller_table"]))
        if self.transfer:
            self.transfer.isolated.restore(state["controller"])
            self.transfer.blind.restore(state.get("blind", {}), self._station.clock.utc())
        if self.estimator_runner:
            self.estimator_runner.isolated.restore(state["estimator"])
        self._saturation.restore(state.get("saturation", {}))
        self._relearning.restore(state.get("relearning", {}))
        self._limits.forget()
        self._has_reported = self._was_stopped = False

    def restart(self, origin: float) -> None:
        """Begin a new grid, with no time gone by since the last cycle."""
        self._previous, self.completed_at = None, origin
        self.ticker.realign(origin)

    def disengage(self) -> None:
        if self.transfer:
            self.transfer.disengage(self._station.clock.now())
        self._was_stopped = self._was_stopped or not self._station.gate.owners
        if self._has_reported:
            self._report(self._cannot_steer(self._unanswered), "waiting")

    async def run(self) -> None:
        try:
            await self._keep_cycling()
        finally:
            self._solver.close()
            for part in self._parts():
                part.close()

    async def _keep_cycling(self) -> None:
        alarms = self._station.alarms
        while True:
            moment = await self.ticker.wait()
            self.lateness.add(self.ticker.lateness / self._station.clock.speed)
            try:
                await self._cycle(moment)
            except Exception as error:  # the other loops and reactors carry on
                if f"cycle.{self.name}" not in alarms.active:
                    log.debug("The loop '%s' failed", self.name, exc_info=True)
                alarms.report(f"cycle.{self.name}", f"The loop '{self.name}' failed ({explain(error)})")
                if self.is_automatic:
                    self._station.gate.make_safe(self.inputs)
                    self.disengage()
            else:
                alarms.report(f"cycle.{self.name}", "")
                self.completed_at = self._station.clock.now()

    async def _cycle(self, moment: float) -> None:
        station = self._station
        elapsed_h = 0.0 if self._previous is None else (moment - self._previous) / 3600
        self._previous = moment
        self.before_cycle(moment)
        time_h = station.setpoints.time_h(moment)
        measured = {name: window.close() for name, window in self._windows.items()}
        samples = self._measurement_samples(measured)
        if run := station.run_log.run:
            fresh = {name: each.value for name, each in measured.items() if each.fresh}
            rewind = self._relearning.look(self.transfer, fresh, elapsed_h)
            values = {name: each.value for name, each in measured.items() if each.quality == Quality.GOOD}
            for name, source in self._plan.disturbances.items():  # each keeps its last good value
                self._unmoved[name] = values.get(source, station.estimates.get(source, self._unmoved[name]))
            if self.estimator_runner:
                samples |= await self.estimator_runner.step(elapsed_h, measured, self._unmoved, rewind=rewind)
            if self.transfer and station.run_log.run is run:
                applied, references = self._unmoved | station.gate.applied, dict(station.setpoints.references)
                cycle = Cycle(time_h, elapsed_h, self._plan.names.seen(values | station.estimates), applied, references)
                samples |= await self._control(self.transfer, cycle, moment)
            if station.run_log.run is not run:
                return  # it ended during a solve, or a plug-in's step
        else:
            self._fall_silent()
        faults = [fault for part in self._parts() for fault in part.faults.copy().values()] if run else ()
        station.alarms.report(f"plugin.{self.name}", ". ".join(faults))
        for signal in self._duties.setpoints:
            samples[f"setpoint.{signal}"] = Sample(station.setpoints.references[signal].at(time_h)[0])
        if self._duties.housekeeping:
            samples |= self._keep_house(time_h)
        samples |= station.gate.samples(self._duties.inputs)
        station.run_log.publish(self.name, Published(samples, moment, self.ticker.period))
        self._limits.check(samples, time_h)

    def _parts(self) -> list[Isolated]:
        return [part.isolated for part in (self.transfer, self.estimator_runner) if part]

    def _fall_silent(self) -> None:
        """Clear the alarms of a run that is over."""
        self._diagnosing, self._unanswered = None, ""
        self._saturation.restore({})
        self._report_findings(dict.fromkeys(self._findings, ""))
        self._report("")
        if self.estimator_runner:
            self.estimator_runner.fall_silent()

    def _report(self, problem: str, stage: str = "") -> None:
        """A fallback outranks an input that is stuck."""
        if not problem:
            problem, stage = self._saturation.problem, "stuck"
        self._station.alarms.report(f"loop.{self.name}", problem, stage)
        self._has_reported = True

    def _report_findings(self, findings: Mapping[str, str]) -> None:
        self._findings |= findings
        for kind, message in self._findings.items():
            self._station.alarms.report(f"{kind}.{self.name}", message)

    def _use(self, transfer: BumplessTransfer, table: Mapping[str, Any]) -> None:
        assert self._configured
        controller, sensors = transfer.controller, self._station.sensors
        self.transfer, self.controller_table = transfer, table
        self._relearning.forget_controller()
        self._station.setpoints.controllers[self.name] = controller
        lacking = self._configured.controller.signals.keys() - controller.signals.keys()
        self.unreported = set(map(self._plan.names.public, lacking))
        for name in {*controller.needs, *controller.uses} & sensors.keys() - self._windows.keys():
            self._windows[name] = sensors[name].open_window()

    async def _solve(self, transfer: BumplessTransfer, cycle: Cycle) -> object:
        """Return None if there is nothing to solve."""
        controller, isolated = transfer.controller, transfer.isolated
        assert isinstance(controller, Optimiser)
        if not self.is_automatic or not all(name in cycle.values for name in controller.needs):
            return None
        solve = await isolated.call(partial(controller.pose, transfer.without_offsets(cycle)))
        if isinstance(solve, Exception):
            return solve
        return await self._solver.outcome(solve, controller.deadline, daemon=isolated.is_plug_in)

    async def _control(self, transfer: BumplessTransfer, cycle: Cycle, moment: float) -> dict[str, Sample]:
        """While it awaits, the operator may stop the run, move the inputs or change the controller."""
        station, run, outcome = self._station, self._station.run_log.run, None
        if isinstance(transfer.controller, Optimiser):
            outcome = await self._solve(transfer, cycle)
            if station.run_log.run is not run or self.transfer is not transfer:
                return {}
            cycle = cycle._replace(applied={**cycle.applied, **station.gate.applied})
        steers = self._note_holds(transfer) if self.is_automatic else False
        handovers = transfer.handovers
        advice = await transfer.consult(cycle, outcome, steers=steers, is_automatic=steers and not self._held)
        if station.run_log.run is not run or self.transfer is not transfer:
            return {}
        self._unanswered = advice.cause if advice.findings is None else ""
        if not steers:
            self._look_on(transfer, advice, cycle)
        elif self.is_automatic and transfer.handovers == handovers:
            self._act(transfer, advice, cycle, moment)
        self._report_findings(await self._standing_findings(advice, cycle))
        signals = self._plan.names.published(advice.decision.signals) if advice.decision else {}
        samples = {name: Sample(value) for name, value in signals.items() if name in station.plan.units}
        return samples | dict.fromkeys(self.unreported, Sample(math.nan, Quality.STALE))

    def _note_holds(self, transfer: BumplessTransfer) -> bool:
        """Return whether the interlocks leave it any input."""
        gate = self._station.gate
        held_before, self._held = self._held, {name for name in self.inputs if gate.is_held(name)}
        gate.rest_until_asked(self._held)
        all_held = self._held.issuperset(self.inputs)
        if all_held or held_before - self._held:
            transfer.disengage(self._station.clock.now())  # so that it takes over from what is applied
        return not all_held

    def _act(self, transfer: BumplessTransfer, advice: Advice, cycle: Cycle, moment: float) -> None:
        gate = self._station.gate
        inputs, problem, stage = transfer.steer(advice, cycle, moment)
        if len(inputs) < len(self.inputs):
            gate.make_safe([name for name in self.inputs if not (name in inputs or gate.is_safe(name))])
        if inputs:
            gate.request(self.owner, {name: value for name, value in inputs.items() if name not in self._held})
        if self._was_stopped and self._saturation.problem:
            self._relearning.doubt("the loop was stopped while it was stuck at a limit")
        self._was_stopped = False
        if advice.decision and not advice.cause and (self._saturation.problem or not self._is_diagnosed()):
            self._saturation.review(transfer.controller, cycle, advice.decision, self._held)
        if problem and any(each.quality != Quality.GOOD for each in gate.samples(self.inputs).values()):
            problem = problem.replace("went to its safe value", "was sent its safe value, and has not confirmed it")
        self._report(problem, stage)

    def _is_diagnosed(self) -> bool:
        """Whether the controller has raised an urgent alarm of its own, which says more than that it is stuck."""
        priority = self._station.alarms.priority
        return any(each and priority(f"{kind}.{self.name}") == Priority.HIGH for kind, each in self._findings.items())

    def _look_on(self, transfer: BumplessTransfer, advice: Advice, cycle: Cycle) -> None:
        self._saturation.look_on(transfer.controller, cycle, advice.decision)
        self._report(self._cannot_steer(advice.cause if self.is_automatic else self._unanswered), "waiting")

    def _cannot_steer(self, cause: str) -> str:
        return cause and f"The loop '{self.name}' cannot steer {' and '.join(self.inputs)}: {cause}"

    async def _standing_findings(self, advice: Advice, cycle: Cycle) -> Mapping[str, str]:
        """A controller that was replaced goes on watching what it had found, until that is gone."""
        findings = advice.findings or {}
        if not (replaced := self._diagnosing):
            return findings
        earlier = (await replaced.consult(cycle, None, steers=False, is_automatic=False)).findings or {}
        if not any(earlier.values()):
            self._diagnosing = None
        return {**earlier, **{kind: each for kind, each in findings.items() if each or kind not in earlier}}

    def _measurement_samples(self, measured: Mapping[str, Measured]) -> dict[str, Sample]:
        samples = {}
        for name in self._duties.measurements:
            sensor, (value, raw, quality, _) = self._station.sensors[name], measured[name]
            samples[name] = Sample(value, quality)
            if sensor.plan.raw_name:
                samples[sensor.plan.raw_name] = Sample(raw, quality)
            problem = f"{name} cannot be read from {sensor.plan.device}: {sensor.reason}" if sensor.lost else ""
            self._station.alarms.report(f"sensor.{name}", problem)
        return samples

    def _keep_house(self, time_h: float) -> dict[str, Sample]:
        station = self._station
        station.gate.advance()
        problem = station.run_log.sink.problem
        stage = "has a problem" if getattr(station.run_log.sink, "is_storing", False) else "cannot write"
        station.alarms.report("historian", problem and f"The historian {stage}: {problem}", stage)
        if station.run_log.run:
            for step in station.setpoints.steps_begun(time_h):
                station.run_log.event("schedule", SERVICE, f"Schedule {step}")
        observed = station.observer.values() if station.observer else {}
        return {name: Sample(value) for name, value in {**station.inventory.signals(), **observed}.items()}
