"""How closely each set point was followed, from every good sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controller_service.core.estimates import estimate_of
from controller_service.core.signals import SETPOINT, Kind
from controller_service.reporting.report.source import GAP_PERIODS, HOUR_MS, RunReader
from controller_service.reporting.report.timeline import Charge, Stretch
from process_models.symbolic import Array

_BASES = {Kind.MEASUREMENT: "measured", Kind.RAW: "measured", Kind.ESTIMATE: "estimated", Kind.TRUE: "true"}


@dataclass
class Tracking:
    """An error is the signal less its set point."""

    signal: str
    basis: str  # measured, estimated, calculated or true
    unit: str
    samples: int = 0
    hours: float = 0.0
    largest: float = 0.0
    largest_at_h: float = 0.0
    _total: float = 0.0
    _squares: float = 0.0

    @property
    def mean(self) -> float:
        return self._total / self.samples

    @property
    def rms(self) -> float:
        return math.sqrt(self._squares / self.samples)

    def add(self, time_h: Array, errors: Array) -> None:
        if not len(errors):
            return
        worst = np.abs(errors).argmax()
        if not self.samples or abs(errors[worst]) > abs(self.largest):
            self.largest, self.largest_at_h = float(errors[worst]), float(time_h[worst])
        self.samples += len(errors)
        self._total += float(errors.sum())
        self._squares += float((errors**2).sum())


def tracking_errors(source: RunReader, stretches: list[Stretch]) -> Iterator[Tracking]:
    for signal in (name.removeprefix(SETPOINT) for name in source.signals.of_kind(Kind.SETPOINT)):
        charge = Charge(stretches, source.inputs_that_steer(signal))
        seen = signal if signal in source.series else estimate_of(signal, source.series)
        for name in (seen, f"true.{signal}"):
            if name in source.series:
                basis = _BASES.get(source.signals.kinds[name], "calculated" if name == signal else "estimated")
                yield _compare(source, name, Tracking(signal, basis, source.series[name].unit), charge)


def _compare(source: RunReader, name: str, tracking: Tracking, charge: Charge) -> Tracking:
    setpoint, period_ms = _Setpoint(source, SETPOINT + tracking.signal), source.period_ms(name)
    for time_ms, _, good in source.pages(name):
        errors = good - setpoint.at(time_ms)
        # A cycle in which the loop is switched off records the set point of what comes next.
        counted = np.isfinite(errors) & (charge.left_ms(time_ms) >= period_ms)
        tracking.add((time_ms[counted] - source.run.started_ms) / HOUR_MS, errors[counted])
    tracking.hours = tracking.samples * period_ms / HOUR_MS
    return tracking


class _Setpoint:
    """Its loop may be slower than the one that records the signal, so the last value holds."""

    def __init__(self, source: RunReader, name: str) -> None:
        self._pages = source.pages(name)
        self._lasts_ms = GAP_PERIODS * source.period_ms(name)
        self._time_ms, self._values = np.array([-np.inf]), np.array([np.nan])

    def at(self, time_ms: Array) -> Array:
        """Each call must ask for later times than the one before."""
        found = np.full(len(time_ms), np.nan)
        while True:
            index = np.searchsorted(self._time_ms, time_ms, side="right") - 1
            known = (index >= 0) & (time_ms - self._time_ms[index] <= self._lasts_ms)
            found[known] = self._values[index[known]]
            if self._time_ms[-1] >= time_ms[-1] or (page := next(self._pages, None)) is None:
                return found
            self._time_ms = np.append(self._time_ms[-1], page.time_ms)
            self._values = np.append(self._values[-1], page.good)
