"""A reactor ready to run: checked, and in plain floats."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from controller_service.control.controller import Controller
from controller_service.control.reference import Reference, Transition
from controller_service.core.estimates import LoopNames, key_estimates
from controller_service.core.formulas import BoundFormula
from controller_service.core.modes import LoopMode
from controller_service.core.signals import SignalSpec, units_of
from controller_service.estimation.estimator import Estimator
from controller_service.settings.plan.actuation import Actuation, InputPlan
from controller_service.settings.plan.alarms import AlarmPlan
from controller_service.settings.plan.equivalents import Equivalent
from controller_service.settings.plan.recipe import Recipe
from controller_service.settings.plan.safeguards import Safeguards
from controller_service.settings.plan.setpoint_limits import SetpointLimits
from controller_service.settings.tables.alarms import NotificationTable
from controller_service.settings.tables.casy import CasyTable, SimulatedCasyTable
from controller_service.settings.tables.recovery import RecoveryTable
from drivers.contract import Channel, DriverSettings
from process_models.equipment.calibration import Calibration
from process_models.model import Model
from process_models.side_by_side import side_by_side
from process_models.uncertainty import Uncertainty

_LONGEST_SCAN = 10.0  # s


@dataclass(frozen=True)
class DevicePlan:
    settings: DriverSettings
    channels: Sequence[Channel]
    period: float  # s
    refresh: float  # s


@dataclass(frozen=True)
class Plausible:
    low: float = -math.inf
    high: float = math.inf
    max_rate: float = math.inf  # per s
    frozen_after: float = math.inf  # s


@dataclass(frozen=True)
class MeasurementPlan:
    device: str
    channel: Channel
    unit: str
    calibration: Calibration
    raw_name: str | None = None
    stored_calibration: Mapping[str, Any] | None = None
    plausible: Plausible | None = None


@dataclass(frozen=True)
class ModelPlan:
    """The table `[model]`, or a loop's own."""

    model: Model = field(default_factory=Model)
    parameters: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)  # of the states that have one, and of every input
    uncertainty: Uncertainty = field(default_factory=Uncertainty)


@dataclass(frozen=True)
class LoopPlan:
    period: float  # s
    handover: float  # s
    open_loop_for: float  # s
    controller: Controller | None
    estimator: Estimator | None
    controller_table: Mapping[str, Any]  # as written, with its `type`; empty without a controller
    build_controller: Callable[[Mapping[str, Any]], Controller]  # from such a table
    build_estimator: Callable[[Mapping[str, float]], Estimator | None]  # with other start values of the states
    dosing: frozenset[str] = frozenset()  # the inputs that go to their safe values at once without feedback
    model: Model = field(default_factory=Model)  # its own, or else [model]
    parameters: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)  # of the states that have one, and of every input
    names: LoopNames = field(default_factory=LoopNames)  # its controller and estimator know only their own
    disturbances: Mapping[str, str] = field(default_factory=dict)  # the signal that each such input of its model takes
    inputs: Mapping[str, InputPlan] = field(default_factory=dict)  # that it moves; in a cascade, "setpoint.NAME"
    outer_loops: tuple[str, ...] = ()  # that write its set points
    mode: LoopMode = LoopMode.AUTOMATIC  # in which a run starts it

    @property
    def closed_mode(self) -> LoopMode:
        """The mode in which it is in charge, unless another is asked for."""
        return LoopMode.CASCADE if self.outer_loops else LoopMode.AUTOMATIC

    @property
    def signals(self) -> dict[str, str]:
        """The units of what its estimator and controller report, by the reactor's names."""
        parts = (part for part in (self.estimator, self.controller) if part)
        return {self.names.public(name): unit for part in parts for name, unit in part.signals.items()}

    @property
    def needs(self) -> set[str]:
        """The signals that the loop uses, by the reactor's names."""
        needed = {name for part in (self.controller, self.estimator) if part for name in part.needs}
        needed.update(self.controller.uses if self.controller else ())
        return {*map(self.names.public, needed), *self.disturbances.values()}


class Step(NamedTuple):
    """One step of the schedule, to be announced."""

    start_h: float
    text: str
    signals: tuple[str, ...]  # the set points whose schedule it is part of


@dataclass(frozen=True)
class Schedule:
    references: Mapping[str, Reference]
    steps: Sequence[Step]
    duration_h: float
    equivalents: Mapping[str, Equivalent]  # of those references that no controller follows itself
    moves: Sequence[tuple[str, Transition]]  # each in the signal in which it was given
    limits: Mapping[str, SetpointLimits] = field(default_factory=dict)


@dataclass(frozen=True)
class SimulationPlan:
    duration_h: float
    seed: int
    model: Model
    parameters: Mapping[str, float]
    changes: Sequence[tuple[float, Mapping[str, float]]]  # parameters by hour, in order
    initial: Mapping[str, float]
    noise: Mapping[str, float]
    constants: Mapping[str, float]
    lags: Mapping[str, float]  # s
    bubbles: Mapping[str, Mapping[str, float]]  # the keys of each table, in s and the measurement's unit
    casy: SimulatedCasyTable | None
    faults: Sequence[Mapping[str, Any]] = ()  # the fields of the simulator's `Fault`
    ends_with_recipe: bool = False  # and `duration_h` is only a bound
    aliases: Mapping[str, str] = field(default_factory=dict)  # the plant's name for each such as "oxygen.kla"


@dataclass(frozen=True)
class Score:
    signal: str
    statistic: str
    unit: str
    setpoint: str  # the name that the signal's set point has, if it has one


@dataclass(frozen=True)
class Calculated:
    formula: BoundFormula
    sources: tuple[str, ...]  # the signals that it rests on, through any other formulas
    spec: SignalSpec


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
