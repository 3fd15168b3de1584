"""One loop's cycle: condition, estimate, control, gate, record."""

import logging
import math
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

from controller_service.control.controller import Cycle, Optimiser
from controller_service.historian.records import Sample
from controller_service.runtime.clock import Ticker
from controller_service.runtime.duties import Duties
from controller_service.runtime.estimating import Estimating
from controller_service.runtime.failures import explain
from controller_service.runtime.journal import SERVICE, Published
from controller_service.runtime.lateness import Lateness
from controller_service.runtime.limit_watch import LimitWatch
from controller_service.runtime.sensors import Measured
from controller_service.runtime.solving import Solving
from controller_service.runtime.station import Station
from controller_service.runtime.steering import Steering
from controller_service.settings.controller_change import choose_controller
from controller_service.settings.controller_choice import ControllerChoice
from controller_service.settings.plan import LoopPlan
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
        self.steering = Steering(plan.controller, plan) if plan.controller else None
        self.estimating = Estimating(name, plan.estimator, station) if plan.estimator else None
        self.lateness = Lateness()
        self._limits = LimitWatch(station)
        self._solving = Solving(name)
        self.controller_table = plan.controller_table
        self.before_cycle: Callable[[float], None] = lambda moment: None
        self.unreported: set[str] = set()  # the signals of the config's controller that its stand-in lacks
        self._configured = self.steering
        self._plan = plan
        self._duties = duties
        self._station = station
        wanted = {*plan.needs, *duties.measurements}
        self._windows = {name: sensor.open_window() for name, sensor in station.sensors.items() if name in wanted}
        self._previous: float | None = None
        self._held: set[str] = set()  # the inputs that an interlock had in the last cycle
        self._findings: Mapping[str, str] = {}

    def reset(self) -> None:
        """Forget all that an earlier run has learned."""
        self._previous = None
        self._held = set()
        self._report_findings({})
        self.revert_controller()
        for part in (self.steering, self.estimating):
            if part:
                part.reset()

    def change_controller(self, choice: ControllerChoice) -> None:
        """Hand over without a bump. Under another tuning of the same law, what was learned is kept."""
        assert self.steering
        old, new = self.steering.controller, choice.controller
        if choice.table == self.controller_table:
            return
        # An optimiser's state is a plan, whose shape follows its settings.
        keeps_state = choice.table["type"] == self.controller_table["type"] and not isinstance(new, Optimiser)
        new.restore(old.state() if keeps_state else choice.fresh)
        self._use(self.steering.succeeded_by(new), choice.table)

    def revert_controller(self) -> None:
        """Go back to the config's."""
        if self._configured:
            self._use(self._configured, self._plan.controller_table)

    def inoculated(self, culture: Mapping[str, float]) -> None:
        """Estimate anew, from these states."""
        if self.estimating and (fresh := self._plan.build_estimator(culture)):
            self.estimating.reset(fresh.state())

    @property
    def in_charge(self) -> bool:
        return any(self._station.gate.owners.get(name) == self.owner for name in self.inputs)

    def state(self) -> dict[str, Any]:
        return {
            "controller": self.steering.controller.state() if self.steering else None,
            "estimator": self.estimating.estimator.state() if self.estimating else None,
        } | ({} if self.steering is self._configured else {"controller_table": self.controller_table})

    def restore(self, state: Mapping[str, Any]) -> None:
        if "controller_table" in state:
            self.change_controller(choose_controller(self._station.plan, self.name, state["controller_table"]))
        if self.steering:
            self.steering.controller.restore(state["controller"])
        if self.estimating:
            self.estimating.estimator.restore(state["estimator"])

    def restart(self, origin: float) -> None:
        """Begin a new grid, with no time gone by since the last cycle."""
        self._previous, self.completed_at = None, origin
        self.ticker.realign(origin)

    def disengage(self) -> None:
        if self.steering:
            self.steering.disengage()
        self._station.alarms.report(f"loop.{self.name}", "")

    async def run(self) -> None:
        with closing(self._solving):
            await self._keep_cycling()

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
                if self.in_charge:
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
        time_h = station.programme.time_h(moment)
        measured = {name: window.close() for name, window in self._windows.items()}
        samples = self._measurement_samples(measured)
        if station.journal.run and self.estimating:
            samples |= self.estimating.step(elapsed_h, measured)
        if station.journal.run and (steering := self.steering):  # it may be replaced during the solve
            values = {name: each.value for name, each in measured.items() if each.quality == Quality.GOOD}
            applied = station.plan.initial | station.gate.applied
            cycle = Cycle(time_h, elapsed_h, values | station.estimates, applied, station.programme.references)
            run, outcome = station.journal.run, await self._solve(steering, cycle)
            if station.journal.run is not run:
                return  # it ended during the solve
            if outcome is not None:  # the operator may have moved the inputs meanwhile
                cycle = cycle._replace(applied=applied | station.gate.applied)
            signals = self._control(steering, cycle, moment, outcome)
            samples |= {name: Sample(value) for name, value in signals.items() if name in station.plan.units}
            samples |= dict.fromkeys(self.unreported, Sample(math.nan, Quality.STALE))
            self._report_findings(steering.controller.diagnose(cycle, self.in_charge and not self._held))
        elif self._findings:
            self._report_findings({})
        for signal in self._duties.setpoints:
            samples[f"setpoint.{signal}"] = Sample(station.programme.references[signal].at(time_h)[0])
        if self._duties.housekeeping:
            samples |= self._keep_house(time_h)
        samples |= station.gate.samples(self._duties.inputs)
        station.journal.publish(self.name, Published(samples, moment, self.ticker.period))
        self._limits.check(samples, time_h)

    def _report_findings(self, findings: Mapping[str, str]) -> None:
        for kind in {**self._findings, **findings}:
            self._station.alarms.report(f"{kind}.{self.name}", findings.get(kind, ""))
        self._findings = findings

    def _use(self, steering: Steering, table: Mapping[str, Any]) -> None:
        assert self._configured
        controller, sensors = steering.controller, self._station.sensors
        self.steering, self.controller_table = steering, table
        self._station.programme.controllers[self.name] = controller
        self.unreported = self._configured.controller.signals.keys() - controller.signals.keys()
        for name in {*controller.needs, *controller.uses} & sensors.keys() - self._windows.keys():
            self._windows[name] = sensors[name].open_window()

    async def _solve(self, steering: Steering, cycle: Cycle) -> object:
        """Return None for a controller that has nothing to solve."""
        controller = steering.controller
        if not isinstance(controller, Optimiser) or not self.in_charge:
            return None
        if not all(name in cycle.values for name in controller.needs):
            return None
        return await self._solving.outcome(controller.pose(steering.without_offsets(cycle)), controller.deadline)

    def _control(self, steering: Steering, cycle: Cycle, moment: float, outcome: object) -> Mapping[str, float]:
        if not self.in_charge:
            return steering.watch(cycle)
        gate = self._station.gate
        held_before, self._held = self._held, {name for name in self.inputs if gate.is_held(name)}
        gate.rest_until_asked(self._held)
        if self._held.issuperset(self.inputs):
            self.disengage()
            return steering.watch(cycle)
        if held_before - self._held:
            steering.disengage()  # so that it takes over from what is applied
        inputs, signals, problem = steering.steer(cycle, moment, outcome)
        if inputs is None:
            gate.make_safe([name for name in self.inputs if not gate.is_safe(name)])
        else:
            gate.request(self.owner, {name: value for name, value in inputs.items() if name not in self._held})
        self._station.alarms.report(f"loop.{self.name}", problem)
        return signals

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
        problem = station.journal.sink.problem
        station.alarms.report("historian", problem and f"The historian cannot write: {problem}")
        if station.journal.run:
            for step in station.programme.steps_begun(time_h):
                station.journal.event("schedule", SERVICE, f"Schedule {step}")
        observed = station.observer.values() if station.observer else {}
        return {name: Sample(value) for name, value in {**station.inventory.signals(), **observed}.items()}
