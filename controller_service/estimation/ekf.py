"""An extended Kalman filter for any model."""

import math
from collections.abc import Mapping
from typing import Any

from controller_service.estimation.ekf_equations import EkfEquations, EkfTuning
from controller_service.estimation.estimator import Estimator
from process_models.model import Model
from process_models.symbolic import Buffered, pack


class Ekf(Estimator):
    """Estimates a model's states, and reports them and its outputs with their standard deviations."""

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        initial: Mapping[str, float],
        tuning: EkfTuning,
        period_h: float,
    ) -> None:
        self.equations = EkfEquations(model, parameters, tuning, period_h)
        self.needs = tuple(tuning.measurement_noise)
        reported = self.equations.reported
        self.signals = {f"{kind}.{each.name}": each.unit for kind in ("estimate", "estimate_sd") for each in reported}
        self._input_names = [variable.name for variable in model.inputs]
        self._period_h = period_h
        self._step = Buffered(self.equations.step)
        self._mean, self._covariance, self._inputs, self._hours, self._measured = self._step.arguments
        self._mean[:] = pack({**parameters, **model.start(initial, parameters)}, self.equations.estimated)
        self._covariance[:] = self.equations.initial_covariance.ravel()

    def step(self, elapsed_h: float, applied: Mapping[str, float], measured: Mapping[str, float]) -> dict[str, float]:
        """Raises ArithmeticError, and keeps its last finite estimate, if the step is not finite."""
        periods = max(1, round(elapsed_h / self._period_h))  # more than one after a missed cycle
        self._inputs[:] = [applied[name] for name in self._input_names]
        self._hours[0] = elapsed_h / periods
        for _ in range(periods - 1):
            self._advance({})
        return dict(zip(self.signals, self._advance(measured), strict=True))

    def state(self) -> dict[str, Any]:
        return {"mean": self._mean.tolist(), "covariance": self._covariance.tolist()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._mean[:], self._covariance[:] = state["mean"], state["covariance"]

    def _advance(self, measured: Mapping[str, float]) -> list[float]:
        self._measured[:] = [measured.get(name, math.nan) for name in self.needs]
        self._step()
        mean, covariance, values, deviations = self._step.results
        if not math.isfinite(sum(mean.tolist()) + sum(covariance.tolist())):
            raise ArithmeticError("the estimate is no longer finite")
        self._mean[:], self._covariance[:] = mean, covariance
        return [*values.tolist(), *deviations.tolist()]
