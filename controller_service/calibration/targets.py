"""What is being calibrated."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from controller_service.calibration.fits import Form, fit_pump, fit_sensor, quality_of
from controller_service.core.key_errors import look_up
from controller_service.settings.loading import Config
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.actuation.planning import OutputTable
from controller_service.settings.sections.calibrations import (
    CalibrationPoint,
    StoredCalibration,
    converts,
    is_amount,
    plan_calibration,
    unit_calibration,
)
from controller_service.settings.sections.measurements import MeasurementTable
from drivers.units import convert, parse_quantity
from process_models.equipment.calibration import Linear

WATER = 0.998  # g/mL at 20 °C
_POOR_FIT = 0.05  # largest error, as a share of the largest value
_TOPS = {"%": 100.0, "rpm": 600.0, "V": 10.0, "mA": 20.0}  # of the settings of laboratory pumps
_TOP_OF_A_REGISTER = 65535.0


@dataclass(frozen=True)
class Subject:
    plan: ReactorPlan  # good only for reaching the devices
    name: str
    is_pump: bool
    raw_name: str
    raw_unit: str
    unit: str
    highest: float  # setting that may be tried
    folder: Path | None  # that the config counts from; None if it should name the file in full
    path: Path
    is_in_use: bool  # whether the config names that file

    @classmethod
    def of(cls, config: Config, name: str, path: Path | None, plan: ReactorPlan | None = None) -> Self:
        """The config's stored calibrations need not exist yet. Raises ValueError."""
        tables: dict[str, MeasurementTable | OutputTable] = {**config.file.measurements, **config.file.outputs}
        table = look_up(name, tables, "output or measurement")
        plan, is_pump = plan or config.plan(uncalibrated=True), isinstance(table, OutputTable)
        signal = plan.actuation.outputs[name] if is_pump else plan.measurements[name]
        if isinstance(table, OutputTable):
            if not converts(signal.unit, "mL/min"):
                raise ValueError(f"{name} is in {signal.unit}; only a flow can be calibrated by weighing")
            if table.is_kept or plan.actuation.outputs[name].safe:
                raise ValueError(f"{name} stays on in its safe state, so it cannot be run and stopped for weighing")
        folder, named = config.folder or Path.cwd(), table.calibration.file if table.calibration else None
        path = (path or named or folder / f"{plan.name}.{name}.json").absolute()
        if path.is_dir() or (path.exists() and path.suffix != ".json" and path != named):
            raise ValueError(f"{path} exists and is not a calibration; name another file")
        highest = math.inf
        if isinstance(table, OutputTable) and table.max is not None and converts(signal.unit, signal.channel.unit):
            highest = convert(parse_quantity(table.max, signal.unit), signal.unit, signal.channel.unit)
        raw_name = getattr(signal, "raw_name", None) or f"{name}_raw"
        return cls(
            plan, name, is_pump, raw_name, signal.channel.unit, signal.unit, highest, folder, path, path == named
        )

    def for_pump_tests(self, config: Config) -> Self:
        """Return it with the stored calibrations that the gate needs, and the highest setting that the gate allows.

        A pump that has none yet may be run up to the end of its unit's usual range. Raises ValueError.
        """
        plan, most = self.plan, self.plan.actuation.outputs[self.name].span.high
        measurements = dict(plan.measurements)
        for name in self.guards:
            if table := config.file.measurements[name].calibration:
                sensor = measurements[name]
                try:
                    curve = plan_calibration(name, table, sensor.channel.unit, sensor.unit).curve
                except ValueError as error:
                    raise ValueError(f"an interlock of {self.name} needs {name}: {error}") from error
                measurements[name] = replace(sensor, calibration=curve)
        pump = plan.actuation.outputs[self.name]
        if stored := config.file.outputs[self.name].calibration:
            try:
                curve = plan_calibration(self.name, stored, self.raw_unit, self.unit).curve
            except ValueError:
                is_flow = converts(self.raw_unit, self.unit)
                curve = unit_calibration(self.raw_unit, self.unit) if is_flow else Linear(most / _top_of(self.raw_unit))
            pump = replace(pump, calibration=curve)
        actuation = replace(plan.actuation, outputs={**plan.actuation.outputs, self.name: pump})
        plan = replace(plan, measurements=measurements, actuation=actuation)
        return self.bounded_by(plan)

    def bounded_by(self, plan: ReactorPlan) -> Self:
        """Return it with this plan, and no higher setting than the gate allows by the plan's calibration."""
        pump = plan.actuation.outputs[self.name]
        return replace(self, plan=plan, highest=min(self.highest, pump.calibration.to_raw(pump.span.high)))

    @property
    def is_modelled(self) -> bool:
        return any(each.name == self.name for each in self.plan.variables.observables)

    @property
    def guards(self) -> set[str]:
        """The measurements on which the interlocks that stop it rest."""
        watched = (each.signal for each in self.plan.safeguards.interlocks if self.name in each.stops)
        return {name for signal in watched for name in self.plan.measurements_behind(signal)}

    def objection(self, setting: float) -> str:
        """Return why the pump may not be run at this setting, or nothing."""
        if setting > self.highest:
            return f"The config allows at most {self.highest:g} {self.raw_unit}."
        return "" if setting > 0 else "The setting must be above zero."

    def weighed(self, setting: float, seconds: float, grams: float, density: float) -> CalibrationPoint:
        """Return a pump's point from the mass that it delivered. The density is in g/mL."""
        flow = convert(grams / density / seconds, "mL/s", self.unit)
        if not math.isfinite(flow):
            raise ValueError(f"{grams:g} g in {seconds:g} s is not a flow that a pump can have")
        return CalibrationPoint(raw=setting, value=flow, seconds=seconds, grams=grams)

    def warnings(self, calibration: StoredCalibration) -> list[str]:
        error = calibration.quality.largest_error
        if error > _POOR_FIT * max(abs(point.value) for point in calibration.points):
            return [f"one point is {error:.2g} {self.unit} off the curve; check or repeat it"]
        return []

    def saved_in_words(self, kept: Path | None) -> str:
        """Say where the file is, and which lines the config needs if it does not name it."""
        lines = [f"Wrote {self.path}" + (f", and kept the one before as {kept.name}" if kept else "")]
        if not self.is_in_use:
            file = os.path.relpath(self.path, self.folder) if self.folder else str(self.path)
            lines += [
                f"To use it, the config needs this in place of any calibration that {self.name} has now:\n",
                f"[{'outputs' if self.is_pump else 'measurements'}.{self.name}.calibration]",
                f'file = "{file.replace(os.sep, "/")}"' + ("" if self.is_pump else f'\nraw = "{self.raw_name}"'),
            ]
            lines += [f'unit = "{self.unit}"'] if not (self.is_pump or self.is_modelled) else []
        return "\n".join(lines)

    def fit(self, points: Sequence[CalibrationPoint], form: Form) -> StoredCalibration:
        curve = fit_pump(points) if self.is_pump else fit_sensor(points, form, is_amount(self.unit))
        return StoredCalibration(
            signal=self.name,
            date=datetime.now(UTC).replace(microsecond=0),
            raw_unit=self.raw_unit,
            unit=self.unit,
            points=list(points),
            quality=quality_of(curve, points),
            **asdict(curve),
        )


def _top_of(unit: str) -> float:
    if unit in _TOPS:
        return _TOPS[unit]
    for usual, top in _TOPS.items():
        if usual != "%" and converts(usual, unit):
            return convert(top, usual, unit)
    return _TOP_OF_A_REGISTER
