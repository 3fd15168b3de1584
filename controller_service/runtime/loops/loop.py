"""One loop's cycle: take the means of its signals, estimate, decide, and ask for the inputs."""

import asyncio
import logging
import math
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from controller_service.control.controller import Controller, Cycle, Decision, Optimiser
from controller_service.core.failures import explain
from controller_service.core.modes import LoopMode, Owner, Party
from controller_service.core.signals import Kind
from controller_service.historian.records import Sample
from controller_service.runtime.io.sensors import Means, Measured, as_samples
from controller_service.runtime.loops.bumpless_transfer import Advice, BumplessTransfer
from controller_service.runtime.loops.estimator_runner import EstimatorRunner
from controller_service.runtime.loops.isolation import Isolated
from controller_service.runtime.loops.loop_inputs import LoopInputs
from controller_service.runtime.loops.relearning import Relearning
from controller_service.runtime.loops.saturation import SaturationWatch, errors_of
from controller_service.runtime.signal_table import UNKNOWN
from controller_service.runtime.station import Station
from controller_service.runtime.timing.clock import Ticker
from controller_service.runtime.timing.lateness import Lateness
from controller_service.runtime.timing.solver_thread import SolverThread
from controller_service.settings.phases import ControllerChoice
from controller_service.settings.sections.alarms import Priority
from drivers.contract import Quality

log = logging.getLogger(__name__)


_TIE = 1e-6  # s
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
        self.ticker = ticker
        self.completed_at = station.clock.now()
        self.cycle: asyncio.Future[None] = asyncio.get_running_loop().create_future()  # the one under way, or the last
        self.cycle.set_result(None)
        self.transfer = BumplessTransfer(name, plan.controller, plan) if plan.controller else None
        self.estimator_runner = EstimatorRunner(name, plan.estimator, station) if plan.estimator else None
        self.lateness = Lateness()
        self.controller_table = plan.controller_table
        self.unreported: set[str] = set()  # the signals of the config's controller that its stand-in lacks
        self._plan, self._station, self._loops = plan, station, loops
        self._inputs = LoopInputs(Owner(Party.LOOP, name), plan.inputs, station, self)
        self._saturation = SaturationWatch(station.plan, name)
        self._relearning = Relearning(name, plan, self.estimator_runner, station)
        self._solver = SolverThread(name)
        self._configured = self.transfer
        self._means = Means(station.sensors)
        self._reports = [plan.names.public(each) for each in plan.controller.signals] if plan.controller else []
        self._take_needs(plan.needs)
        self._started = asyncio.Event()
        self._due: float | None = None  # the moment of a cycle that has not begun yet
        self._moment = -math.inf  # of the latest that was started
        self._skipped = 0
        self._previous: float | None = None
        self._unmoved = dict(plan.initial)
        self._blocked: set[str] = set()  # the inputs that it could not move in the last cycle
        self._reached: Mapping[str, float] = {}  # its signals, while all its inputs are at a limit in a cascade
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
    def is_busy(self) -> bool:
        return not self.cycle.done()

    @property
    def overruns(self) -> int:
        """The cycles that were left out, because the one before was not done or the PC was busy."""
        return self.ticker.overruns + self._skipped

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
        self._previous, self._due, self.completed_at = None, None, origin
        if self._station.run_log.run is None:
            self._fall_silent()

    def start_cycle(self, moment: float) -> None:
        """Have its task run a cycle, as soon as it is free."""
        self._skipped += self._due is not None
        self._due = self._moment = moment
        if not self.is_busy:
            self.cycle = asyncio.get_running_loop().create_future()
        self._started.set()

    def fail_safe(self) -> None:
        """Put its inputs in their safe state, since its cycle cannot run."""
        if self.is_automatic:
            self._inputs.make_safe(self.inputs)
            self.disengage()

    def disengage(self) -> None:
        self._reached = {}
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
        while True:
            await self._started.wait()
            self._started.clear()
            moment, self._due = self._due, None
            try:
                if moment is not None:
                    await self._try_cycle(moment)
            finally:
                if self._due is None and self.is_busy:
                    self.cycle.set_result(None)

    async def _try_cycle(self, moment: float) -> None:
        alarms, clock = self._station.alarms, self._station.clock
        self.lateness.add(max(0.0, clock.now() - moment) / clock.speed)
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
        self._previous, measured = moment, self._means.close()
        if run is None:
            self._fall_silent()
        else:
            await self._estimate(moment, elapsed_h, self._with_other_signals(measured))
            await self._wait_for_outer_loops(moment)
            if self.transfer and station.run_log.run is run:
                values = self._plan.names.seen(self._good_values(self._with_other_signals(measured)))
                applied, references = {**self._unmoved, **self._inputs.applied()}, dict(station.setpoints.references)
                cycle = Cycle(station.setpoints.time_h(moment), elapsed_h, values, applied, references)
                await self._control(self.transfer, cycle, moment)
        if station.run_log.run is run:
            faults = [fault for part in self._parts() for fault in part.faults.copy().values()] if run else ()
            station.alarms.report(f"plugin.{self.name}", ". ".join(faults))

    async def _estimate(self, moment: float, elapsed_h: float, measured: Mapping[str, Measured]) -> None:
        fresh = {name: measured[name].value for name in self._watched if measured[name].fresh}
        rewind = self._relearning.look(self.transfer, fresh, elapsed_h)
        if self._plan.disturbances:  # each keeps its last good value
            values = self._good_values(measured)
            self._unmoved |= {name: values[each] for name, each in self._plan.disturbances.items() if each in values}
        if self.estimator_runner:
            await self.estimator_runner.step(moment, elapsed_h, measured, self._unmoved, rewind=rewind)

    def _take_needs(self, needs: Collection[str]) -> None:
        """Every measurement and estimate is given to it. Any other signal is only if it names it."""
        kinds = {name: spec.kind for name, spec in self._station.plan.signals.items() if name in needs}
        self._watched = [name for name, kind in kinds.items() if kind in (Kind.MEASUREMENT, Kind.CALCULATED)]
        self._others = [name for name, kind in kinds.items() if kind not in (Kind.MEASUREMENT, Kind.RAW, Kind.ESTIMATE)]

    def _with_other_signals(self, measured: dict[str, Measured]) -> dict[str, Measured]:
        """A formula is worked out from this loop's own means, and is fresh if any of them is."""
        if not self._others:
            return measured
        signals, samples, others = self._station.signals, as_samples(measured), {}
        for name in self._others:
            value, quality = signals.given(name, samples)
            news = [measured[source].fresh for source in self._station.plan.sources_of(name) if source in measured]
            others[name] = Measured(value, value, quality, quality is Quality.GOOD and (any(news) or not news))
        return measured | others

    def _good_values(self, measured: Mapping[str, Measured]) -> dict[str, Any]:
        good = {name: each.value for name, each in measured.items() if each.quality is Quality.GOOD}
        return good | self._station.signals.estimates()

    async def _wait_for_outer_loops(self, moment: float) -> None:
        outer = (self._loops[name] for name in self._plan.outer_loops)
        if busy := [loop.cycle for loop in outer if loop.is_busy and abs(loop._moment - moment) < _TIE]:
            await asyncio.wait(busy, timeout=_OUTER_PATIENCE * self.ticker.period / self._station.clock.speed)

    def is_followed(self, signal: str) -> bool:
        """Return whether an inner loop acts on a set point that this one writes. If none does, this one tracks it."""
        return bool(self._inner_loops(signal))

    def reached(self, signal: str) -> float | None:
        values = [inner._reached.get(signal) for inner in self._inner_loops(signal)]
        return values[0] if values and None not in values else None

    def _inner_loops(self, signal: str) -> list["ControlLoop"]:
        return [
            inner
            for inner in map(self._loops.__getitem__, self._station.setpoints.followers(signal))
            if inner.is_automatic
            and inner.mode is LoopMode.CASCADE
            and not (inner.transfer and inner.transfer.has_fallen_back)
            and not inner._blocked.issuperset(inner.inputs)
            and inner._inputs.are_confirmed()
        ]

    def _parts(self) -> list[Isolated]:
        return [part.isolated for part in (self.transfer, self.estimator_runner) if part]

    def _fall_silent(self) -> None:
        """Withdraw the signals and clear the alarms of a run that is over."""
        self._station.signals.publish(self._reports, None, self._station.clock.now(), self.ticker.period)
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
        controller = transfer.controller
        self.transfer, self.controller_table = transfer, table
        self._relearning.forget_controller()
        self._station.setpoints.controllers[self.name] = controller
        lacking = self._configured.controller.signals.keys() - controller.signals.keys()
        self.unreported = set(map(self._plan.names.public, lacking))
        self._take_needs(self._plan.needs.union(map(self._plan.names.public, (*controller.needs, *controller.uses))))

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
        station.signals.publish(self._reports, samples, moment, self.ticker.period)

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
        self._reached = {signal: setpoint + error for signal, (error, setpoint) in missed.items()}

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
