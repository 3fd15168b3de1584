"""One step of the extended Kalman filter, as a single CasADi function derived from a model."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

import casadi
import numpy as np

from process_models.model import Expression, Model, Variable
from process_models.symbolic import Array, bounds, declare, pack, stack


@dataclass(frozen=True)
class EkfTuning:
    """Standard deviations by name, in the model's units. What is left out is taken as zero."""

    measurement_noise: Mapping[str, float]  # of the value that one step is given
    initial_uncertainty: Mapping[str, float] = field(default_factory=dict)
    drift: Mapping[str, float] = field(default_factory=dict)  # what a random walk adds up to in an hour


class EkfEquations:
    """`step(mean, covariance, inputs, hours, measured)` gives the new mean and covariance, values and deviations.

    A measurement that is not finite is missing.
    """

    def __init__(self, model: Model, parameters: Mapping[str, float], tuning: EkfTuning, period_h: float) -> None:
        self.estimated = model.states
        self.reported = model.observables
        self.initial_covariance = np.diag(self._variances(tuning.initial_uncertainty))
        self._model = model
        self._tuning = tuning
        self._mean, states = declare("mean", self.estimated)
        self._inputs, inputs = declare("inputs", model.inputs)
        self._at = {**parameters, **states, **inputs}
        self._observed = model.observe(self._at)
        self.step = self._build(model.steps_in(period_h))

    def _build(self, steps: int) -> casadi.Function:
        size = self._mean.numel()
        prior = casadi.SX.sym("covariance", size, size)
        hours = casadi.SX.sym("hours")
        measured = casadi.SX.sym("measured", len(self._tuning.measurement_noise))
        mean, covariance = self._predict(_symmetric(prior), hours, steps)
        # The sensors' noises are independent, so they can be applied one by one and no matrix is inverted.
        for index, name in enumerate(self._tuning.measurement_noise):
            mean, covariance = self._update(mean, covariance, name, measured[index])
        values, slopes = self._linearised(stack(self._observed, self.reported), mean)
        deviations = casadi.sqrt(casadi.fmax(casadi.sum2((slopes @ covariance) * slopes), 0))
        results = [casadi.densify(result) for result in (mean, covariance, values, deviations)]
        return casadi.Function("ekf", [self._mean, prior, self._inputs, hours, measured], results, {"cse": True})

    def _predict(self, covariance: Expression, hours: Expression, steps: int) -> tuple[Expression, Expression]:
        after = stack(self._model.advance_in_steps(self._at, hours, steps), self.estimated)
        transition = casadi.jacobian(after, self._mean)
        noise = casadi.diag(casadi.SX(self._variances(self._tuning.drift))) * hours
        return self._physical(after), _symmetric(transition @ covariance @ transition.T + noise)

    def _update(
        self, mean: Expression, covariance: Expression, name: str, measured: Expression
    ) -> tuple[Expression, Expression]:
        expected, slope = self._linearised(self._observed[name], mean)
        noise = self._tuning.measurement_noise[name] ** 2
        present = casadi.fabs(measured) <= sys.float_info.max  # not x == x, which CasADi simplifies to true
        innovation = casadi.if_else(present, measured - expected, 0)
        gain = present * covariance @ slope.T / (slope @ covariance @ slope.T + noise)
        # Joseph form, (I − K H) P (I − K H)' + K R K': it stays positive in spite of rounding.
        reduced = covariance - gain @ (slope @ covariance)
        joseph = reduced - (reduced @ slope.T) @ gain.T + noise * gain @ gain.T
        return self._physical(mean + gain * innovation), _symmetric(joseph)

    def _linearised(self, expression: Expression, mean: Expression) -> list[Expression]:
        both = [expression, casadi.jacobian(expression, self._mean)]
        return list(casadi.substitute(both, [self._mean], [mean]))

    def _physical(self, mean: Expression) -> Expression:
        low, high = bounds(self.estimated)
        # Not fmin and fmax, which would turn a NaN into a plausible bound.
        return casadi.if_else(mean < low, low, casadi.if_else(mean > high, high, mean))

    def _variances(self, deviations: Mapping[str, float]) -> Array:
        variables: tuple[Variable, ...] = self.estimated
        return pack({variable.name: deviations.get(variable.name, 0.0) for variable in variables}, variables) ** 2


def _symmetric(matrix: Expression) -> Expression:
    """Mirror the upper triangle, which also spares computing the lower one."""
    return casadi.triu2symm(casadi.triu(matrix))
