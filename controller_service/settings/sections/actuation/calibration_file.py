"""A calibration as it is stored: its coefficients, with the points, quality and date that they came from."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from controller_service.core.key_errors import at_key
from controller_service.settings.tables.actuation import Unit
from drivers.common.documents import read_json
from drivers.common.textfile import decode, read_limited
from drivers.settings import Settings
from drivers.units import conversion, convert
from process_models.equipment.calibration import Calibration, Linear, Saturating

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
