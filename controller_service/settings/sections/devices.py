"""Plans the devices and their sensors."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from controller_service.core.key_errors import at_key, look_up
from controller_service.settings.plan import DevicePlan, MeasurementPlan, Plausible, ReactorPlan
from controller_service.settings.plan.actuation import Actuation, OutputPlan
from controller_service.settings.plugins import blaming, load_plugin
from controller_service.settings.sections.actuation.calibrations import (
    files_are_ignored,
    plan_calibration,
    unit_calibration,
)
from controller_service.settings.tables import DeviceTable, MeasurementTable, PlausibleTable, ReactorFile
from drivers.contract import Channel, DriverSettings
from drivers.settings import suggest
from drivers.units import parse_quantity
from process_models.model import Model


def plan_measurements(file: ReactorFile, model: Model) -> dict[str, MeasurementPlan]:
    """A measurement with the name of a model variable is held in that variable's unit."""
    modelled = {variable.name: variable.unit for variable in model.observables}
    plans = {}
    for name, table in file.measurements.items():
        with at_key("measurements", name):
            plans[name] = _plan_measurement(name, table, modelled)
            if table.plausible:
                with at_key("plausible"):
                    plans[name] = replace(plans[name], plausible=_plan_plausible(table.plausible, plans[name].unit))
    return plans


def _plan_plausible(table: PlausibleTable, unit: str) -> Plausible:
    with at_key("min"):
        low = -math.inf if table.min is None else parse_quantity(table.min, unit)
    with at_key("max"):
        high = math.inf if table.max is None else parse_quantity(table.max, unit)
        if high <= low:
            raise ValueError("must be above min")
    with at_key("max_rate"):
        per_second = f"{unit or 1}/s"
        rate = math.inf if table.max_rate is None else parse_quantity(table.max_rate, per_second, difference=True)
        if rate <= 0:
            raise ValueError("must be above zero")
    return Plausible(low, high, rate, table.frozen_after or math.inf)


def _plan_measurement(name: str, table: MeasurementTable, modelled: Mapping[str, str]) -> MeasurementPlan:
    if table.calibration is None:
        unit = modelled.get(name, table.unit)
        if unit is None:
            raise ValueError(f"needs a unit, because the model has no '{name}' ({suggest(name, modelled)})")
        channel = Channel(name, table.address, unit if table.unit is None else table.unit)
        with at_key("unit"):
            return MeasurementPlan(table.device, channel, unit, unit_calibration(channel.unit, unit))
    channel = Channel(name, table.address, table.unit or "")
    unit = look_up(name, modelled, "model variable")
    with at_key("calibration"):
        curve, record = plan_calibration(name, table.calibration, channel.unit, unit)
    return MeasurementPlan(table.device, channel, unit, curve, table.calibration.raw, record)


def plan_devices(
    file: ReactorFile, measurements: Mapping[str, MeasurementPlan], actuation: Actuation
) -> dict[str, DevicePlan]:
    """Give each device its channels, once its driver has accepted them."""
    outputs = actuation.outputs
    settings = {}
    for name, table in file.devices.items():
        with at_key("devices", name):
            settings[name] = _driver_settings(table)
    channels: dict[str, list[Channel]] = {name: [] for name in file.devices}
    for section, signals in (("measurements", measurements), ("outputs", outputs)):
        for name, signal in signals.items():
            with at_key(section, name, "device"):
                device = look_up(signal.device, settings, "device")
            with at_key(section, name, "address"), blaming(type(device)):
                device.check_channel(signal.channel)
            channels[signal.device].append(signal.channel)
    for name, output in outputs.items():
        calibration = file.outputs[name].calibration
        # A new calibration must never keep a run from resuming, nor wrong limits a pump from being stopped.
        if not (calibration and calibration.file) and not files_are_ignored():
            _check_values(name, actuation, settings[output.device])
    for name in {output.device for output in outputs.values()}:
        with at_key("devices", name, "refresh"):
            settings[name].check_refresh(file.devices[name].refresh)
    return {
        name: DevicePlan(settings[name], channels[name], table.period, table.refresh)
        for name, table in file.devices.items()
    }


def _check_values(name: str, actuation: Actuation, device: DriverSettings) -> None:
    """Limits that only reach past the device's range are left to `range_warnings`: the output still works."""
    output, (low, high, limits) = actuation.outputs[name], _demands(name, actuation)
    with at_key("outputs", name):
        if all(_refusal(output, low + share * (high - low), device, limits) for share in (0.1, 0.5, 0.9)) and (
            refusal := _refusal(output, high, device, limits) or _refusal(output, low, device, limits)
        ):
            raise ValueError(refusal)
    with at_key("outputs", name, "safe"):
        if not output.is_kept and (refusal := _refusal(output, output.safe, device, "this")):
            raise ValueError(refusal)


def range_warnings(plan: ReactorPlan) -> Iterator[str]:
    """A device that refuses a value goes on with its old one."""
    for name, output in plan.actuation.outputs.items():
        low, high, limits = _demands(name, plan.actuation)
        device = plan.devices[output.device].settings
        yield from filter(None, (_refusal(output, value, device, limits) for value in (low, high)))


def _demands(name: str, actuation: Actuation) -> tuple[float, float, str]:
    """Return the least and the most that can be asked of an output, and what decides them, in words."""
    return *actuation.outputs[name].demand, f"the limits of {' and '.join(actuation.delivery_of(name).inputs)}"


def _refusal(output: OutputPlan, value: float, device: DriverSettings, fix: str) -> str:
    raw = output.calibration.to_raw(value)
    try:
        device.check_value(output.channel, raw)
    except ValueError as error:
        asked = f"{raw:.4g} {output.channel.unit}".rstrip()
        return f"'{output.device}' cannot be set to {asked}, so change {fix}: {error}"
    return ""


def _driver_settings(table: DeviceTable) -> DriverSettings:
    with at_key("driver"):
        kind: type[DriverSettings] = load_plugin("driver", table.driver, DriverSettings)
    keys = table.model_extra or {}
    for key in sorted(keys.keys() - kind.model_fields.keys()):
        with at_key(key):  # the driver would only suggest its own keys
            raise ValueError(f"unknown key; {suggest(key, [*DeviceTable.model_fields, *kind.model_fields])}")
    with blaming(kind):
        return kind.model_validate(keys)


def check_outputs_are_distinct(plans: Sequence[ReactorPlan]) -> None:
    """Raise ValueError if two outputs, of one reactor or of several, would fight over a device or line."""
    for first, second in combinations([device.settings for plan in plans for device in plan.devices.values()], 2):
        first.check_beside(second)
    owners: dict[Hashable, str] = {}
    for plan in plans:
        for name, output in plan.actuation.outputs.items():
            place = plan.devices[output.device].settings.locate(output.channel)
            this = f"outputs.{name} of {plan.name}"
            if owners.setdefault(place, this) != this:
                raise ValueError(f"{owners[place]} and {this} are the same thing on the same device")
