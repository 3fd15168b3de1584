"""A reactor ready to run: checked, and in plain floats."""

import json
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from controller_service.core.estimates import key_estimates, variable_of
from controller_service.core.key_errors import at_key, look_up
from controller_service.core.signals import SETPOINT, SignalSpec, setpoint_in, units_of
from controller_service.settings.phases import ControllerChoice, Recipe
from controller_service.settings.sections.actuation.plan import Actuation
from controller_service.settings.sections.alarms import AlarmPlan, NotificationTable
from controller_service.settings.sections.calculated import Calculated
from controller_service.settings.sections.casy import CasyTable
from controller_service.settings.sections.devices import DevicePlan
from controller_service.settings.sections.loops.plan import LoopPlan, followers, unprefixed
from controller_service.settings.sections.measurements import MeasurementPlan
from controller_service.settings.sections.model import ModelPlan, model_title
from controller_service.settings.sections.recovery import RecoveryTable
from controller_service.settings.sections.safeguards import Safeguards
from controller_service.settings.sections.schedule import Schedule, followed_as
from controller_service.settings.sections.simulation.plant import SimulationPlan
from controller_service.settings.sections.simulation.score import Score
from process_models.model import Model
from process_models.side_by_side import side_by_side
from process_models.uncertainty import Uncertainty

_LONGEST_SCAN = 10.0  # s


@dataclass(frozen=True)
class ReactorPlan:
    """Its controllers and estimators have state, so a plan serves one reactor at a time."""

    name: str
    description: str
    config_text: str
    folder: Path | None  # that the config's paths count from
    model: Model  # the first of `models`, as are the next three
    parameters: Mapping[str, float]
    initial: dict[str, float]  # start values of the states that have one, and of every input
    uncertainty: Uncertainty
    devices: Mapping[str, DevicePlan]
    measurements: Mapping[str, MeasurementPlan]
    actuation: Actuation
    safeguards: Safeguards
    loops: Mapping[str, LoopPlan]
    schedule: Schedule
    alarms: AlarmPlan
    notifications: Sequence[NotificationTable]
    casy: CasyTable | None
    recovery: RecoveryTable
    simulation: SimulationPlan
    score: Score | None
    signals: Mapping[str, SignalSpec]  # in the order of the CSV's columns
    calculated: Mapping[str, Calculated]
    recipe: Recipe | None = None  # that a run starts with, in place of the schedule
    models: Mapping[str, ModelPlan] = field(default_factory=dict)  # [model] under "", and then the loops' own by loop

    @cached_property
    def units(self) -> dict[str, str]:
        return units_of(self.signals)

    @cached_property
    def longest_scan(self) -> float:
        """The most seconds between two scans, however slow the loops are. There is no use in outpacing every device."""
        return max(_LONGEST_SCAN, min(each.period for each in self.devices.values()))

    @cached_property
    def scan_period(self) -> float:
        return min(self.longest_scan, *(each.period for each in self.loops.values()))

    @property
    def variables(self) -> Model:
        """A model that declares the variables of all of `models`. Use it for names, units and ranges."""
        return side_by_side({key: each.model for key, each in self.models.items()})

    @property
    def key_estimates(self) -> list[str]:
        """The estimates that get a chart of their own."""
        return key_estimates(self.units, (name for each in self.models.values() for name in each.parameters))

    def variable_of(self, signal: str) -> str:
        """Return what an estimate is of, which is also the name of its set point. Any other signal is itself."""
        return variable_of(signal, unprefixed(self.loops))

    def sources_of(self, signal: str) -> tuple[str, ...]:
        """Return the signals that a formula rests on, or else the signal itself."""
        return self.calculated[signal].sources if signal in self.calculated else (signal,)

    def measurements_behind(self, signal: str) -> list[str]:
        """Return the measurements whose readings go straight into a signal."""
        sources = self.sources_of(signal)
        return [name for name, each in self.measurements.items() if name in sources or each.raw_name in sources]

    def model_key(self, loop: str) -> str:
        """Return under which key `models` has a loop's."""
        return loop if loop in self.models else ""

    def on_model(self, key: str) -> "ReactorPlan":
        """Return the plan with one of `models` alone, and the loops that are built on it or move it. Never run it."""
        chosen = self.models[key]
        inputs = {each.name for each in chosen.model.inputs}
        loops = {
            name: loop
            for name, loop in self.loops.items()
            if self.model_key(name) == key or (loop.controller and inputs.intersection(loop.controller.inputs))
        }
        return replace(self, **{**vars(chosen), "initial": dict(chosen.initial)}, loops=loops, models={key: chosen})

    def inputs_steering(self, signal: str) -> list[str]:
        """Return the inputs with which a set point is followed."""
        following = followers(self.loops).get(followed_as(signal, self.schedule.equivalents), [])
        return [name for controller in following for name in controller.inputs]

    def is_unsteered(self, signal: str, held: Container[str]) -> bool:
        """Return whether these fixed inputs leave no loop to follow a set point."""
        return all(name in held for name in self.inputs_steering(signal))

    def recording_periods(self) -> dict[str, float]:
        """Return the period of each signal: that of the fastest loop that makes or uses it, or else the scan's.

        A formula has that of its fastest operand.
        """
        periods: dict[str, float] = {}
        for loop in sorted(self.loops.values(), key=lambda each: -each.period):
            periods |= dict.fromkeys(self._recorded_with(loop), loop.period)
        for loop in self.loops.values():
            periods |= dict.fromkeys(loop.signals, loop.period)
        periods = {name: periods.get(name, self.scan_period) for name in self.signals}
        for name, measurement in self.measurements.items():
            periods |= {measurement.raw_name: periods[name]} if measurement.raw_name else {}
        for name, calculated in self.calculated.items():
            periods[name] = min((periods[each] for each in calculated.sources), default=self.scan_period)
        return periods

    def _recorded_with(self, loop: LoopPlan) -> Iterator[str]:
        for needed in loop.needs:
            yield from self.measurements_behind(needed)
        for delivery in self.actuation.deliveries:
            if delivery.inputs.keys() & loop.inputs.keys():
                yield from (*delivery.inputs, *delivery.outputs)
        for signal in loop.controller.setpoints if loop.controller else ():
            yield SETPOINT + signal
            yield from (SETPOINT + name for name, each in self.schedule.equivalents.items() if each.followed == signal)

    def choose_model(self, loop: str | None) -> "ReactorPlan":
        """Return the plan on this loop's model. With no loop, on `[model]` or the only one. Raises ValueError."""
        if loop is None:
            if len(self.models) > 1 and "" not in self.models:
                choices = " or --loop ".join(self.models)
                raise ValueError(f"each loop has its own model; choose one with --loop {choices}")
            return self.on_model(next(iter(self.models))) if self.models else self
        with at_key("--loop"):
            look_up(loop, self.loops, "loop")
            if self.model_key(loop) not in self.models:
                raise ValueError(f"the loop '{loop}' has no model; add {model_title(loop)} or [model]")
        return self.on_model(self.model_key(loop))

    def choose_controller(self, loop: str, table: Mapping[str, Any]) -> ControllerChoice:
        """Build a controller that can stand in for the config's, or raise ValueError. This may take a second."""
        configured = self.loops[loop].controller
        assert configured
        controller = self.loops[loop].build_controller(table)
        if set(controller.inputs) != set(configured.inputs):
            raise ValueError(f"it must move what the loop '{loop}' moves: {', '.join(configured.inputs)}")
        followed = self.schedule.references.keys() - self.schedule.equivalents.keys()
        if unknown := set(controller.setpoints) - followed:
            raise ValueError(
                f"it needs a set point of {min(unknown)}, which no controller in the reactor's config follows"
            )
        written = {setpoint_in(each) for outer in self.loops[loop].outer_loops for each in self.loops[outer].inputs}
        if dropped := [each for each in configured.setpoints if each in written and each not in controller.setpoints]:
            raise ValueError(f"it must follow the set point of {dropped[0]}, which another loop writes")
        try:
            stored = json.loads(json.dumps(table, allow_nan=False))  # as a checkpoint will hold it
        except (TypeError, ValueError) as error:
            raise ValueError("settings can hold only text, finite numbers, true, false, lists and tables") from error
        return ControllerChoice(stored, controller, controller.state())
