"""The simulated plant."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Quantity, read_deviations, read_values
from controller_service.settings.equations.converted import Converted, in_units_of
from controller_service.settings.equations.model import EquationModel
from controller_service.settings.equations.tables import EQUATIONS
from controller_service.settings.keys import Hours, Period
from controller_service.settings.plugins import load_plugin
from controller_service.settings.sections.actuation.plan import Actuation
from controller_service.settings.sections.casy import SimulatedCasyTable
from controller_service.settings.sections.loops.plan import LoopPlan
from controller_service.settings.sections.measurements import MeasurementPlan
from controller_service.settings.sections.model import (
    ModelPlan,
    ModelTable,
    build_model,
    check_same_units,
    model_title,
    plan_model,
    refuse_movable,
    started,
)
from controller_service.settings.sections.simulation.faults import FaultTable, plan_fault
from drivers.settings import Seconds, Settings
from drivers.units import UnitError, conversion, convert, parse_quantity
from process_models.model import Model, Variable, defaults
from process_models.population.sized import SizedCulture
from process_models.side_by_side import SideBySide, in_every_part

_UNSCHEDULED_HOURS = 24.0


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


def _read_model(written: object) -> str | ModelTable:
    return written if isinstance(written, str) else ModelTable.model_validate(written)


class SimulationTable(Settings):
    """The simulated plant. No controller sees any of this."""

    duration: Hours | None = None
    """How long `simulate` runs. By default the length of the schedule, or 24 h without one."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same noise."""
    model: Annotated[str | ModelTable | None, PlainValidator(_read_model, json_schema_input_type=str | ModelTable)] = (
        None
    )
    """Another type of model for the plant, or a table like `[model]` that states it in full."""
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


def plan_simulation(
    table: SimulationTable,
    model_tables: Mapping[str, ModelTable],
    models: Mapping[str, ModelPlan],
    loops: Mapping[str, LoopPlan],
    sensors: Mapping[str, MeasurementPlan],
    actuation: Actuation,
    scheduled_h: float,
) -> SimulationPlan:
    """The plant is the config's models side by side."""
    measurements = {name: each.unit for name, each in sensors.items()}
    inputs = {name: each.initial for name, each in actuation.inputs.items()}
    parts = _plant_parts(table, model_tables, models, measurements, actuation)
    whole = SideBySide({key: each.model for key, each in parts.items()}, _owners(parts, loops, table.model is not None))
    model = whole if len(parts) > 1 else next(iter(whole.parts.values()))
    parameters: dict[str, float] = {}
    initial = dict(inputs)
    for key, part in parts.items():
        names = whole.names(key)
        parameters |= {names[name]: value for name, value in part.parameters.items()}
        own = {names[name]: value for name, value in part.initial.items() if name in names}
        initial = {**(own if len(parts) > 1 else part.initial), **initial}
    with at_key("parameters"):
        parameters |= read_values(_resolved(table.parameters, whole.aliases), model.parameters, "parameter")
    with at_key("initial"):
        written = _resolved(in_every_part(model, _dotted(table.initial)), whole.aliases)
        refuse_movable(written, inputs)
        initial |= read_values(written, model.starts + model.inputs, "state or input")
    changes = []
    for index, change in enumerate(table.changes):
        with at_key("changes", index, "parameters"):
            written = _resolved(change.parameters, whole.aliases)
            changes.append((change.at, read_values(written, model.parameters, "parameter")))
    with at_key("noise"):
        noise = read_deviations(table.noise, measurements, "measurement")
    modelled = {variable.name: variable.unit for variable in model.observables}
    for name, sensor in sensors.items():
        if sensor.raw_name and conversion(sensor.unit, modelled.get(name, sensor.unit)) != (1.0, 0.0):
            fix = f'add unit = "{modelled[name]}" to measurements.{name}.calibration'
            raise ValueError(
                f"the plant has {name} in {modelled[name]}, but its calibration gives {sensor.unit}; {fix}"
            )
    unmodelled = {name: unit for name, unit in measurements.items() if name not in modelled}
    constants = {}
    for name, constant in table.constants.items():
        with at_key("constants", name):
            constants[name] = parse_quantity(constant, look_up(name, unmodelled, "measurement outside the model"))
    duration_h = table.duration or scheduled_h or _UNSCHEDULED_HOURS
    changes.sort(key=lambda change: change[0])
    for name in table.lag:
        with at_key("lag", name):
            look_up(name, measurements, "measurement")
    bubbles = {name: _read_bubbles(name, each, measurements) for name, each in table.bubbles.items()}
    if table.casy and not any(isinstance(each.model, SizedCulture) for each in parts.values()):
        with at_key("casy"):
            raise ValueError("this needs a plant that has a cell distribution, such as 'yeast-cells'")
    return SimulationPlan(
        duration_h,
        table.seed,
        model,
        parameters,
        changes,
        initial,
        noise,
        constants,
        table.lag,
        bubbles,
        table.casy,
        _plan_faults(table.faults, sensors, actuation),
        aliases=whole.aliases,
    )


def _plan_faults(
    tables: Sequence[FaultTable], measurements: Mapping[str, MeasurementPlan], actuation: Actuation
) -> list[dict[str, Any]]:
    sensors = {name: each.device for name, each in measurements.items()}
    units = {name: each.unit for name, each in measurements.items()}
    outputs = {name: each.device for name, each in actuation.outputs.items()}
    faults = []
    for index, table in enumerate(tables):
        with at_key("faults", index):
            faults.append(plan_fault(table, sensors, outputs, units))
    return faults


def _read_bubbles(name: str, table: BubblesTable, measurements: Mapping[str, str]) -> dict[str, float]:
    with at_key("bubbles", name):
        unit = look_up(name, measurements, "measurement")
        with at_key("height"):
            if (height := parse_quantity(table.height, unit, difference=True)) <= 0:
                raise ValueError("must be above zero")
    return {**dict(table), "height": height}


def _dotted(table: Mapping[str, object]) -> dict[str, object]:
    """TOML reads the key `oxygen.kla` as a table in a table."""
    flat: dict[str, object] = {}
    for key, value in table.items():
        flat |= {f"{key}.{name}": each for name, each in value.items()} if isinstance(value, dict) else {key: value}
    return flat


def _resolved(table: Mapping[str, object], aliases: Mapping[str, str]) -> dict[str, object]:
    return {aliases.get(name, name): value for name, value in _dotted(table).items()}


def _plant_parts(
    table: SimulationTable,
    tables: Mapping[str, ModelTable],
    models: Mapping[str, ModelPlan],
    measured: Mapping[str, str],
    actuation: Actuation,
) -> dict[str, ModelPlan]:
    """A model is left out if those before it have all of its measurements and movable inputs: it is a view of them."""
    by_loop = {key: each for key, each in table.options.items() if key and key in models and isinstance(each, dict)}
    options = {key: each for key, each in table.options.items() if key not in by_loop}
    parts, replaced, covered = {}, [], set[str]()
    connected = {*measured, *actuation.inputs}
    if other := _other_model(table.model, options, models, measured, actuation):
        parts[""], covered, options = other, _connections(other.model), {}
    for key, believed in models.items():
        names = _connections(believed.model)
        if key in parts or (parts and (names & connected or names) <= covered):
            replaced.append(believed)
            continue
        model = _with_options(believed.model, tables[key].options | options | by_loop.pop(key, {}))
        parts[key], covered, options = _taking(model, [believed]), covered | names, {}
    for key in by_loop:
        with at_key("options", key):
            raise ValueError("this loop's model is not simulated, because an earlier one has all that it has")
    if other and isinstance(table.model, str):
        with at_key("model"):
            parts[""] = _taking(other.model, replaced)
    return parts or {"": ModelPlan(build_model(Model, options))}


def _with_options(model: Model, options: Mapping[str, Any]) -> Model:
    if not isinstance(model, EquationModel):
        return build_model(type(model), options)
    if options:
        with at_key("options"):
            raise ValueError("a model of equations has no options")
    return model


def _connections(model: Model) -> set[str]:
    return {each.name for each in (*model.observables, *model.inputs)}


def _other_model(
    stated: str | ModelTable | None,
    options: Mapping[str, Any],
    models: Mapping[str, ModelPlan],
    measured: Mapping[str, str],
    actuation: Actuation,
) -> ModelPlan | None:
    if stated is None:
        return None
    if isinstance(stated, ModelTable):
        inputs = {name: Variable(name, each.unit, each.initial, -math.inf) for name, each in actuation.inputs.items()}
        with at_key("model"):
            plan = plan_model(stated.model_copy(update={"options": {**stated.options, **options}}), inputs, {})
            plan = started(plan, {name: each.initial for name, each in actuation.inputs.items()})
    else:
        with at_key("model"):
            if stated == EQUATIONS:
                raise ValueError('state the equations in a table: [simulation.model], with type = "equations"')
            kind = load_plugin("model", stated, Model)
        plan = ModelPlan(build_model(kind, options))
    with at_key("model"):
        plan = _in_believed_units(plan, [each.model for each in models.values()], measured)
        for key, believed in models.items():
            check_same_units(plan.model, believed.model, model_title(key))
    return plan


def _in_believed_units(plan: ModelPlan, believed: Sequence[Model], measured: Mapping[str, str]) -> ModelPlan:
    """Equations are typed in any units, so the plant is converted to the model's if either is such.

    What is measured, but in no model, is converted to the unit of its measurement.
    """
    typed = [
        each for each in reversed(believed) if isinstance(each, EquationModel) or isinstance(plan.model, EquationModel)
    ]
    units = {each.name: each.unit for one in typed for each in (*one.parameters, *one.inputs, *one.observables)}
    unmodelled = measured.keys() - {each.name for one in believed for each in one.observables}
    for each in (each for each in plan.model.observables if each.name in unmodelled):
        with suppress(UnitError):  # `check` warns of these
            if conversion(each.unit, measured[each.name]) != (1.0, 0.0):
                units[each.name] = measured[each.name]
    if not isinstance(model := in_units_of(plan.model, units), Converted):
        return plan
    return ModelPlan(model, model.outward(plan.parameters), model.outward(plan.initial))


def _taking(model: Model, believed: Sequence[ModelPlan]) -> ModelPlan:
    """Return the model with all the values that it has a name for. The first of `believed` counts most."""
    parameters, initial = defaults(model.parameters), dict[str, float]()
    units = {each.name: each.unit for each in model.parameters}
    for plan in reversed(believed):
        for each in (each for each in plan.model.parameters if each.name in units):
            if (unit := units[each.name]) != each.unit and not isinstance(plan.model, EquationModel):
                raise ValueError(f"this has '{each.name}' in {unit}, but the model that it stands for in {each.unit}")
            with at_key(each.name):
                parameters[each.name] = convert(plan.parameters[each.name], each.unit, unit)
        followed = {each.name for each in plan.model.inputs} & {each.name for each in model.observables}
        initial |= {name: value for name, value in plan.initial.items() if name not in followed}
    return ModelPlan(model, parameters, initial)


def _owners(parts: Mapping[str, ModelPlan], loops: Mapping[str, LoopPlan], is_stated: bool) -> dict[str, str]:
    """A name that several parts have is the stated plant's, or else that of the loop that controls or reads it."""
    has = {key: {each.name for each in part.model.observables} for key, part in parts.items()}
    owners = dict.fromkeys(has[""], "") if is_stated else {}
    controlled = [(name, loop.controller.setpoints) for name, loop in loops.items() if loop.controller]
    for loop, names in (*controlled, *((name, loop.needs) for name, loop in loops.items())):
        key = loop if loop in parts else ""
        owners = dict.fromkeys(has.get(key, set()).intersection(names), key) | owners
    return owners
