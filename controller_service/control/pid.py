"""A PID for ordinary loops."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from controller_service.control.controller import Controller, ControllerSettings, Cycle, Decision
from controller_service.core.estimates import variable_of
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Limits, LoopSpec, Quantity
from drivers.settings import in_unit
from drivers.units import parse_quantity, ratio_of
from process_models.model import Symbols

_DERIVATIVE_FILTER = 0.1  # of the derivative time
_WILD = 10.0  # ranges of the input, for a derivative term that no process gives


@dataclass(frozen=True)
class PidTuning:
    """input = gain × (e + ∫e dt / integral time − derivative time × dy/dt), with e = set point − y."""

    gain: float
    integral_time_h: float = math.inf
    derivative_time_h: float = 0.0


class Pid(Controller):
    """Derivative action is on the filtered measurement, so a set point change gives no kick."""

    def __init__(
        self, measurement: str, moved: str, tuning: PidTuning, limits: Limits, start: float, setpoint: str = ""
    ) -> None:
        """`start` is the input at zero error, until integral action changes it. `setpoint` names its set point."""
        self.inputs = (moved,)
        self.needs = (measurement,)
        self.setpoints = (setpoint or variable_of(measurement, {}),)
        self.tuning = tuning
        self._limits = limits
        self._integral = limits.clip(start)
        self._filtered: float | None = None
        self._asked: float | None = None

    def step(self, cycle: Cycle) -> Decision:
        measured, error = self._measure(cycle)
        direct = self.tuning.gain * (error - self._derivative(measured, cycle.elapsed_h))
        if math.isfinite(self.tuning.integral_time_h):
            self._integrate(error, direct, cycle)
        self._asked = self._limits.clip(direct + self._integral)
        return Decision({self.inputs[0]: self._asked})

    def static_law(self, at: Symbols, setpoints: Mapping[str, float]) -> Symbols | None:
        signal = self.setpoints[0]
        if math.isfinite(self.tuning.integral_time_h) or self.tuning.derivative_time_h or signal not in at:
            return None
        return {self.inputs[0]: self._integral + self.tuning.gain * (setpoints[signal] - at[signal])}

    def engage(self, cycle: Cycle) -> None:
        self._filtered = self._asked = None
        if math.isfinite(self.tuning.integral_time_h):
            _, error = self._measure(cycle)
            direct = self.tuning.gain * error
            if abs(direct) > self._limits.high - self._limits.low:  # making up for it would be windup
                direct = 0.0
            self._integral = self._limits.clip(cycle.applied[self.inputs[0]] - direct)

    def state(self) -> dict[str, Any]:
        return {"integral": self._integral, "filtered": self._filtered, "asked": self._asked}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._filtered, self._asked = state["filtered"], state["asked"]
        self._integral = self._limits.clip(state["integral"]) if math.isfinite(state["integral"]) else self._limits.low

    def _measure(self, cycle: Cycle) -> tuple[float, float]:
        measured = cycle.values[self.needs[0]]
        setpoint, _ = cycle.references[self.setpoints[0]].at(cycle.time_h)
        return measured, setpoint - measured

    def _derivative(self, measured: float, elapsed_h: float) -> float:
        """Return derivative time × dy/dt."""
        time_h = self.tuning.derivative_time_h
        if self._filtered is None or not time_h:
            self._filtered = measured
            return 0.0
        slope = (measured - self._filtered) / (_DERIVATIVE_FILTER * time_h + elapsed_h)
        if not abs(self.tuning.gain * time_h * slope) <= _WILD * (self._limits.high - self._limits.low):
            self._filtered = measured  # or the filter would ring with it for many derivative times
            return 0.0
        self._filtered += slope * elapsed_h
        return time_h * slope

    def _integrate(self, error: float, direct: float, cycle: Cycle) -> None:
        """Integrate no further than the input can follow: to its limits, or to where it is being held back."""
        low, high = self._limits
        applied = cycle.applied[self.inputs[0]]
        if self._asked is not None and abs(applied - self._asked) > 1e-9 * (high - low):
            low, high = (low, applied) if applied < self._asked else (applied, high)
        allowed = Limits(min(self._integral, low - direct), max(self._integral, high - direct))
        increment = self.tuning.gain * error * cycle.elapsed_h / self.tuning.integral_time_h
        self._integral = self._limits.clip(allowed.clip(self._integral + increment))


class PidSettings(ControllerSettings):
    """Steers any signal with any input."""

    measurement: str
    """The signal that it steers: a measurement, an estimate, a formula or any other."""
    input: str
    """The input that it moves, or in a cascade "setpoint.NAME"."""
    gain: Quantity
    """Input per unit of set point minus measurement. Negative if more input lowers the measurement."""
    integral_time: Annotated[float, in_unit("h"), Field(gt=0)] | None = None
    """Shorter removes an offset sooner. Off if left out."""
    derivative_time: Annotated[float, in_unit("h"), Field(ge=0)] = 0.0
    """How far ahead it extrapolates the measurement. Off at 0."""

    def build(self, spec: LoopSpec) -> Pid:
        with at_key("measurement"):
            measured_unit = spec.unit_of(self.measurement)
        with at_key("input"):
            moved_unit = look_up(self.input, spec.inputs, "input")
        with at_key("gain"):
            unit = ratio_of(moved_unit, measured_unit)
            gain = parse_quantity(self.gain, unit, difference=True)
        tuning = PidTuning(gain, self.integral_time or math.inf, self.derivative_time)
        setpoint = variable_of(self.measurement, spec.unprefixed)
        return Pid(self.measurement, self.input, tuning, spec.limits[self.input], spec.initial[self.input], setpoint)
