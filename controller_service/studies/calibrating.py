"""What is being calibrated."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from controller_service.analysis.calibration_fit import Form, fit_pump, fit_sensor, quality_of
from controller_service.key_errors import look_up
from controller_service.settings.calibration_file import Point, StoredCalibration
from controller_service.settings.loading import Config
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.schema import MeasurementTable, OutputTable
from drivers.units import UnitError, conversion, convert, parse_quantity


@dataclass(frozen=True)
class Subject:
    plan: ReactorPlan  # good only for reaching the devices
    name: str
    is_pump: bool
    raw_name: str
    raw_unit: str
    unit: str
    highest: float  # setting that may be tried
    folder: Path
    path: Path
    is_in_use: bool  # whether the config names that file

    @classmethod
    def of(cls, config: Config, name: str, path: Path | None) -> Self:
        """The config's stored calibrations need not exist yet. Raises ValueError."""
        tables: dict[str, MeasurementTable | OutputTable] = {**config.file.measurements, **config.file.outputs}
        table = look_up(name, tables, "output or measurement")
        plan, is_pump = config.plan(uncalibrated=True), isinstance(table, OutputTable)
        signal = plan.actuation.outputs[name] if is_pump else plan.measurements[name]
        if isinstance(table, OutputTable):
            if not _converts(signal.unit, "mL/min"):
                raise ValueError(f"{name} is in {signal.unit}; only a flow can be calibrated by weighing")
            if plan.actuation.outputs[name].safe:
                raise ValueError(f"{name} stays on in its safe state, so it cannot be run and stopped for weighing")
        folder, named = config.folder or Path.cwd(), table.calibration.file if table.calibration else None
        path = (path or named or folder / f"{plan.name}.{name}.json").absolute()
        if path.is_dir() or (path.exists() and path.suffix != ".json" and path != named):
            raise ValueError(f"{path} exists and is not a calibration; name another file")
        highest = math.inf
        if isinstance(table, OutputTable) and table.max is not None and _converts(signal.unit, signal.channel.unit):
            highest = convert(parse_quantity(table.max, signal.unit), signal.unit, signal.channel.unit)
        raw_name = getattr(signal, "raw_name", None) or f"{name}_raw"
        return cls(
            plan, name, is_pump, raw_name, signal.channel.unit, signal.unit, highest, folder, path, path == named
        )

    def objection(self, setting: float) -> str:
        """Return why the pump may not be run at this setting, or nothing."""
        if setting > self.highest:
            return f"The config allows at most {self.highest:g} {self.raw_unit}."
        return "" if setting > 0 else "The setting must be above zero."

    def fit(self, points: Sequence[Point], form: Form) -> StoredCalibration:
        curve = fit_pump(points) if self.is_pump else fit_sensor(points, form)
        return StoredCalibration(
            signal=self.name,
            date=datetime.now(UTC).replace(microsecond=0),
            raw_unit=self.raw_unit,
            unit=self.unit,
            points=list(points),
            quality=quality_of(curve, points),
            **asdict(curve),
        )


def _converts(unit: str, other: str) -> bool:
    try:
        conversion(unit, other)
    except UnitError:
        return False
    return True
