"""The calibration of a measurement or output: in its table, or stored with the points that it came from."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AwareDatetime, Field, model_validator

from controller_service.core.key_errors import at_key
from controller_service.loop_spec import Quantity
from controller_service.settings.keys import Name, Unit
from drivers.common.documents import read_json
from drivers.common.paths import ConfigPath
from drivers.common.textfile import decode, read_limited
from drivers.settings import Settings
from drivers.units import conversion, conversion_in_reactor, convert, parse_quantity, ratio_of
from process_models.equipment.calibration import Calibration, Linear, Saturating

_ignoring_files = ContextVar("ignoring_calibration_files", default=False)
_FORMAT = 1


class CalibrationPoint(Settings):
    raw: float
    value: float
    seconds: float | None = None
    """For a pump: how long it ran."""
    grams: float | None = None
    """And what it delivered."""


class FitQuality(Settings):
    r_squared: float
    rms_error: float
    largest_error: float
    """Both errors are in the unit of the value."""


class StoredCalibration(Settings):
    format: Literal[1] = 1
    signal: str
    date: AwareDatetime
    raw_unit: Unit
    unit: Unit
    slope: Annotated[float, Field(gt=0)]
    blank: float = 0.0
    saturation: float | None = None
    points: list[CalibrationPoint]
    quality: FitQuality

    @model_validator(mode="after")
    def _saturates_above_the_blank(self) -> Self:
        if self.saturation is not None and self.saturation <= self.blank:
            raise ValueError("saturation must be above the blank")
        return self

    def curve(self, raw_unit: str, unit: str) -> Calibration:
        """Return it between these units, or raise ValueError."""
        slope = self.slope * conversion(self.unit, unit)[0] / conversion(self.raw_unit, raw_unit)[0]
        blank = convert(self.blank, self.raw_unit, raw_unit)
        if self.saturation is None:
            return Linear(slope, blank)
        return Saturating(slope, blank, convert(self.saturation, self.raw_unit, raw_unit))


def read_calibration(path: Path) -> StoredCalibration:
    """Raises a ValueError that names the file."""
    try:
        with at_key():
            stored = read_json(decode(read_limited(path, 1)))
            if isinstance(stored, dict) and isinstance(stored.get("format"), int) and stored["format"] > _FORMAT:
                raise ValueError("written by a newer fermentd")
            return StoredCalibration.model_validate(stored)
    except ValueError as error:
        raise ValueError(f"{path} is not a usable calibration: {'; '.join(str(error).splitlines())}") from error


def write_calibration(calibration: StoredCalibration, path: Path) -> Path | None:
    """Replace the file in one step. Return the name under which the one before it was kept."""
    path.parent.mkdir(parents=True, exist_ok=True)
    kept = None
    if path.exists():
        names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in range(1, 1_000_000))
        kept = next(name for name in names if not name.exists())
        kept.write_bytes(path.read_bytes())
    draft = path.with_name(f"{path.name}.new")
    with draft.open("w", encoding="utf-8") as file:
        file.write(calibration.model_dump_json(indent=2, exclude_none=True) + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    return kept


class OutputCalibrationTable(Settings):
    """output = slope × the device's setting"""

    file: ConfigPath | None = None
    """A calibration stored by `fermentd calibrate`, in place of the numbers."""
    slope: Quantity = None
    """The calibrated value per unit of the device's own."""


class CalibrationTable(OutputCalibrationTable):
    """measurement = slope × (reading − blank)"""

    raw: Name
    """The name under which the uncalibrated reading is recorded."""
    blank: Quantity = None
    """The reading with no cells."""
    saturation: Quantity = None
    """The reading toward which the sensor levels off, if it does."""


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
