"""Proportional output feedback, on any pairing of measurement and input."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import casadi
from pydantic import Field

from controller_service.control.controller import Controller, ControllerSettings, Cycle, Decision
from controller_service.core.estimates import variable_of
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Limits, LoopSpec, Quantity
from drivers.settings import in_unit
from drivers.units import parse_quantity, ratio_of
from process_models.model import Expression, Symbols


@dataclass
class Proportional(Controller):
    """u = bias + gain × y, or with `on_error`, bias + gain × (set point − y)."""

    measurement: str
    moved: str
    gain: float
    bias: float
    limits: Limits
    resting: float  # the input while the loop is open
    on_error: bool = False
    start_after_h: float = 0.0
    signal: str = ""  # what the measurement is of, and the name of its set point

    def __post_init__(self) -> None:
        self.inputs, self.needs = (self.moved,), (self.measurement,)
        self.signal = self.signal or variable_of(self.measurement, {})
        self.setpoints = (self.signal,) if self.on_error else ()
        self.tunable = ("gain", "bias")
        self.ceilings = {self.moved: self.limits.high} if self.on_error else {}  # else it is part of the law

    def step(self, cycle: Cycle) -> Decision:
        if cycle.time_h < self.start_after_h - 1e-9:
            return self.open_loop(cycle)
        setpoints = {name: cycle.references[name].at(cycle.time_h)[0] for name in self.setpoints}
        return Decision({self.moved: self.limits.clip(self._law(cycle.values[self.measurement], setpoints))})

    def open_loop(self, cycle: Cycle) -> Decision:
        return Decision({self.moved: self.resting})

    def static_law(self, at: Symbols, setpoints: Mapping[str, float]) -> Symbols | None:
        if self.signal not in at:
            return None
        return {self.moved: casadi.fmin(self._law(at[self.signal], setpoints), self.limits.high)}

    def engage(self, cycle: Cycle) -> None:
        """There is nothing to prepare: the law has no memory."""

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """It has no state."""

    def _law(self, measured: Expression, setpoints: Mapping[str, float]) -> Expression:
        return self.bias + self.gain * (setpoints[self.signal] - measured if self.on_error else measured)


class ProportionalSettings(ControllerSettings):
    """The input is kept within its limits."""

    measurement: str
    """The signal that it steers: a measurement, an estimate, a formula or any other."""
    input: str
    """The input that it moves, or in a cascade "setpoint.NAME"."""
    gain: Quantity
    """Input per unit of the measurement, or of its error."""
    bias: Quantity
    """The input when the measurement, or its error, is zero."""
    max: Quantity = None
    """A lower ceiling for this loop than the input's own."""
    form: Literal["measurement", "error"] = "measurement"
    """What the gain multiplies: the measurement itself, or the set point less the measurement."""
    start_after: Annotated[float, in_unit("h"), Field(ge=0)] = 0.0
    """Until this hour of the run, and while the measurement is lost, the input's `initial` is held."""

    def build(self, spec: LoopSpec) -> Proportional:
        with at_key("measurement"):
            measured_unit = spec.unit_of(self.measurement)
        with at_key("input"):
            unit = look_up(self.input, spec.inputs, "input")
        with at_key("gain"):
            gain = parse_quantity(self.gain, ratio_of(unit, measured_unit), difference=True)
        with at_key("bias"):
            bias = parse_quantity(self.bias, unit)
        limits, resting = spec.limits[self.input], spec.initial[self.input]
        with at_key("max"):
            if self.max is not None:
                limits = Limits(limits.low, limits.clip(parse_quantity(self.max, unit)))
        signal = variable_of(self.measurement, spec.unprefixed)
        return Proportional(
            self.measurement, self.input, gain, bias, limits, resting, self.form == "error", self.start_after, signal
        )
