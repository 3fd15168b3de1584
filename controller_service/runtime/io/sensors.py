"""From single readings to the value that a cycle uses."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller_service.core.signals import stale_after
from controller_service.historian.records import Sample
from controller_service.runtime.io.plausibility import Plausibility
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.sections.measurements import MeasurementPlan
from drivers.contract import Quality, Reading

_GOOD = Quality.GOOD  # looking a member up is slow, and this is done at every reading
_OVERFLOW = 1e30  # instruments send 9.9e37, or the largest float, for a reading that they do not have


class Measured(NamedTuple):
    value: float
    raw: float
    quality: Quality
    fresh: bool = False  # whether it holds readings that no earlier cycle of this loop has seen


class Sensor:
    """One measurement, calibrated."""

    def __init__(self, plan: MeasurementPlan, period: float, clock: Clock) -> None:
        self.plan = plan
        self._clock = clock
        self._stale_after = stale_after(period, clock.speed)
        self._windows: list[Window] = []
        self._latest = Measured(math.nan, math.nan, Quality.STALE)
        self._reason = "there has been no reading yet"
        self.last_good = self._latest
        self._good_at = -math.inf
        self._plausibility = Plausibility(plan.plausible, plan.unit) if plan.plausible else None

    def open_window(self) -> "Window":
        self._windows.append(Window(self))
        return self._windows[-1]

    def take(self, reading: Reading) -> None:
        raw, _, quality, self._reason = reading
        value = self.plan.calibration.to_value(raw)
        if quality == _GOOD and not (math.isfinite(value) and -_OVERFLOW < raw < _OVERFLOW):
            quality, self._reason = Quality.BAD, f"the reading {raw:g} cannot be used"
        if self._plausibility and quality == _GOOD:
            self._reason = self._plausibility.objection(self._clock.now(), value)
            quality = Quality.BAD if self._reason else quality
        self._latest = Measured(value, raw, quality)
        if quality == _GOOD:
            self.last_good, self._good_at = self._latest, self._clock.now()
            for window in self._windows:
                window.add(value, raw)

    def recalibrate(self, plan: MeasurementPlan) -> None:
        """Values by the old calibration are forgotten, so that the step is not averaged, or taken for a spike."""
        self.plan = plan
        self._plausibility = Plausibility(plan.plausible, plan.unit) if plan.plausible else None
        for window in self._windows:
            window.close()
        value = plan.calibration.to_value(self._latest.raw)
        self._latest = self._latest._replace(value=value)
        if self._latest.quality == Quality.GOOD and not math.isfinite(value):
            self._latest = self._latest._replace(quality=Quality.BAD)
        self.last_good = self._latest

    def lose(self, reason: str) -> None:
        """Note that the device gave no reading."""
        self._latest, self._reason = self._latest._replace(quality=Quality.STALE), reason

    @property
    def lost(self) -> bool:
        """Whether the last good reading is too old to act on."""
        return self._clock.now() - self._good_at > self._stale_after

    @property
    def latest(self) -> Measured:
        if self._latest.quality == Quality.GOOD and self.lost:
            return self._latest._replace(quality=Quality.STALE)
        return self._latest

    @property
    def reason(self) -> str:
        """Why it is lost."""
        return self._reason or "the device has stopped answering"


class Window:
    """The good readings of one sensor since one loop's last cycle."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self._count = 0
        self._sum = self._raw_sum = 0.0

    def add(self, value: float, raw: float) -> None:
        self._count += 1
        self._sum += value
        self._raw_sum += raw

    def close(self) -> Measured:
        """Return their mean, and start again. With none, the last good reading stands until it is stale."""
        count, total, raw_total = self._count, self._sum, self._raw_sum
        self._count, self._sum, self._raw_sum = 0, 0.0, 0.0
        if self.sensor.lost:
            return self.sensor.latest
        if not count:
            return self.sensor.last_good
        return Measured(total / count, raw_total / count, Quality.GOOD, fresh=True)


class Means:
    """A window on each of some sensors."""

    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        self._windows = {name: sensor.open_window() for name, sensor in sensors.items()}

    def close(self) -> dict[str, Measured]:
        """Return the means by signal, the uncalibrated ones too, and start again."""
        means = {}
        for name, window in self._windows.items():
            mean = means[name] = window.close()
            if raw_name := window.sensor.plan.raw_name:
                means[raw_name] = Measured(mean.raw, *mean[1:])
        return means


def as_samples(measured: Mapping[str, Measured]) -> dict[str, Sample]:
    return {name: Sample(each.value, each.quality) for name, each in measured.items()}
