"""Watches one measurement for an oscillation."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict
from typing import Any

from controller_service.core.key_errors import at_key
from controller_service.estimation.estimator import Estimator, EstimatorSettings
from controller_service.estimation.oscillation.turning_points import Oscillation, TurningPoints
from controller_service.loop_spec import LoopSpec, Quantity
from drivers.units import parse_quantity

_BLOCKS = (1, 4, 16, 64, 256)
_LEAST_SHARE = 0.005  # of the signal, as the least amplitude if none is given
_STEADY = 0.05  # change of the amplitude in one period
_RESOLVED = 25  # means in a period
_CLEAN = 0.05  # roughness over amplitude, below which the noise does not matter
_HELD = 3.0  # periods for which a finding stands, so that one odd turn does not toggle the alarm
_NONE = Oscillation(0.0, 0.0, 0.0)


class OscillationDetector(Estimator):
    """It watches the distance from the set point, if there is one, so that transitions are not taken for swings."""

    def __init__(self, measurement: str, unit: str = "", least_amplitude: float | None = None) -> None:
        self.needs = (measurement,)
        units = {"period": "h", "amplitude": unit, "growth": "1/h"}
        self.signals = {f"oscillation_{kind}.{measurement}": each for kind, each in units.items()}
        self._unit = unit
        self._least = least_amplitude
        self._time_h = 0.0
        self._watches = [TurningPoints(block) for block in _BLOCKS]
        self._found, self._found_h = _NONE, 0.0

    def step(self, elapsed_h: float, applied: Mapping[str, float], measured: Mapping[str, float]) -> dict[str, Any]:
        """All three signals are 0 while there is no oscillation."""
        [name], self._time_h = self.needs, self._time_h + elapsed_h
        if name in measured:
            least = _LEAST_SHARE * abs(measured[name]) if self._least is None else self._least
            for watch in self._watches:
                watch.add(self._time_h, measured[name] - applied.get(f"setpoint.{name}", 0.0), 2 * least)
        else:  # a finding does not age while nobody is looking
            self._found_h += elapsed_h
        if found := self._best(elapsed_h):
            self._found, self._found_h = found, self._time_h
        elif self._time_h - self._found_h > _HELD * self._found.period_h:
            self._found = _NONE
        return dict(zip(self.signals, self._found, strict=True))

    def _best(self, step_h: float) -> Oscillation | None:
        """Noise adds to the peaks, so a larger block is better as long as it still resolves the swing."""
        best = None
        for watch in self._watches:
            found = watch.oscillation(self._time_h)
            if found and (best is None or found.period_h > _RESOLVED * watch.block * step_h):
                best = found
                if watch.roughness < _CLEAN * found.amplitude:
                    break
        return best

    def diagnose(self) -> Mapping[str, str]:
        period_h, amplitude, growth_rate = self._found
        change = growth_rate * period_h
        trend = "steady" if abs(change) < _STEADY else "growing" if change > 0 else "decaying"
        message = (
            f"{self.needs[0]} oscillates by ±{amplitude:.3g} {self._unit} every {period_h:.3g} h, and that is {trend}"
        )
        return {"oscillation": message if period_h else ""}

    def state(self) -> dict[str, Any]:
        watches = [asdict(watch) for watch in self._watches]
        return {"time_h": self._time_h, "found": list(self._found), "found_h": self._found_h, "watches": watches}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._time_h, self._found, self._found_h = state["time_h"], Oscillation(*state["found"]), state["found_h"]
        self._watches = [TurningPoints(**each) for each in deepcopy(state["watches"])]


class OscillationSettings(EstimatorSettings):
    """It finds the noise level and the period itself."""

    measurement: str
    """The measurement to watch."""
    least_amplitude: Quantity = None
    """Smaller swings are ignored. By default, 0.5 % of the measurement."""

    def build(self, spec: LoopSpec) -> OscillationDetector:
        with at_key("measurement"):
            unit = spec.unit_of(self.measurement)
        with at_key("least_amplitude"):
            least = (
                None if self.least_amplitude is None else parse_quantity(self.least_amplitude, unit, difference=True)
            )
            if least is not None and least <= 0:
                raise ValueError("must be above zero")
        return OscillationDetector(self.measurement, unit, least)
