"""The keys of `[inputs]` and `[outputs]`, and the way from the one, through deliveries, to the other."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, TypeAlias

from controller_service.core.key_errors import BadKeys, at_key, look_up
from controller_service.loop_spec import Limits, Quantity, check_range
from controller_service.settings.equations.building import lowest
from controller_service.settings.keys import Typed, Unit
from controller_service.settings.plugins import blaming, load_plugin
from controller_service.settings.sections.actuation.deliveries import DeliverySettings
from controller_service.settings.sections.actuation.plan import Actuation, InputPlan, OutputPlan
from controller_service.settings.sections.actuation.roles import output_roles
from controller_service.settings.sections.calibrations import (
    Calibrated,
    OutputCalibrationTable,
    plan_calibration,
    unit_calibration,
)
from drivers.contract import Channel
from drivers.settings import Settings
from drivers.units import UnitError, check_gas_unit, check_unit, parse_quantity, ratio_of, split_quantity
from process_models.equipment.calibration import Linear
from process_models.equipment.delivery import Delivery, DeliveryError, Direct, OutputRole, checked
from process_models.model import Model, Variable


class InputTable(Settings):
    """Something that a loop or the operator sets."""

    min: Quantity
    """The lowest value, for loops and operators alike."""
    max: Quantity
    """The highest value, for loops and operators alike."""
    max_rate: Quantity = None
    """The fastest change, per time. A safe value is written at once all the same."""
    initial: Quantity = None
    """Where a loop starts, or what is held if no loop moves it. By default, the safe value."""


class OutputTable(Settings):
    """Something that is written to a device."""

    device: str
    """The name of one of the devices."""
    address: str = ""
    """Where it is on the device: a point of a Modbus profile, or an OPC UA node."""
    unit: Unit | None = None
    """What the device is given. By default, the unit in which the output is recorded."""
    safe: Literal["keep"] | Quantity
    """What is written before a run, on a stop and on exit; or "keep", to write nothing then."""
    max: Quantity = None
    """The most that the device can deliver."""
    calibration: OutputCalibrationTable | None = None

    @property
    def is_kept(self) -> bool:
        return self.safe == "keep"


_Inputs: TypeAlias = Mapping[str, InputTable]
_Outputs: TypeAlias = Mapping[str, OutputTable]


def plan_actuation(
    input_tables: _Inputs,
    delivery_tables: Sequence[Typed],
    output_tables: _Outputs,
    plumbing: Mapping[str, Any],
    volume: float | None,
    model: Model,
) -> Actuation:
    """Check that each input can be delivered over its whole range, and each output has one source.

    `plumbing` has the tables from which `output_roles` infers what no delivery declares.
    """
    modelled = {variable.name: variable for variable in model.inputs}
    deliveries, declared = _declared_deliveries(delivery_tables, input_tables, output_tables, volume, modelled)
    deliveries += _direct_deliveries(input_tables, output_tables, modelled, deliveries)
    units = {name: unit for delivery in deliveries for name, unit in delivery.outputs.items()}
    roles = output_roles(plumbing, declared)
    outputs = {}
    for name, table in output_tables.items():
        with at_key("outputs", name):
            if name not in units:
                raise ValueError("nothing sets this output; name it in a [[delivery]], or give it an input of its name")
            outputs[name] = _plan_output(name, table, units[name], roles[name])
    inputs: dict[str, InputPlan] = {}
    for index, delivery in enumerate(deliveries):
        with _blaming_delivery(index, type(delivery)):
            safe = {name: outputs[name].safe for name in delivery.outputs}
            own = _plan_inputs(delivery, input_tables, modelled, safe)
            outputs |= _bound_outputs(delivery, own, outputs, output_tables)
            inputs |= own
    return Actuation(inputs, deliveries, outputs)


def input_variables(
    input_tables: _Inputs, delivery_tables: Sequence[Typed], volume: float | None, modelled: Mapping[str, str]
) -> dict[str, Variable]:
    """Return the inputs as equations read them: in their delivery's unit, or a `modelled` one, or that of `max`."""
    units, lows = {}, {}
    for name, table in input_tables.items():
        with at_key("inputs", name, "max"):
            unit = split_quantity(table.max)[1]
            units[name] = modelled.get(name, unit and check_unit(unit))
        with at_key("inputs", name, "min"):
            lows[name] = split_quantity(table.min)[0]
    for index, each in enumerate(delivery_tables):
        units |= _build_delivery(index, each, volume, units).inputs
    return {name: Variable(name, units[name], low=lowest(units[name], low)) for name, low in lows.items()}


def litres_per_second(unit: str) -> float | None:
    """Return what one of this unit is, if it is a flow."""
    try:
        return parse_quantity(f"1 {unit}", "L/s")
    except UnitError:
        return None


@contextmanager
def _blaming_delivery(index: int, kind: type) -> Iterator[None]:
    try:
        with blaming(kind):
            yield
    except BadKeys:
        raise
    except ValueError as error:
        raise BadKeys([(("delivery", index), str(error))]) from error


def _build_delivery(index: int, table: Typed, volume: float | None, units: Mapping[str, str]) -> Delivery:
    with at_key("delivery", index, "type"):
        kind = load_plugin("delivery", table.type, DeliverySettings)
    with at_key("delivery", index), blaming(kind):
        delivery = kind.model_validate(table.model_extra).build(volume, units)
        if not (isinstance(delivery, Delivery) and delivery.inputs and delivery.outputs):
            raise ValueError(f"{kind.__name__}.build must return a Delivery with inputs and outputs")
    return delivery


def _declared_deliveries(
    tables: Sequence[Typed],
    input_tables: _Inputs,
    output_tables: _Outputs,
    volume: float | None,
    modelled: Mapping[str, Variable],
) -> tuple[list[Delivery], dict[str, OutputRole]]:
    deliveries: list[Delivery] = []
    roles: dict[str, OutputRole] = {}
    taken: set[str] = set()
    for index, table in enumerate(tables):
        delivery = _build_delivery(index, table, volume, {name: each.unit for name, each in modelled.items()})
        with at_key("delivery", index), blaming(type(delivery)):
            for name, unit in delivery.inputs.items():
                look_up(name, input_tables, "input")
                if name in modelled and modelled[name].unit != unit:
                    raise ValueError(f"this delivers {unit}, but the model has '{name}' in {modelled[name].unit}")
            for name in delivery.outputs:
                look_up(name, output_tables, "output")
                if name in input_tables:
                    raise ValueError(f"the output '{name}' has the name of an input; rename one of them")
            for name, role in delivery.roles.items():
                roles[name], unit = OutputRole(role), look_up(name, delivery.outputs, "output of this delivery")
                if roles[name].is_liquid and not litres_per_second(unit):
                    raise ValueError(f"'{name}' has the role {role}, so its unit must be a flow, such as mL/min")
            if twice := taken & {*delivery.inputs, *delivery.outputs}:
                raise ValueError(f"'{min(twice)}' is already part of another delivery")
            taken |= {*delivery.inputs, *delivery.outputs}
            deliveries.append(delivery)
    return deliveries, roles


def _direct_deliveries(
    input_tables: _Inputs, output_tables: _Outputs, modelled: Mapping[str, Variable], declared: Sequence[Delivery]
) -> list[Delivery]:
    direct: list[Delivery] = []
    for name in input_tables:
        if any(name in delivery.inputs for delivery in declared):
            continue
        with at_key("inputs", name):
            if name not in output_tables:
                raise ValueError(f"nothing delivers this input; add [outputs.{name}] or a [[delivery]]")
        with at_key("outputs", name, "unit"):
            unit = modelled[name].unit if name in modelled else output_tables[name].unit
            if unit is None:
                raise ValueError(f"this key is required, because '{name}' is not an input of the model")
        direct.append(Direct(name, unit))
    return direct


def _plan_output(name: str, table: OutputTable, unit: str, role: OutputRole) -> OutputPlan:
    channel = Channel(name, table.address, unit if table.unit is None else table.unit, writable=True)
    if role.is_gas:
        with at_key("unit"):
            check_gas_unit(channel.unit)
    if table.calibration:
        with at_key("calibration"):
            calibrated = plan_calibration(name, table.calibration, channel.unit, unit)
    else:
        with at_key("unit"):
            calibrated = Calibrated(_conversion(name, channel.unit, unit))
    with at_key("safe"):
        if table.is_kept and role.is_liquid:
            raise ValueError(
                f'{name} is in the volume balance of the vessel or a bottle, so it cannot be "keep": '
                f'left running, it could flood or drain them. Write "0 {unit}"'
            )
        safe = math.nan if table.is_kept else parse_quantity(table.safe, unit)
    return OutputPlan(table.device, channel, unit, calibrated.curve, safe, calibrated.record, role)


def _conversion(name: str, device_unit: str, unit: str) -> Linear:
    try:
        return unit_calibration(device_unit, unit)
    except UnitError as error:
        if unit == "L/min":  # a gas
            raise
        fix = f'add calibration = {{ file = "{name}.json" }} and run: fermentd calibrate CONFIG {name}'
        raise ValueError(f"{error}; for a pump that is set by speed, {fix}") from error


def _plan_inputs(
    delivery: Delivery, tables: _Inputs, modelled: Mapping[str, Variable], safe: Mapping[str, float]
) -> dict[str, InputPlan]:
    is_kept, plans = any(map(math.isnan, safe.values())), {}
    values = dict.fromkeys(delivery.inputs, math.nan) if is_kept else checked(delivery.to_inputs, safe, delivery.inputs)
    for name, unit in delivery.inputs.items():
        with at_key("inputs", name):
            variable = modelled.get(name, Variable(name, unit, low=-math.inf))
            plans[name] = _plan_input(tables[name], variable, values[name])
            for key, limit in zip(("min", "max"), plans[name].limits, strict=True):
                with at_key(key):
                    delivery.check_limit(name, limit)
    return plans


def _plan_input(table: InputTable, variable: Variable, safe: float) -> InputPlan:
    unit = variable.unit
    with at_key("min"):
        low = check_range(parse_quantity(table.min, unit), variable)
    with at_key("max"):
        high = check_range(parse_quantity(table.max, unit), variable)
        if high <= low:
            raise ValueError("must be above min")
    with at_key("max_rate"):
        max_rate = math.inf if table.max_rate is None else parse_quantity(table.max_rate, ratio_of(unit, "s"))
        if max_rate <= 0:
            raise ValueError("must be above zero")
    with at_key("initial"):
        default = Limits(low, high).clip(0.0 if math.isnan(safe) else safe)
        initial = default if table.initial is None else parse_quantity(table.initial, unit)
        if not low <= initial <= high:
            raise ValueError(f"must be within min and max, {low:g} to {high:g} {unit}")
    is_preset = table.initial is not None or not math.isnan(safe)
    return InputPlan(unit, Limits(low, high), max_rate, initial, safe, is_preset)


def _bound_outputs(
    delivery: Delivery, inputs: Mapping[str, InputPlan], outputs: Mapping[str, OutputPlan], tables: _Outputs
) -> dict[str, OutputPlan]:
    """Return the delivery's outputs with their demand and their rest."""
    ranges = delivery.ranges({name: each.limits for name, each in inputs.items()})
    own = {name: replace(outputs[name], demand=Limits(*map(float, ranges[name]))) for name in delivery.outputs}
    for name, output in own.items():
        if not all(map(math.isfinite, output.demand)):
            raise DeliveryError(f"the delivery's range of {name} is not finite")
        with at_key("outputs", name):
            _check_capacity(output, tables[name], " and ".join(inputs))
    safe = {name: output.safe for name, output in own.items()}
    written = {name: output for name, output in own.items() if not output.is_kept}
    rest = checked(delivery.rest, safe, (), within={name: output.span for name, output in written.items()})
    for name, output in written.items():
        with at_key("outputs", name, "safe"):
            delivery.check_safe(name, safe)
        rest.setdefault(name, 0.0 if litres_per_second(output.unit) else output.safe)
    return {name: replace(output, rest=rest.get(name, math.nan)) for name, output in own.items()}


def _check_capacity(output: OutputPlan, table: OutputTable, inputs: str) -> None:
    """An output that clipped by itself would put its delivery out of balance: more feed than harvest, say."""
    (least, most), needed, unit = output.span, output.demand.high, output.unit
    rounding = 1e-9 * abs(needed)
    with at_key("safe"):
        if not (output.is_kept or least <= output.safe <= most + rounding):
            raise ValueError(f"must be within {least:g} to {most:.4g} {unit}")
    with at_key("max"):
        if table.max is not None and needed > parse_quantity(table.max, unit) + rounding:
            raise ValueError(f"the limits of {inputs} need {needed:.4g} {unit}; lower them")
