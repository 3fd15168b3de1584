"""The extended Kalman filter's keys."""

import math
from typing import Annotated

from pydantic import Field

from controller_service.core.key_errors import at_key, look_up
from controller_service.estimation.ekf.equations import MOST_STEPS, EkfTuning
from controller_service.estimation.ekf.filter import Ekf
from controller_service.estimation.ekf.jumps import JumpEkf
from controller_service.estimation.estimator import EstimatorSettings
from controller_service.loop_spec import LoopSpec, Quantity, read_deviations
from drivers.settings import in_unit
from process_models.integration.explicit import steps_itself
from process_models.uncertainty import Uncertainty


class EkfSettings(EstimatorSettings):
    """The entries of the tables are standard deviations."""

    measurement_noise: Annotated[dict[str, Quantity], Field(min_length=1)]
    """The measurements to use, with the noise of a cycle's mean."""
    parameters: list[str] = Field(default_factory=list)
    """Parameters to estimate beside the states."""
    initial_uncertainty: dict[str, Quantity] = Field(default_factory=dict)
    """How far each state or estimated parameter may be from its start value."""
    drift: dict[str, Quantity] = Field(default_factory=dict)
    """How far each may stray from the model, as a random walk."""
    drift_over: Annotated[float, in_unit("h"), Field(gt=0)] = 1.0
    """The time in which `drift` builds up."""
    jumps: dict[str, Quantity] = Field(default_factory=dict)
    """How far each estimated parameter may change at once, as when a pump stalls."""
    parameter_noise: bool = False
    """Add the process noise that follows from `[model.uncertainty]`."""
    outlier_gate: Annotated[float, Field(ge=2)] | None = None
    """Leave out a measurement that is more standard deviations than this from its prediction."""
    outlier_patience: Annotated[int, Field(ge=1)] = 3
    """After this many outliers in a row, the next is taken for a real step."""

    def build(self, spec: LoopSpec) -> Ekf:
        if steps_itself(spec.model) and spec.period_h > (longest := MOST_STEPS * spec.model.longest_step_h):
            raise ValueError(f"this model cannot be predicted over more than {longest:g} h; shorten the loop's period")
        kind = JumpEkf if self.jumps else Ekf
        return kind(spec.model, spec.parameters, spec.initial, self.tuning(spec), spec.period_h)

    def tuning(self, spec: LoopSpec) -> EkfTuning:
        """Return the keys as plain floats."""
        with at_key("parameters"):
            units = {each.name: each.unit for each in spec.model.parameters}
            learned = {name: look_up(name, units, "parameter") for name in self.parameters}
        estimated = {state.name: state.unit for state in spec.model.states} | learned
        measured = {each.name: each.unit for each in spec.model.observables if each.name in spec.measurements}
        with at_key("measurement_noise"):
            noise = read_deviations(self.measurement_noise, measured, "measured model variable")
            if not all(noise.values()):
                raise ValueError("the noise must be above zero")
        with at_key("initial_uncertainty"):
            initial = read_deviations(self.initial_uncertainty, estimated, "state or estimated parameter")
        with at_key("drift"):
            drift = read_deviations(self.drift, estimated, "state or estimated parameter")
        with at_key("jumps"):
            jumps = read_deviations(self.jumps, learned, "estimated parameter")
        with at_key("parameters"):
            if fixed := [name for name in learned if not (initial.get(name) or drift.get(name))]:
                raise ValueError(f"'{fixed[0]}' could never change; give it an initial_uncertainty or a drift")
        with at_key("parameter_noise"):
            if self.parameter_noise and not spec.uncertainty.names:
                raise ValueError("this needs a [model.uncertainty] table")
        hourly = {name: each / math.sqrt(self.drift_over) for name, each in drift.items()}
        uncertainty = spec.uncertainty if self.parameter_noise else Uncertainty()
        gate = self.outlier_gate or math.inf
        return EkfTuning(noise, initial, hourly, tuple(learned), uncertainty, gate, self.outlier_patience, jumps)
