"""Plans the calibration of a measurement or output."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from controller_service.core.key_errors import at_key
from controller_service.settings.sections.actuation.calibration_file import StoredCalibration, read_calibration
from controller_service.settings.tables import CalibrationTable
from controller_service.settings.tables.actuation import OutputCalibrationTable
from drivers.units import conversion_in_reactor, parse_quantity, ratio_of
from process_models.equipment.calibration import Calibration, Linear, Saturating

_ignoring_files = ContextVar("ignoring_calibration_files", default=False)


class Calibrated(NamedTuple):
    curve: Calibration
    record: dict[str, Any] | None = None  # of a stored calibration, for the historian


@contextmanager
def ignoring_files(ignore: bool) -> Iterator[None]:
    """Plan without the stored calibrations, so that the devices can be reached in order to make them."""
    token = _ignoring_files.set(ignore)
    try:
        yield
    finally:
        _ignoring_files.reset(token)


def files_are_ignored() -> bool:
    """Tell whether the plan is only for reaching the devices, to calibrate or to stop them."""
    return _ignoring_files.get()


def unit_calibration(device_unit: str, unit: str) -> Linear:
    """Return the calibration that does no more than convert a device's unit."""
    scale, offset = conversion_in_reactor(device_unit, unit)
    return Linear(scale, -offset / scale if offset else 0.0)  # not -0.0, which would be shown


def plan_calibration(signal: str, table: OutputCalibrationTable, raw_unit: str, unit: str) -> Calibrated:
    """Take it from the file that the table names, or from the table's own numbers."""
    if table.file is None:
        return Calibrated(_inline(table, raw_unit, unit))
    if numbers := table.model_fields_set - {"file", "raw"}:
        raise ValueError(f"give either file or {min(numbers)}, not both")
    if files_are_ignored():
        return Calibrated(Linear())
    with at_key("file"):
        if not table.file.exists():
            raise ValueError(f"there is no {table.file} yet; make it with: fermentd calibrate CONFIG {signal}")
        stored = read_calibration(table.file)
        if not isinstance(table, CalibrationTable) and (stored.blank or stored.saturation is not None):
            raise ValueError(f"{table.file} is a sensor's calibration; an output's must take 0 to 0")
        return from_stored(stored, table.file, raw_unit, unit)


def from_stored(stored: StoredCalibration, path: Path, raw_unit: str, unit: str) -> Calibrated:
    return Calibrated(stored.curve(raw_unit, unit), {"file": path.name, **stored.model_dump(mode="json")})


def _inline(table: OutputCalibrationTable, raw_unit: str, unit: str) -> Calibration:
    with at_key("slope"):
        if table.slope is None:
            raise ValueError("this key is required, unless `file` names a stored calibration")
        if (slope := parse_quantity(table.slope, ratio_of(unit, raw_unit))) <= 0:
            raise ValueError("must be above zero")
    if not isinstance(table, CalibrationTable):
        return Linear(slope)
    with at_key("blank"):
        blank = 0.0 if table.blank is None else parse_quantity(table.blank, raw_unit)
    if table.saturation is None:
        return Linear(slope, blank)
    with at_key("saturation"):
        if (saturation := parse_quantity(table.saturation, raw_unit)) <= blank:
            raise ValueError("must be above the blank")
    return Saturating(slope, blank, saturation)
