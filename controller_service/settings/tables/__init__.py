"""The tables of a reactor's file. How they fit together is checked when a plan is made from them."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, PlainValidator

from controller_service.core.modes import LoopMode
from controller_service.loop_spec import Quantity
from controller_service.settings.tables.actuation import InputTable, OutputCalibrationTable, OutputTable, Unit
from controller_service.settings.tables.alarms import AlarmsTable, NotificationTable
from controller_service.settings.tables.casy import CasyTable, SimulatedCasyTable
from controller_service.settings.tables.faults import FaultTable
from controller_service.settings.tables.recovery import RecoveryTable
from controller_service.settings.tables.safeguards import BottleTable, InterlockTable, VesselTable
from drivers.settings import Seconds, Settings, in_unit
from drivers.units import check_unit


def _check_name(name: str) -> str:
    if not (name.isascii() and name[:1].isalnum() and name.replace("-", "").replace("_", "").isalnum()):
        raise ValueError(f"'{name}' cannot be a name; use only A to Z, a to z, digits, - and _")
    return name


Name = Annotated[str, Field(max_length=64), AfterValidator(_check_name)]
Hours = Annotated[float, in_unit("h"), Field(gt=0)]


def _check_period(seconds: float) -> float:
    if seconds < 0.01:
        raise ValueError('must be at least "10 ms"')
    return seconds


Period = Annotated[float, in_unit("s"), AfterValidator(_check_period)]


class Typed(Settings):
    """A table whose `type` decides which other keys it has."""

    model_config = ConfigDict(extra="allow")
    type: str


class UncertaintyTable(Settings):
    """How well the parameters are known, as shares of their values."""

    independent: dict[str, Quantity] = Field(default_factory=dict)
    """Each parameter's own standard deviation."""
    causes: dict[str, dict[str, Quantity]] = Field(default_factory=dict)
    """For each common cause, how far one standard deviation of it moves each parameter."""


class ModelTable(Settings):
    """The culture as the controllers and estimators believe it to be."""

    type: str
    """Which model."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Choices of structure, such as a number of modes."""
    uncertainty: UncertaintyTable = UncertaintyTable()
    parameters: dict[str, Quantity] = Field(default_factory=dict)
    """Values that replace the model's defaults."""
    initial: dict[str, Quantity] = Field(default_factory=dict)
    """Start values of states, and the values of inputs that nothing moves."""


class DeviceTable(Settings):
    """A device. Its driver decides which other keys it has."""

    model_config = ConfigDict(extra="allow")
    driver: str
    """How the device is spoken to."""
    period: Period = 1.0
    """Time between readings."""
    refresh: Period = 10.0
    """Time after which an unchanged output is written again, so that a device that was switched off resumes."""


class CalibrationTable(OutputCalibrationTable):
    """measurement = slope × (reading − blank)"""

    raw: Name
    """The name under which the uncalibrated reading is recorded."""
    blank: Quantity = None
    """The reading with no cells."""
    saturation: Quantity = None
    """The reading toward which the sensor levels off, if it does."""


class PlausibleTable(Settings):
    """What a calibrated reading can be. Any other is bad."""

    min: Quantity = None
    """The lowest good reading."""
    max: Quantity = None
    """The highest good reading."""
    max_rate: Quantity = None
    """The fastest change, per time, noise included. A spike is left out, and a lasting step is accepted."""
    frozen_after: Seconds | None = None
    """The longest time for which the reading can stay exactly the same."""


class MeasurementTable(Settings):
    """A sensor."""

    device: str
    """The name of one of the devices."""
    address: str = ""
    """Where it is on the device: a point of a Modbus profile, or an OPC UA node."""
    unit: Unit | None = None
    """What the device reports in. By default, the model's unit."""
    calibration: CalibrationTable | None = None
    plausible: PlausibleTable | None = None


class EstimatorTable(Typed):
    """An estimator. Its `type` decides which other keys it has."""

    prefix: Name | None = None
    """Its signals are then estimate.PREFIX.NAME, so that two estimators can live together."""


class LoopTable(Settings):
    """A controller, an estimator or both, run once each period."""

    period: Period
    """Time between cycles. Each uses the mean of its readings."""
    handover: Annotated[float, in_unit("s"), Field(ge=0)] | None = None
    """Time over which an input moves to the controller's value on a return to automatic. By default, 30 periods."""
    open_loop_for: Annotated[float, in_unit("s"), Field(ge=0)] | None = None
    """How long it carries on without its measurement. By default 30 min for a feed or aeration, and else not at all."""
    mode: Annotated[LoopMode, Field(strict=False)] | None = None
    """The mode in which each run starts it. By default `cascade` if a loop writes its set point, else `automatic`."""
    controller: Typed | None = None
    """What moves the loop's inputs."""
    estimator: EstimatorTable | None = None
    """What works out the signals that are not measured."""
    model: ModelTable | None = None
    """What this loop's controller and estimator are built on, in place of [model]."""


class SetpointTable(Settings):
    """A set point with limits, which bind the schedule, recipes and the operator alike."""

    value: Quantity
    """Where it starts."""
    min: Quantity = None
    """By default, that of the measurement's plausible range, or else the model's."""
    max: Quantity = None
    """By default, that of the measurement's plausible range, or else the model's."""


Setpoint = Annotated[
    object, PlainValidator(lambda written: written, json_schema_input_type=str | float | SetpointTable)
]


class StepTable(Settings):
    """One step of the schedule."""

    type: Literal["hold", "transition"]
    """A hold keeps the set points; a transition moves one smoothly."""
    duration: Hours
    """How long the step takes."""
    signal: str | None = None
    """The set point that a transition moves."""
    target: Quantity = None
    """Where a transition ends."""


class ChangeTable(Settings):
    """A step in the simulated plant."""

    at: Hours
    """Counted from the start of the plant."""
    parameters: Annotated[dict[str, Quantity], Field(min_length=1)]
    """The new values."""


class BubblesTable(Settings):
    """Gas on a simulated probe, which raises single readings and short runs of them."""

    every: Period
    """The mean time between bubbles."""
    height: Quantity
    """The mean rise of a reading."""
    burst_share: Annotated[float, Field(ge=0, le=1)] = 0.1
    """The share of bubbles that cling to the probe."""
    longest_burst: Seconds = 30.0
    """The longest that a bubble clings."""


class SimulationTable(Settings):
    """The simulated plant. No controller sees any of this."""

    duration: Hours | None = None
    """How long `simulate` runs. By default the length of the schedule, or 24 h without one."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same noise."""
    model: str | None = None
    """Another type of model for the plant."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The plant's options, on top of the model's."""
    parameters: dict[str, Quantity] = Field(default_factory=dict)
    """Where the plant differs from the model."""
    changes: list[ChangeTable] = Field(default_factory=list)
    faults: list[FaultTable] = Field(default_factory=list)
    initial: dict[str, Quantity] = Field(default_factory=dict)
    """Where the plant starts, if not where the model does."""
    noise: dict[str, Quantity] = Field(default_factory=dict)
    """The standard deviation of one reading of each measurement."""
    lag: dict[str, Seconds] = Field(default_factory=dict)
    """The time constant with which each measurement's probe follows the truth."""
    bubbles: dict[str, BubblesTable] = Field(default_factory=dict)
    constants: dict[str, Quantity] = Field(default_factory=dict)
    """What to read for measurements that are not in the model."""
    casy: SimulatedCasyTable | None = None


class ScoreTable(Settings):
    """The one number by which `study` judges a run."""

    signal: str
    """The signal that is judged."""
    statistic: Literal["last", "mean", "rms_error"]
    """`rms_error` is the distance from the signal's set point."""


class CalculatedTable(Settings):
    """A signal that is worked out from others."""

    formula: str
    """Such as "dilution_rate * biomass"."""
    unit: Annotated[str, AfterValidator(lambda unit: unit and check_unit(unit))] | None = None
    """The result is converted to this. By default, it follows from the formula."""


class ReactorFile(Settings):
    """One reactor."""

    name: Name
    """What the console, URLs and the historian call the reactor."""
    description: str = ""
    """A line about it, for people."""
    volume: Annotated[float, in_unit("L"), Field(gt=0)] | None = None
    """The working volume."""
    model: ModelTable | None = None
    devices: Annotated[dict[Name, DeviceTable], Field(min_length=1)]
    measurements: dict[Name, MeasurementTable] = Field(default_factory=dict)
    calculated: dict[Name, CalculatedTable] = Field(default_factory=dict)
    inputs: dict[Name, InputTable] = Field(default_factory=dict)
    delivery: list[Typed] = Field(default_factory=list)
    """How inputs, such as a dilution rate, become outputs, such as pump flows."""
    outputs: dict[Name, OutputTable] = Field(default_factory=dict)
    vessel: VesselTable | None = None
    bottles: dict[Name, BottleTable] = Field(default_factory=dict)
    interlocks: list[InterlockTable] = Field(default_factory=list)
    loops: Annotated[dict[Name, LoopTable], Field(min_length=1)]
    setpoints: dict[str, Setpoint] = Field(default_factory=dict)
    """Where the set point of each controlled signal starts, alone or in a table with its limits."""
    schedule: list[StepTable] = Field(default_factory=list)
    alarms: AlarmsTable = AlarmsTable()
    notifications: list[NotificationTable] = Field(default_factory=list)
    casy: CasyTable | None = None
    recovery: RecoveryTable = RecoveryTable()
    simulation: SimulationTable = SimulationTable()
    score: ScoreTable | None = None
    """By default, the RMS error of the first controlled signal."""
