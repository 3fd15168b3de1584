"""Fits a calibration to its points."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
from scipy import optimize, special

from controller_service.settings.sections.calibrations import CalibrationPoint, FitQuality
from process_models.equipment.calibration import Calibration, Linear, Saturating
from process_models.symbolic import Array

_SIGNIFICANCE = 0.01  # at which a bend is believed


class Form(StrEnum):
    AUTO = "auto"
    LINEAR = "linear"
    SATURATING = "saturating"


def fit_pump(points: Sequence[CalibrationPoint]) -> Linear:
    """Flow is taken as proportional to the setting, since a pump at rest delivers nothing."""
    raw, value = _columns(points, least=2)
    if not (np.all(raw > 0) and np.all(value > 0)):
        raise ValueError("every setting and every flow must be above zero; check that the pump was primed")
    return Linear(float(raw @ value / (raw @ raw)))


def fit_sensor(points: Sequence[CalibrationPoint], form: Form, is_amount: bool = True) -> Linear | Saturating:
    """Points with a value of 0 give the blank. Without any, the blank is fitted too.

    What is no amount of cells, such as a pH, may be negative or lower the reading, and two standards do for it.
    """
    raw, value = _columns(points, least=4 if form is Form.SATURATING else 3 if is_amount else 2)
    if is_amount and np.any(value < 0):
        raise ValueError("a dry weight cannot be negative")
    blank = float(raw[value == 0].mean()) if np.any(value == 0) else None
    line = _fit_line(raw, value, blank, is_amount)
    if form is Form.LINEAR or len(set(value)) < 4:
        return line
    bent = _fit_bend(raw, value, blank, line) if line.slope > 0 and value.min() >= 0 else None
    if form is Form.SATURATING and bent is None:
        raise ValueError("these readings do not level off; use the linear form")
    if bent is None:
        return line
    straight_misses, bent_misses = (np.sum((each.to_raw(value) - raw) ** 2) for each in (line, bent))  # type: ignore[arg-type]
    freedom = len(points) - 3
    critical_f = special.fdtri(1, freedom, 1 - _SIGNIFICANCE)  # scipy.stats would slow the service's start
    is_real = (straight_misses - bent_misses) * freedom > critical_f * bent_misses
    return bent if form is Form.SATURATING or is_real else line


def quality_of(curve: Calibration, points: Sequence[CalibrationPoint]) -> FitQuality:
    """Raises ValueError if the curve does not cover the points."""
    errors = np.array([curve.to_value(point.raw) - point.value for point in points])
    if not np.isfinite(errors).all():
        raise ValueError("the sensor is saturated at the highest point; leave that point out")
    spread = np.var([point.value for point in points])
    rms = float(np.sqrt(np.mean(errors**2)))
    return FitQuality(r_squared=1 - rms**2 / spread, rms_error=rms, largest_error=float(np.abs(errors).max()))


def _columns(points: Sequence[CalibrationPoint], least: int) -> tuple[Array, Array]:
    raw, value = np.array([point.raw for point in points]), np.array([point.value for point in points])
    if any(each and not 1e-30 < abs(each) < 1e30 for each in (*raw, *value)):
        raise ValueError("a number is too large or too small to be a measurement; check the points")
    if (count := min(len(set(raw)), len(set(value)))) < least:
        raise ValueError(f"this needs at least {least} different points, and has {count}")
    return raw, value


def _fit_line(raw: Array, value: Array, blank: float | None, must_rise: bool) -> Linear:
    if blank is None:
        gain, blank = np.polyfit(value, raw, 1).tolist()
    else:
        gain = float(value @ (raw - blank) / (value @ value))
    if not (gain or must_rise):
        raise ValueError("the readings do not follow the true values; check the points")
    if must_rise and gain <= 0:
        raise ValueError("the readings do not rise with the dry weight; check that the two are not swapped")
    return Linear(1 / gain, blank or 0.0)


def _fit_bend(raw: Array, value: Array, blank: float | None, line: Linear) -> Saturating | None:
    def misses(guess: Array) -> Array:
        gain, bend, offset = guess
        result: Array = (offset if blank is None else blank) + gain * value / (1 + bend * value) - raw
        return result

    lowest = [0, 0, -np.inf]
    start = [1 / line.slope, 0.1 / value.max(), line.blank]
    gain, bend, offset = optimize.least_squares(misses, start, bounds=(lowest, np.inf), xtol=1e-12).x.tolist()
    offset = offset if blank is None else blank
    return Saturating(1 / gain, offset, offset + gain / bend) if bend * value.max() > 1e-3 else None
