"""An extended Kalman filter for any model."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from controller_service.core.curves import Curves
from controller_service.estimation.ekf.equations import EkfEquations, EkfTuning
from controller_service.estimation.ekf.stiff import StiffPrediction
from controller_service.estimation.estimator import Estimator
from process_models.model import Model, Variable
from process_models.symbolic import Array, Buffered, pack, slices

_FAR, _DEVIATIONS = 3.0, 5.0  # a factor, and standard deviations on top of it


class Ekf(Estimator):
    """Estimates a model's states and chosen parameters, and reports them and its outputs with their deviations."""

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        initial: Mapping[str, float],
        tuning: EkfTuning,
        period_h: float,
    ) -> None:
        self.equations = equations = EkfEquations(model, parameters, tuning, period_h)
        self.needs = tuple(tuning.measurement_noise)
        kinds = ("estimate", "estimate_sd")
        self.signals = {f"{kind}.{each.name}": each.unit for kind in kinds for each in equations.reported}
        self._gated = math.isfinite(tuning.outlier_gate)
        if self._gated:
            self.signals = {**self.signals, **{f"outliers.{name}": "" for name in self.needs}}
        places = slices(equations.estimated)
        self._vectors = {f"estimate.{each.name}": places[each.name] for each in model.states if each.size > 1}
        self.vectors = tuple(self._vectors)
        self._profiles = [(each, equations.profile(each)) for each in model.states + model.outputs if each.axis]
        self._places, self._tuning, self._configured = places, tuning, parameters
        self._input_names = [variable.name for variable in model.inputs]
        self._period_h = period_h
        self._step = Buffered(equations.step)
        self._mean, self._covariance, self._outliers, self._inputs, *_ = self._step.arguments
        # Between cycles the processor's caches go cold, and then memory views are much quicker than NumPy.
        self._arguments: list[Any] = [each.data for each in self._step.arguments]
        self._results: list[Any] = [each.data for each in self._step.results]
        self._mean[:] = pack({**parameters, **model.start(initial, parameters)}, equations.estimated)
        self._covariance[:] = equations.initial_covariance.ravel()
        self._covariance += _inherited_doubt(model, parameters, initial, tuning, equations.estimated).ravel()

    def step(self, elapsed_h: float, applied: Mapping[str, float], measured: Mapping[str, float]) -> dict[str, Any]:
        """Raises ArithmeticError, and keeps its last finite estimate, if the step is not finite or not accurate."""
        periods = max(1, round(elapsed_h / self._period_h))  # more than one after a missed cycle
        inputs, hours = self._arguments[3:5]
        for index, name in enumerate(self._input_names):
            inputs[index] = applied[name]
        hours[0] = elapsed_h / periods
        for _ in range(periods - 1):
            self._advance({})
        values = dict(zip(self.signals, self._advance(measured), strict=True))
        for name, place in self._vectors.items():
            values[name] = self._arguments[0][place].tolist()
        return values

    def is_credible(self, measured: Mapping[str, float]) -> bool:
        """Its states must be near their readings, and its parameters near the config's."""
        tuning = self._tuning
        anchors = {
            name: (self._configured[name], tuning.initial_uncertainty.get(name, 0.0)) for name in tuning.parameters
        }
        anchors |= {name: (value, tuning.measurement_noise[name]) for name, value in measured.items()}
        for name in anchors.keys() & self._places.keys():
            (anchor, deviation), value = anchors[name], self._mean[self._places[name].start]
            low, high = sorted((anchor / _FAR, anchor * _FAR))
            if not low - _DEVIATIONS * deviation <= value <= high + _DEVIATIONS * deviation:
                return False
        return bool(np.isfinite(self._covariance).all())

    def curves(self) -> list[Curves]:
        return [
            Curves(each.name, each.unit, each.axis, {"estimated": profile(self._mean, self._inputs).elements()})
            for each, profile in self._profiles
            if each.axis
        ]

    def state(self) -> dict[str, Any]:
        return {
            "mean": self._mean.tolist(),
            "covariance": self._covariance.tolist(),
            "outliers": self._outliers.tolist(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._mean[:], self._covariance[:], self._outliers[:] = state["mean"], state["covariance"], state["outliers"]

    def _advance(self, measured: Mapping[str, float]) -> list[float]:
        for index, name in enumerate(self.needs):
            self._arguments[5][index] = measured.get(name, math.nan)
        self._step()
        if not self._results[-1][0] <= 1:
            self._step_stiff()
        mean, covariance, outliers, values, deviations = self._results[:5]
        if not math.isfinite(sum(mean) + sum(covariance)):
            raise ArithmeticError("the estimate is no longer finite")
        self._arguments[0][:], self._arguments[1][:], self._arguments[2][:] = mean, covariance, outliers
        return [*values, *deviations, *(outliers if self._gated else ())]

    def _step_stiff(self) -> None:
        """Replace the results of a step that cannot be trusted."""
        (prediction, correction), size = self._stiff, self._mean.size
        prior, hours = self._covariance.reshape(size, size), self._arguments[4][0]
        mean, covariance = prediction.predict(self._mean, prior, self._inputs, hours)
        for target, source in zip(correction.arguments, (mean, covariance.ravel(), *self._arguments[2:]), strict=True):
            target[:] = source
        correction()
        for target, source in zip(self._step.results, correction.results, strict=True):
            target[:] = source

    @cached_property
    def _stiff(self) -> tuple[StiffPrediction, Buffered]:
        return self.equations.stiff_prediction(), Buffered(self.equations.correction())


def _inherited_doubt(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    tuning: EkfTuning,
    estimated: tuple[Variable, ...],
) -> Array:
    """Return the covariance that start values take on from the estimated parameters that they are derived from."""

    def start(values: Mapping[str, float]) -> Array:
        return pack({**values, **model.start(initial, values)}, estimated)

    nominal = start(parameters)
    doubt = np.zeros((nominal.size, nominal.size))
    for name in tuning.parameters:
        shifted = {**parameters, name: parameters[name] + tuning.initial_uncertainty.get(name, 0.0)}
        shift, own = start(shifted) - nominal, slices(estimated)[name]
        doubt += np.outer(shift, shift)
        doubt[own, own] = 0.0  # it has that already
    return doubt
