"""The feeding laws' keys."""

from typing import Annotated

from pydantic import Field

from controller_service.control.chemostat.feedforward import chemostat_inverse
from controller_service.control.chemostat.feeding import AdaptiveGainController, FeedingController
from controller_service.control.chemostat.feeding_laws import LAWS
from controller_service.control.controller import ControllerSettings
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import Limits, LoopSpec

_LAWS = {**LAWS, "adaptive-gain": LAWS["rate-proportional"]}


class FeedingSettings(ControllerSettings):
    """Steers `biomass`, or for a nutristat `substrate`, with `dilution_rate`."""

    law: Annotated[str, Field(json_schema_extra={"enum": list(_LAWS)})]
    """Which feeding law."""
    gain: Annotated[float, Field(gt=0)] = 1.0
    """k; for `adaptive-gain`, the integral gain per volume change."""
    least_gamma: Annotated[float, Field(gt=1)] = 1.01
    """The lower limit of the gain that `adaptive-gain` learns."""
    most_gamma: Annotated[float, Field(gt=1)] = 20.0
    """The upper limit of the gain that `adaptive-gain` learns."""

    def build(self, spec: LoopSpec) -> FeedingController:
        with at_key("law"):
            law = look_up(self.law, _LAWS, "feeding law")
        inverse, sources = chemostat_inverse(spec), {name: _source(name, spec) for name in law.needs}
        if not (law.setpoint in spec.measurements or f"estimate.{law.setpoint}" in spec.estimates):
            raise ValueError(f"this law has a set point of {law.setpoint}, which is neither measured nor estimated")
        if self.law != "adaptive-gain":
            if unused := self.model_fields_set & {"least_gamma", "most_gamma"}:
                raise ValueError(f"{min(unused)} is only for the law adaptive-gain")
            return FeedingController(self.law, self.gain, inverse, sources)
        if self.least_gamma >= self.most_gamma:
            raise ValueError("least_gamma must be below most_gamma")
        return AdaptiveGainController(self.gain, Limits(self.least_gamma, self.most_gamma), inverse, sources)


def _source(name: str, spec: LoopSpec) -> str:
    for signal in (f"estimate.{name}", f"estimate.filtered_{name}", name):
        if signal in spec.estimates or signal in spec.measurements:
            return signal
    raise ValueError(f'this law needs {name}; add an estimator, such as type = "ekf"')
