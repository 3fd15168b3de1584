"""What the calibration routes answer."""

import math
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from controller_service.calibration.calibrator import Calibrator
from controller_service.calibration.targets import Subject
from controller_service.settings.sections.calibrations import CalibrationPoint, FitQuality, StoredCalibration
from drivers.contract import Quality


class TrialReply(BaseModel):
    setting: float
    seconds: float
    elapsed_s: float
    running: bool
    problem: str


class CalibrationReply(BaseModel):
    signal: str
    kind: Literal["pump", "sensor"]
    raw_unit: str
    unit: str
    raw_signal: str | None = None
    raw_value: float | None = None
    highest: float | None = None
    slope: float
    blank: float
    saturation: float | None = None
    file: str | None = None
    date: datetime | None = None
    quality: FitQuality | None = None
    points: list[CalibrationPoint] = []
    trial: TrialReply | None = None


class FittedPoint(CalibrationPoint):
    fitted: float


class FitReply(BaseModel):
    slope: float
    blank: float
    saturation: float | None
    quality: FitQuality
    points: list[FittedPoint]
    warnings: list[str]


class SavedReply(FitReply):
    file: str
    in_use: bool
    message: str


def calibration_reply(calibrator: Calibrator, subject: Subject) -> CalibrationReply:
    station, present, name = calibrator.reactor.station, calibrator.present(subject), subject.name
    kind: Literal["pump", "sensor"] = "pump" if subject.is_pump else "sensor"
    reply = CalibrationReply(
        signal=name, kind=kind, raw_unit=subject.raw_unit, unit=subject.unit, **vars(present.calibration)
    )
    if record := present.stored_calibration:
        stored = StoredCalibration.model_validate({key: each for key, each in record.items() if key != "file"})
        reply.file, reply.date, reply.quality, reply.points = record["file"], stored.date, stored.quality, stored.points
    if not subject.is_pump:
        sensor = station.sensors[name]
        is_read = sensor.latest.quality != Quality.STALE and math.isfinite(sensor.latest.raw)
        reply.raw_signal, reply.raw_value = sensor.plan.raw_name, sensor.latest.raw if is_read else None
        return reply
    reply.highest = calibrator.highest(subject)
    if test := station.gate.pump_tests.get(name):
        reply.trial = TrialReply(
            setting=test.setting,
            seconds=test.seconds,
            elapsed_s=test.elapsed,
            running=test.running,
            problem=test.problem,
        )
    return reply


def fit_reply(calibration: StoredCalibration, warnings: list[str]) -> FitReply:
    curve = calibration.curve(calibration.raw_unit, calibration.unit)
    return FitReply(
        slope=calibration.slope,
        blank=calibration.blank,
        saturation=calibration.saturation,
        quality=calibration.quality,
        points=[FittedPoint(**dict(point), fitted=curve.to_value(point.raw)) for point in calibration.points],
        warnings=warnings,
    )
