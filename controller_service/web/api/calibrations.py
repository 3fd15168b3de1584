"""Calibrating pumps and sensors while the service runs."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException
from pydantic import Field

from controller_service.calibration.calibrator import Calibrator
from controller_service.calibration.fits import Form
from controller_service.calibration.targets import WATER, Subject
from controller_service.core.key_errors import look_up
from controller_service.settings.sections.calibrations import CalibrationPoint, StoredCalibration
from controller_service.web.errors import refusals
from controller_service.web.replies.calibration import (
    CalibrationReply,
    FitReply,
    SavedReply,
    calibration_reply,
    fit_reply,
)
from controller_service.web.requests.bodies import Body
from controller_service.web.service import NamedReactor, TheService, User

router = APIRouter(prefix="/api/v1/reactors/{name}/calibrations", tags=["calibration"])


class TrialBody(Body):
    setting: float
    """In the device's own unit."""
    seconds: float


class PointBody(Body):
    """Either `value`, or for a pump `seconds` and `grams`."""

    raw: float
    value: float | None = None
    seconds: Annotated[float, Field(gt=0)] | None = None
    grams: float | None = None


class FitBody(Body):
    points: Annotated[list[PointBody], Field(max_length=200)]
    density: Annotated[float, Field(ge=0.1, le=20)] = WATER
    """Of what a pump delivered, in g/mL."""
    form: Annotated[Form, Field(strict=False)] = Form.AUTO


async def _calibrator(reactor: NamedReactor, service: TheService) -> Calibrator:
    return service.calibrators[reactor.plan.name]


ItsCalibrator = Annotated[Calibrator, Depends(_calibrator)]


async def _subject(signal: str, calibrator: ItsCalibrator) -> Subject:
    try:
        return look_up(signal, calibrator.subjects, "pump or sensor to calibrate")
    except ValueError as error:
        raise HTTPException(404, str(error)) from error


NamedSubject = Annotated[Subject, Depends(_subject)]


@router.get("")
async def list_calibrations(calibrator: ItsCalibrator) -> list[CalibrationReply]:
    """What can be calibrated, with the calibration that is in use and each pump's latest test."""
    return [calibration_reply(calibrator, subject) for subject in calibrator.subjects.values()]


@router.post("/{signal}/trial")
async def start_trial(
    calibrator: ItsCalibrator, subject: NamedSubject, body: TrialBody, user: User
) -> CalibrationReply:
    """Run one pump, with its tube in a cup, while no run is under way. The reply does not wait for the end."""
    with refusals():
        await calibrator.start_pump_test(subject, body.setting, body.seconds, user)
    return calibration_reply(calibrator, subject)


@router.post("/{signal}/fit")
async def fit(calibrator: ItsCalibrator, subject: NamedSubject, body: FitBody) -> FitReply:
    """Changes nothing."""
    with refusals():
        calibration = await asyncio.to_thread(_fit, subject, body)
    return fit_reply(calibration, calibrator.warnings(subject, calibration))


@router.put("/{signal}")
async def save(calibrator: ItsCalibrator, subject: NamedSubject, body: FitBody, user: User) -> SavedReply:
    """Store the fit, while no run is under way. If the config names the file, it takes effect at once."""
    with refusals():
        calibration = await asyncio.to_thread(_fit, subject, body)
        fitted = fit_reply(calibration, calibrator.warnings(subject, calibration))
        message = await calibrator.save(subject, calibration, user)
    return SavedReply(**dict(fitted), file=subject.path.name, in_use=subject.is_in_use, message=message)


def _fit(subject: Subject, body: FitBody) -> StoredCalibration:
    points = []
    for number, each in enumerate(body.points, start=1):
        if each.value is not None and each.seconds is None and each.grams is None:
            points.append(CalibrationPoint(raw=each.raw, value=each.value))
        elif subject.is_pump and each.value is None and each.seconds and each.grams is not None:
            points.append(subject.weighed(each.raw, each.seconds, each.grams, body.density))
        else:
            needs = "either value, or seconds and grams" if subject.is_pump else "raw and value, and nothing else"
            raise ValueError(f"point {number} needs {needs}")
    return subject.fit(points, body.form)
