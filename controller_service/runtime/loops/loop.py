"""One loop's cycle: take the means of its signals, estimate, decide, and ask for the inputs."""

import asyncio
import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

from controller_service.control.controller import Controller, Cycle, Decision, Optimiser
from controller_service.core.failures import explain
from controller_service.core.modes import LoopMode, Owner, Party
from controller_service.historian.records import Sample
from controller_service.runtime.loops.bumpless_transfer import Advice, BumplessTransfer
from controller_service.runtime.loops.estimator_runner import EstimatorRunner
from controller_service.runtime.loops.isolation import Isolated
from controller_service.runtime.loops.loop_inputs import LoopInputs
from controller_service.runtime.loops.loop_signals import LoopSignals
from controller_service.runtime.loops.relearning import Relearning
from controller_service.runtime.loops.saturation import SaturationWatch, errors_of
from controller_service.runtime.signal_table import UNKNOWN
from controller_service.runtime.station import Station
from controller_service.runtime.timing.clock import Ticker
from controller_service.runtime.timing.cycles import Cycles
from controller_service.runtime.timing.solver_thread import SolverThread
from controller_service.settings.phases import ControllerChoice
from controller_service.settings.sections.alarms import Priority

log = logging.getLogger(__name__)

_OUTER_PATIENCE = 0.25  # of its period, for which an inner loop waits for an outer one that is due with it


class ControlLoop:
    """A controller, an estimator or both. It estimates during a run, and steers while it `is_automatic`."""

    def __init__(self, name: str, station: Station, ticker: Ticker, loops: Mapping[str, "ControlLoop"]) -> None:
        """`loops` will hold all of the reactor's. The scan starts each cycle, on a tick of `ticker`."""
        plan = station.plan.loops[name]
        self.name = name
        self.inputs = tuple(plan.inputs)
        self.mode = plan.mode
        self.is_automatic = False  # whether its own mode and the reactor's both let it steer
        self.cycles = Cycles(station.clock, ticker)
        self.reached: Mapping[str, float] = {}  # its signals, while all its inputs are at a limit in a cascade
        self.completed_at = station.clock.now()
        self.transfer = BumplessTransfer(name, plan.controller, plan) if plan.controller else None
        self.estimator_runner = EstimatorRunner(name, plan.estimator, station) if plan.estimator else None
        self.controller_table = plan.controller_table
        self.unreported: set[str] = set()  # the signals of the config's controller that its stand-in lacks
        self._plan, self._station, self._loops = plan, station, loops
        self._inputs = LoopInputs(Owner(Party.LOOP, name), plan.inputs, station, loops)
        self._saturation = SaturationWatch(station.plan, name)
        self._relearning = Relearning(name, plan, self.estimator_runner, station)
        self._solver = SolverThread(name)
        self._configured = self.transfer
        self._signals = LoopSignals(station, plan.needs)
        self._reports = [plan.names.public(each) for each in plan.controller.signals] if plan.controller else []
        self._previous: float | None = None
        self._unmoved = dict(plan.initial)
        self._blocked: set[str] = set()  # the inputs that it could not move in the last cycle
        self._findings: dict[str, str] = {}
        self._diagnosing: BumplessTransfer | None = None  # a controller that was replaced while its findings stood
        self._unanswered = ""  # why the controller gave no advice in the last cycle
        self._was_stopped = False  # since it last steered
        self._has_reported = False  # until then, an alarm from before a restart is left as it is

    def reset(self) -> None:
        """Forget all that an earlier run has learned."""
        self._previous = None
        self._blocked = set()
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
    def follows_cascade(self) -> bool:
        """Whether it acts on the set point that an outer loop writes. While none does, that loop tracks it."""
        is_steering = self.is_automatic and self.transfer is not None and not self.transfer.has_fallen_back
        is_free = not self._blocked.issuperset(self.inputs) and self._inputs.are_confirmed()
        return self.mode is LoopMode.CASCADE and is_steering and is_free

    def state(self) -> dict[str, Any]:
        transfer, estimator_runner, clock = self.transfer, self.estimator_runner, self._station.clock
        return {
            "controller": transfer.isolated.state() if transfer else None,
            "estimator": estimator_runner.isolated.state() if estimator_runner else None,
            "blind": transfer.blind.state(clock.now(), clock.utc()) if transfer else {},
            "handover": transfer.offsets if transfer else {},
            "saturation": self._saturation.state(),
            "relearning": self._relearning.state(),
        } | ({} if transfer is self._configured else {"controller_table": self.controller_table})

    def restore(self, state: Mapping[str, Any]) -> None:
        if "controller_table" in state:
            self.change_controller(self._station.plan.choose_controller(self.name, state["controller_table"]))
        if self.transfer:
            self.transfer.isolated.restore(state["controller"])
            self.transfer.blind.restore(state.get("blind", {}), self._station.clock.utc())
            self.transfer.go_on_from(state.get("handover", {}), self._station.clock.now())
        if self.estimator_runner:
            self.estimator_runner.isolated.restore(state["estimator"])
        self._saturation.restore(state.get("saturation", {}))
        self._relearning.restore(state.get("relearning", {}))
        self._has_reported = self._was_stopped = False

    def restart(self, origin: float) -> None:
        """Begin a new grid, with no time gone by since the last cycle."""
        self._previous, self.completed_at = None, origin
        self.cycles.drop_waiting()
        if self._station.run_log.run is None:
            self._withdraw()

    def fail_safe(self) -> None:
        """Put its inputs in their safe state, since its cycle cannot run."""
        if self.is_automatic:
            self._inputs.make_safe(self.inputs)
            self.disengage()

    def disengage(self) -> None:
        self.reached = {}
        if self.transfer:
            self.transfer.disengage(self._station.clock.now())
        self._was_stopped = self._was_stopped or not self._station.gate.owners
        if self._has_reported:
            self._report(self._cannot_steer(self._unanswered), "waiting")

    async def run(self) -> None:
        try:
            await self.cycles.keep_running(self._try_cycle)
        finally:
            self._solver.close()
            for part in self._parts():
                part.close()

    async def _try_cycle(self, moment: float) -> None:
        alarms, clock = self._station.alarms, self._station.clock
        try:
            await self._cycle(moment)
        except Exception as error:  # the other loops and reactors carry on
            if f"cycle.{self.name}" not in alarms.active:
                log.debug("The loop '%s' failed", self.name, exc_info=True)
            alarms.report(f"cycle.{self.name}", f"The loop '{self.name}' failed ({explain(error)})")
            self.fail_safe()
        else:
            alarms.report(f"cycle.{self.name}", "")
            self.completed_at = clock.now()

    async def _cycle(self, moment: float) -> None:
        """While it awaits a solve or a plug-in, the run may end."""
        station, run = self._station, self._station.run_log.run
        elapsed_h = 0.0 if self._previous is None else (moment - self._previous) / 3600
        self._previous = moment
        self._signals.close_means()
        if run is None:
            self._fall_silent()
        else:
            await self._estimate(moment, elapsed_h)
            await self._wait_for_outer_loops(moment)
            if self.transfer and station.run_log.run is run:
                values = self._plan.names.seen(self._signals.good_values())
                applied, references = {**self._unmoved, **self._inputs.applied()}, dict(station.setpoints.references)
                cycle = Cycle(station.setpoints.time_h(moment), elapsed_h, values, applied, references)
                await self._control(self.transfer, cycle, moment)
        if station.run_log.run is run:
            faults = [fault for part in self._parts() for fault in part.faults.copy().values()] if run else ()
            station.alarms.report(f"plugin.{self.name}", ". ".join(faults))

    async def _estimate(self, moment: float, elapsed_h: float) -> None:
        measured = self._signals.read()
        rewind = self._relearning.look(self.transfer, self._signals.fresh(measured), elapsed_h)
        if self._plan.disturbances:  # each keeps its last good value
            values = self._signals.good_values()
            self._unmoved |= {name: values[each] for name, each in self._plan.disturbances.items() if each in values}
        if self.estimator_runner:
            await self.estimator_runner.step(moment, elapsed_h, measured, self._unmoved, rewind=rewind)
            if self.estimator_runner.failures == 1 and not self.estimator_runner.isolated.is_plug_in:
                self._relearning.doubt("its last step failed")  # the config's start may be far from the culture by now

    async def _wait_for_outer_loops(self, moment: float) -> None:
        outer = (self._loops[name].cycles for name in self._plan.outer_loops)
        if busy := [each.done for each in outer if each.is_busy_with(moment)]:
            await asyncio.wait(busy, timeout=_OUTER_PATIENCE * self._plan.period / self._station.clock.speed)

    def _parts(self) -> list[Isolated]:
        return [part.isolated for part in (self.transfer, self.estimator_runner) if part]

    def _fall_silent(self) -> None:
        """Withdraw the signals and clear the alarms of a run that is over."""
        self._withdraw()
        self._diagnosing, self._unanswered = None, ""
        self._saturation.restore({})
        self._report_findings(dict.fromkeys(self._findings, ""))
        self._report("")
        if self.estimator_runner:
            self.estimator_runner.fall_silent()

    def _withdraw(self) -> None:
        self._station.signals.publish(self._plan.signals, None, self._station.clock.now(), self._plan.period)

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
        controller = transfer.controller
        self.transfer, self.controller_table = transfer, table
        self._relearning.forget_controller()
        self._station.setpoints.controllers[self.name] = controller
        lacking = self._configured.controller.signals.keys() - controller.signals.keys()
        self.unreported = set(map(self._plan.names.public, lacking))
        needs = map(self._plan.names.public, (*controller.needs, *controller.uses))
        self._signals.take_needs(self._plan.needs.union(needs))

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

    async def _control(self, transfer: BumplessTransfer, cycle: Cycle, moment: float) -> None:
        """While it awaits, the operator may stop the run, move the inputs or change the controller."""
        station, run, outcome = self._station, self._station.run_log.run, None
        if isinstance(transfer.controller, Optimiser):
            outcome = await self._solve(transfer, cycle)
            if station.run_log.run is not run or self.transfer is not transfer:
                return
            cycle = cycle._replace(applied={**cycle.applied, **self._inputs.applied()})
        steers = self._can_steer(transfer) if self.is_automatic else False
        handovers = transfer.handovers
        advice = await transfer.consult(cycle, outcome, steers=steers, is_automatic=steers and not self._blocked)
        if station.run_log.run is not run or self.transfer is not transfer:
            return
        self._unanswered = advice.cause if advice.findings is None else ""
        if not steers:
            self._look_on(transfer, advice, cycle)
        elif self.is_automatic and transfer.handovers == handovers:
            self._act(transfer, advice, cycle, moment)
        self._report_findings(await self._standing_findings(advice, cycle))
        signals = self._plan.names.published(advice.decision.signals) if advice.decision else {}
        samples = {name: Sample(signals[name]) for name in self._reports if name in signals}
        samples |= dict.fromkeys(self.unreported, UNKNOWN)
        station.signals.publish(self._reports, samples, moment, self._plan.period)

    def _can_steer(self, transfer: BumplessTransfer) -> bool:
        """Return whether the interlocks and inner loops leave it any input."""
        blocked_before, self._blocked = self._blocked, self._inputs.blocked()
        all_blocked = self._blocked.issuperset(self.inputs)
        if all_blocked or blocked_before - self._blocked:
            transfer.disengage(self._station.clock.now())  # so that it takes over from what is applied
        return not all_blocked

    def _act(self, transfer: BumplessTransfer, advice: Advice, cycle: Cycle, moment: float) -> None:
        inputs, problem, stage = transfer.steer(advice, cycle, moment)
        if len(inputs) < len(self.inputs):
            self._inputs.make_safe([name for name in self.inputs if name not in inputs])
        if inputs:
            self._inputs.request({name: value for name, value in inputs.items() if name not in self._blocked})
        if self._plan.outer_loops and advice.decision:
            self._note_limits(transfer.controller, cycle, advice.decision)
        if self._was_stopped and self._saturation.problem:
            self._relearning.doubt("the loop was stopped while it was stuck at a limit")
        self._was_stopped = False
        if advice.decision and not advice.cause and (self._saturation.problem or not self._is_diagnosed()):
            self._saturation.review(transfer.controller, cycle, advice.decision, self._blocked)
        if problem and not self._inputs.are_confirmed():
            problem = problem.replace("went to its safe value", "was sent its safe value, and has not confirmed it")
        self._report(problem, stage)

    def _note_limits(self, controller: Controller, cycle: Cycle, decision: Decision) -> None:
        inputs = self._plan.inputs.items()
        is_free = any(each.limits.low < decision.inputs[name] < each.limits.high for name, each in inputs)
        missed = {} if is_free else errors_of(controller, cycle, decision)
        self.reached = {signal: setpoint + error for signal, (error, setpoint) in missed.items()}

    def _is_diagnosed(self) -> bool:
        """Whether the controller has raised an urgent alarm of its own, which says more than that it is stuck."""
        priority = self._station.alarms.priority
        return any(each and priority(f"{kind}.{self.name}") == Priority.HIGH for kind, each in self._findings.items())

    def _look_on(self, transfer: BumplessTransfer, advice: Advice, cycle: Cycle) -> None:
        self._saturation.look_on(transfer.controller, cycle, advice.decision)
        cause = (advice.cause or self._inputs.left_safe()) if self.is_automatic else self._unanswered
        self._report(self._cannot_steer(cause), "waiting")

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
