"""`[measurements]`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from controller_service.core.key_errors import at_key
from controller_service.loop_spec import Quantity
from controller_service.settings.keys import Unit
from controller_service.settings.sections.calibrations import (
    CalibrationTable,
    calibrated_unit,
    plan_calibration,
    unit_calibration,
)
from drivers.contract import Channel
from drivers.settings import Seconds, Settings, suggest
from drivers.units import conversion, parse_quantity
from process_models.equipment.calibration import Calibration
from process_models.model import Model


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


def plan_measurements(tables: Mapping[str, MeasurementTable], model: Model) -> dict[str, MeasurementPlan]:
    """A measurement with the name of a model variable is held in that variable's unit."""
    modelled = {variable.name: variable.unit for variable in model.observables}
    plans = {}
    for name, table in tables.items():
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
    with at_key("calibration"):
        unit = modelled[name] if name in modelled else calibrated_unit(name, table.calibration, channel.unit)
        with at_key("unit"):
            if table.calibration.unit is not None and conversion(table.calibration.unit, unit)[1]:
                raise ValueError(f"the model has {name} in {unit}, and the blank is the reading at 0 {unit}")
        curve, record = plan_calibration(name, table.calibration, channel.unit, unit)
    return MeasurementPlan(table.device, channel, unit, curve, table.calibration.raw, record)
