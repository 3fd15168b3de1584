"""The growth rate from one signal that is proportional to the biomass, with no model and no tuning."""

import math
from collections.abc import Mapping
from typing import Any

from controller_service.core.key_errors import at_key, look_up
from controller_service.estimation.estimator import Estimator, EstimatorSettings
from controller_service.estimation.growth_rate.filter import GrowthFilter
from controller_service.loop_spec import LoopSpec
from drivers.units import conversion


class GrowthRate(Estimator):
    """Reports the rate in 1/h, the filtered measurement, and how many readings in a row it has left out.

    `dilution` names the input that holds the dilution rate, and `dilution_scale` takes that to 1/h.
    """

    def __init__(
        self, measurement: str, dilution: str | None = None, *, unit: str = "", dilution_scale: float = 1.0
    ) -> None:
        self.needs = (measurement,)
        self.signals = {
            f"estimate.filtered_{measurement}": unit,
            "estimate.growth_rate": "1/h",
            "estimate_sd.growth_rate": "1/h",
            "outliers.growth_rate": "",
        }
        self._dilution, self._dilution_scale = dilution, dilution_scale
        self._filter = GrowthFilter()
        self._outliers = 0

    def step(self, elapsed_h: float, applied: Mapping[str, float], measured: Mapping[str, float]) -> dict[str, Any]:
        """Raises ArithmeticError, and keeps its state, if the time or the dilution rate cannot be used."""
        dilution = applied[self._dilution] * self._dilution_scale if self._dilution else 0.0
        if not (0 <= elapsed_h < math.inf and math.isfinite(dilution)):
            raise ArithmeticError(f"cannot move on by {elapsed_h:g} h at a dilution rate of {dilution:g} 1/h")
        self._filter.advance(elapsed_h, dilution)
        if self.needs[0] in measured:
            self._outliers = 0 if self._filter.observe(measured[self.needs[0]]) else self._outliers + 1
        return dict(zip(self.signals, (*self._filter.estimate(), float(self._outliers)), strict=True))

    def state(self) -> dict[str, Any]:
        return {"filter": self._filter.state(), "outliers": self._outliers}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._filter, self._outliers = GrowthFilter.restored(state["filter"]), state["outliers"]


class GrowthRateSettings(EstimatorSettings):
    """There is nothing to tune."""

    measurement: str
    """A measurement that is proportional to the biomass."""
    dilution: str | None = None
    """The input that is the dilution rate. Without it, the estimate is the growth rate less any steady dilution."""

    def build(self, spec: LoopSpec) -> GrowthRate:
        with at_key("measurement"):
            unit = spec.unit_of(self.measurement)
        with at_key("dilution"):
            rate_unit = "1/h" if self.dilution is None else look_up(self.dilution, spec.inputs, "input")
            scale, _ = conversion(rate_unit, "1/h")
        return GrowthRate(self.measurement, self.dilution, unit=unit, dilution_scale=scale)
