"""`[devices]`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from pydantic import ConfigDict

from controller_service.core.key_errors import at_key, look_up
from controller_service.settings.keys import Period
from controller_service.settings.plugins import blaming, load_plugin
from controller_service.settings.sections.actuation.plan import Actuation, OutputPlan
from controller_service.settings.sections.actuation.planning import OutputTable
from controller_service.settings.sections.calibrations import files_are_ignored
from controller_service.settings.sections.measurements import MeasurementPlan
from drivers.contract import Channel, DriverSettings
from drivers.settings import Settings, suggest


class DeviceTable(Settings):
    """A device. Its driver decides which other keys it has."""

    model_config = ConfigDict(extra="allow")
    driver: str
    """How the device is spoken to."""
    period: Period = 1.0
    """Time between readings."""
    refresh: Period = 10.0
    """Time after which an unchanged output is written again, so that a device that was switched off resumes."""


@dataclass(frozen=True)
class DevicePlan:
    settings: DriverSettings
    channels: Sequence[Channel]
    period: float  # s
    refresh: float  # s


def plan_devices(
    tables: Mapping[str, DeviceTable],
    output_tables: Mapping[str, OutputTable],
    measurements: Mapping[str, MeasurementPlan],
    actuation: Actuation,
) -> dict[str, DevicePlan]:
    """Give each device its channels, once its driver has accepted them."""
    outputs = actuation.outputs
    settings = {}
    for name, table in tables.items():
        with at_key("devices", name):
            settings[name] = _driver_settings(table)
    channels: dict[str, list[Channel]] = {name: [] for name in tables}
    for section, signals in (("measurements", measurements), ("outputs", outputs)):
        for name, signal in signals.items():
            with at_key(section, name, "device"):
                device = look_up(signal.device, settings, "device")
            with at_key(section, name, "address"), blaming(type(device)):
                device.check_channel(signal.channel)
            channels[signal.device].append(signal.channel)
    for name, output in outputs.items():
        calibration = output_tables[name].calibration
        # A new calibration must never keep a run from resuming, nor wrong limits a pump from being stopped.
        if not (calibration and calibration.file) and not files_are_ignored():
            _check_values(name, actuation, settings[output.device])
    for name in {output.device for output in outputs.values()}:
        with at_key("devices", name, "refresh"):
            settings[name].check_refresh(tables[name].refresh)
    return {
        name: DevicePlan(settings[name], channels[name], table.period, table.refresh) for name, table in tables.items()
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


def range_warnings(devices: Mapping[str, DevicePlan], actuation: Actuation) -> Iterator[str]:
    """A device that refuses a value goes on with its old one."""
    for name, output in actuation.outputs.items():
        low, high, limits = _demands(name, actuation)
        device = devices[output.device].settings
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
