"""Plans the way from inputs, through deliveries, to outputs."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import product

from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Limits, check_range
from controller_service.settings.sections.actuation.calibrations import Calibrated, plan_calibration, unit_calibration
from controller_service.settings.sections.actuation.deliveries import build_delivery
from controller_service.settings.sections.actuation.plan import Actuation, InputPlan, OutputPlan
from controller_service.settings.sections.actuation.tables import InputTable, OutputTable
from controller_service.settings.tables import ReactorFile
from drivers.contract import Channel
from drivers.units import UnitError, check_gas_unit, parse_quantity, ratio_of
from process_models.equipment.calibration import Linear
from process_models.equipment.delivery import AIR, PURE_OXYGEN, BlendedFeed, Delivery, Direct, GasBlend
from process_models.model import Model, Variable

_GASES = {"air", "aeration", "sparge", "sparger", "overlay", "oxygen", "nitrogen", "gas", "o2", "n2", "co2"}


def plan_actuation(file: ReactorFile, model: Model) -> Actuation:
    """Check that each input can be delivered over its whole range, and each output has one source."""
    modelled = {variable.name: variable for variable in model.inputs}
    deliveries = _declared_deliveries(file, modelled)
    deliveries += _direct_deliveries(file, modelled, deliveries)
    units = {name: unit for delivery in deliveries for name, unit in delivery.outputs.items()}
    outputs = {}
    for name, table in file.outputs.items():
        with at_key("outputs", name):
            if name not in units:
                raise ValueError("nothing sets this output; name it in a [[delivery]], or give it an input of its name")
            outputs[name] = _plan_output(name, table, units[name])
    inputs = {}
    for delivery in deliveries:
        safe = delivery.to_inputs({name: outputs[name].safe for name in delivery.outputs})
        for name, unit in delivery.inputs.items():
            with at_key("inputs", name):
                variable = modelled.get(name, Variable(name, unit, low=-math.inf))
                inputs[name] = _plan_input(file.inputs[name], variable, safe[name])
        if isinstance(delivery, GasBlend):
            _check_gas_blend(delivery, inputs[delivery.inlet_oxygen].limits, outputs[delivery.air].safe)
        if isinstance(delivery, BlendedFeed):
            with at_key("inputs", delivery.concentration):
                low, high = inputs[delivery.concentration].limits
                if low < 0 or high > delivery.strength:
                    raise ValueError(f"a blend can only give from 0 to {delivery.strength:g} {delivery.unit}")
        _check_capacity(delivery, inputs, file.outputs)
        _check_safe_balance(delivery.to_outputs(safe), outputs)
    return Actuation(inputs, deliveries, outputs)


def _declared_deliveries(file: ReactorFile, modelled: Mapping[str, Variable]) -> list[Delivery]:
    deliveries: list[Delivery] = []
    taken: set[str] = set()
    for index, table in enumerate(file.delivery):
        with at_key("delivery", index):
            delivery = build_delivery(table, file.volume, {name: each.unit for name, each in modelled.items()})
            for name, unit in delivery.inputs.items():
                look_up(name, file.inputs, "input")
                if name in modelled and modelled[name].unit != unit:
                    raise ValueError(f"this delivers {unit}, but the model has '{name}' in {modelled[name].unit}")
            for name in delivery.outputs:
                look_up(name, file.outputs, "output")
                if name in file.inputs:
                    raise ValueError(f"the output '{name}' has the name of an input; rename one of them")
            if twice := taken & {*delivery.inputs, *delivery.outputs}:
                raise ValueError(f"'{min(twice)}' is already part of another delivery")
            taken |= {*delivery.inputs, *delivery.outputs}
            deliveries.append(delivery)
    return deliveries


def _direct_deliveries(
    file: ReactorFile, modelled: Mapping[str, Variable], declared: Sequence[Delivery]
) -> list[Delivery]:
    direct: list[Delivery] = []
    for name in file.inputs:
        if any(name in delivery.inputs for delivery in declared):
            continue
        with at_key("inputs", name):
            if name not in file.outputs:
                raise ValueError(f"nothing delivers this input; add [outputs.{name}] or a [[delivery]]")
        with at_key("outputs", name, "unit"):
            unit = modelled[name].unit if name in modelled else file.outputs[name].unit
            if unit is None:
                raise ValueError(f"this key is required, because '{name}' is not an input of the model")
        direct.append(Direct(name, unit))
    return direct


def _plan_output(name: str, table: OutputTable, unit: str) -> OutputPlan:
    channel = Channel(name, table.address, unit if table.unit is None else table.unit, writable=True)
    if _GASES & set(re.split(r"[_-]", name.lower())):
        with at_key("unit"):
            check_gas_unit(channel.unit)
    if table.calibration:
        with at_key("calibration"):
            calibrated = plan_calibration(name, table.calibration, channel.unit, unit)
    else:
        with at_key("unit"):
            calibrated = Calibrated(_conversion(name, channel.unit, unit))
    with at_key("safe"):
        safe = parse_quantity(table.safe, unit)
    return OutputPlan(table.device, channel, unit, calibrated.curve, safe, calibrated.record)


def _conversion(name: str, device_unit: str, unit: str) -> Linear:
    try:
        return unit_calibration(device_unit, unit)
    except UnitError as error:
        if unit == "L/min":  # a gas
            raise
        fix = f'add calibration = {{ file = "{name}.json" }} and run: fermentd calibrate CONFIG {name}'
        raise ValueError(f"{error}; for a pump that is set by speed, {fix}") from error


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
        initial = Limits(low, high).clip(safe) if table.initial is None else parse_quantity(table.initial, unit)
        if not low <= initial <= high:
            raise ValueError(f"must be within min and max, {low:g} to {high:g} {unit}")
    return InputPlan(unit, Limits(low, high), max_rate, initial)


def _check_gas_blend(blend: GasBlend, limits: Limits, safe_air: float) -> None:
    """Beyond these limits one of the flows would be negative."""
    with at_key("inputs", blend.inlet_oxygen, "min"):
        if limits.low < AIR:
            raise ValueError(f"a blend cannot be leaner than air, which is {AIR:g} % of air saturation; raise this")
    with at_key("inputs", blend.inlet_oxygen, "max"):
        if limits.high > PURE_OXYGEN:
            raise ValueError(f"a blend cannot be richer than pure oxygen; lower this to {PURE_OXYGEN:.2f} % or less")
    with at_key("outputs", blend.air, "safe"):
        if safe_air <= 0:
            raise ValueError(f'the safe state must keep air flowing; write "{blend.total_flow:g} L/min"')


def _check_capacity(delivery: Delivery, inputs: Mapping[str, InputPlan], tables: Mapping[str, OutputTable]) -> None:
    """An output that clipped by itself would put its delivery out of balance: more feed than harvest, say."""
    corners = product(*(inputs[name].limits for name in delivery.inputs))
    demands = [delivery.to_outputs(dict(zip(delivery.inputs, corner, strict=True))) for corner in corners]
    for name, unit in delivery.outputs.items():
        most = max(demand[name] for demand in demands)
        rounding = 1e-9 * abs(most)
        with at_key("outputs", name, "safe"):
            least = min(0.0, *(demand[name] for demand in demands))
            if not least <= parse_quantity(tables[name].safe, unit) <= max(0.0, most) + rounding:
                raise ValueError(f"must be within {least:g} to {max(0.0, most):.4g} {unit}")
        with at_key("outputs", name, "max"):
            if tables[name].max is not None and most > parse_quantity(tables[name].max, unit) + rounding:
                raise ValueError(f"the limits of {' and '.join(delivery.inputs)} need {most:.4g} {unit}; lower them")


def _check_safe_balance(needed: Mapping[str, float], outputs: Mapping[str, OutputPlan]) -> None:
    """Safe values can stand for days, and a feed that is left on without its harvest overflows the vessel."""
    for name, least in needed.items():
        if outputs[name].safe < least - 1e-9 * abs(least):
            with at_key("outputs", name, "safe"):
                raise ValueError(f"must be at least {least:.6g} {outputs[name].unit}, to balance the other safe values")
