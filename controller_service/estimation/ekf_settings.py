"""The extended Kalman filter's keys."""

from typing import Annotated

from pydantic import Field

from controller_service.estimation.ekf import Ekf
from controller_service.estimation.ekf_equations import EkfTuning
from controller_service.estimation.estimator import EstimatorSettings
from controller_service.key_errors import at_key
from controller_service.loop_spec import LoopSpec, Quantity, read_deviations

_MOST_STEPS = 1000  # in one period; they are unrolled into one expression, which takes seconds to build beyond this


class EkfSettings(EstimatorSettings):
    """All entries are standard deviations."""

    measurement_noise: Annotated[dict[str, Quantity], Field(min_length=1)]
    """The measurements to use, with the noise of a cycle's mean."""
    initial_uncertainty: dict[str, Quantity] = Field(default_factory=dict)
    """How far each state may be from its start value."""
    drift: dict[str, Quantity] = Field(default_factory=dict)
    """How far each state may stray from the model in an hour."""

    def build(self, spec: LoopSpec) -> Ekf:
        if spec.period_h > (longest := _MOST_STEPS * spec.model.longest_step_h):
            raise ValueError(f"this model cannot be predicted over more than {longest:g} h; shorten the loop's period")
        states = {state.name: state.unit for state in spec.model.states}
        measured = {each.name: each.unit for each in spec.model.observables if each.name in spec.measurements}
        with at_key("measurement_noise"):
            noise = read_deviations(self.measurement_noise, measured, "measured model variable")
            if not all(noise.values()):
                raise ValueError("the noise must be above zero")
        with at_key("initial_uncertainty"):
            uncertainty = read_deviations(self.initial_uncertainty, states, "state")
        with at_key("drift"):
            drift = read_deviations(self.drift, states, "state")
        return Ekf(spec.model, spec.parameters, spec.initial, EkfTuning(noise, uncertainty, drift), spec.period_h)
