"""The calibration of a measurement or output: in its table, or stored with the points that it came from."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import AwareDatetime, model_validator

from controller_service.core.key_errors import at_key
from controller_service.loop_spec import Quantity
from controller_service.settings.keys import Name, Unit
from drivers.common.documents import read_json
from drivers.common.paths import ConfigPath
from drivers.common.textfile import decode, read_limited
from drivers.settings import Settings
from drivers.units import (
    UnitError,
    conversion,
    conversion_in_reactor,
    convert,
    parse_quantity,
    ratio_of,
    split_quantity,
)
from drivers.units.spelling import parse_unit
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
    slope: float
    blank: float = 0.0
    saturation: float | None = None
    points: list[CalibrationPoint]
    quality: FitQuality

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _check_slope(self.slope, must_rise=self.saturation is not None or is_amount(self.unit))
        if self.saturation is not None and self.saturation <= self.blank:
            raise ValueError("saturation must be above the blank")
        return self

    def curve(self, raw_unit: str, unit: str) -> Calibration:
        """Return it between these units, or raise ValueError."""
        scale, offset = conversion(self.unit, unit)
        slope = self.slope * scale / conversion(self.raw_unit, raw_unit)[0]
        blank = convert(self.blank, self.raw_unit, raw_unit)
        if self.saturation is None:
            return Linear(slope, blank - offset / slope)
        if offset:
            raise ValueError(f"a curve that levels off was made in {self.unit}, and cannot be used in {unit}")
        return Saturating(slope, blank, convert(self.saturation, self.raw_unit, raw_unit))


def is_amount(unit: str) -> bool:
    """Tell whether it is a concentration of mass or cells, which is never negative and raises a probe's reading."""
    return any(converts(unit, each) for each in ("g/L", "cell/L"))


def converts(unit: str, other: str) -> bool:
    try:
        conversion(unit, other)
    except UnitError:
        return False
    return True


def _check_slope(slope: float, must_rise: bool) -> None:
    if slope == 0 or (must_rise and slope < 0):
        raise ValueError("the slope must be above zero" if must_rise else "the slope cannot be zero")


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
    unit: Unit | None = None
    """Of the calibrated value. By default the model's, or else what the slope or the file gives."""
    blank: Quantity = None
    """The reading at which the value is 0, as with no cells."""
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


def calibrated_unit(signal: str, table: CalibrationTable, raw_unit: str) -> str:
    """Return the unit of a measurement that no model has."""
    if table.unit is not None:
        return table.unit
    if table.file is None:
        with at_key("slope"):
            return raw_unit if table.slope is None else _numerator(split_quantity(table.slope)[1], raw_unit)
    if not table.file.exists():
        raise ValueError(
            f"there is no {table.file} yet, so the calibrated unit is not known; add it here, such as "
            f'unit = "g/L", and make the file with: fermentd calibrate CONFIG {signal}'
        )
    with at_key("file"):
        return read_calibration(table.file).unit


def _numerator(slope_unit: str, raw_unit: str) -> str:
    """Return what a slope turns a reading into, spelled as it is in the slope where that can be done."""
    slope = parse_unit(slope_unit)
    if not slope_unit:
        return raw_unit
    if not raw_unit:
        if any(slope.powers.get(name, 0) < 0 for name in ("AU", "volt", "ampere")):
            raise ValueError(
                "this is per a unit that the measurement lacks; give it the `unit` that the device reports"
            )
        return slope_unit
    for cut in re.finditer(r"/|\bper\b", slope_unit):
        above, below = slope_unit[: cut.start()].strip(), slope_unit[cut.end() :].strip()
        above = re.sub(r"^\(([^()]*)\)$", r"\1", above).removeprefix("1" if above == "1" else "")
        with suppress(UnitError):
            if converts(below, raw_unit) and converts(slope_unit, ratio_of(above, raw_unit)):
                return above
    product = slope.unit * parse_unit(raw_unit).unit  # as from "g L-1 AU-1"
    if parse_unit(raw_unit).powers.keys() <= slope.powers.keys():
        above = re.sub(r"\b([mµ]?)l\b", r"\1L", f"{product:~C}")
        with suppress(UnitError):
            if not parse_unit(raw_unit).powers.keys() & parse_unit(above).powers.keys():
                return above
    raise ValueError(
        f'write it per {raw_unit}, which the device reports, such as "0.5 {slope_unit}/{raw_unit}", '
        "or give the calibrated `unit` beside it"
    )


def plan_calibration(signal: str, table: OutputCalibrationTable, raw_unit: str, unit: str) -> Calibrated:
    """Take it from the file that the table names, or from the table's own numbers."""
    if table.file is None:
        return Calibrated(_inline(table, raw_unit, unit))
    if numbers := table.model_fields_set - {"file", "raw", "unit"}:
        raise ValueError(f"give either file or {min(numbers)}, not both")
    if files_are_ignored():
        return Calibrated(Linear())
    with at_key("file"):
        if not table.file.exists():
            raise ValueError(f"there is no {table.file} yet; make it with: fermentd calibrate CONFIG {signal}")
        stored = read_calibration(table.file)
        is_proportional = stored.slope > 0 and not stored.blank and stored.saturation is None
        if not (isinstance(table, CalibrationTable) or is_proportional):
            raise ValueError(f"{table.file} is a sensor's calibration; an output's must take 0 to 0")
        return from_stored(stored, table.file, raw_unit, unit)


def from_stored(stored: StoredCalibration, path: Path, raw_unit: str, unit: str) -> Calibrated:
    return Calibrated(stored.curve(raw_unit, unit), {"file": path.name, **stored.model_dump(mode="json")})


def _inline(table: OutputCalibrationTable, raw_unit: str, unit: str) -> Calibration:
    with at_key("slope"):
        if table.slope is None:
            raise ValueError("this key is required, unless `file` names a stored calibration")
        slope = parse_quantity(table.slope, ratio_of(unit, raw_unit))
        _check_slope(slope, not isinstance(table, CalibrationTable) or table.saturation is not None or is_amount(unit))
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
