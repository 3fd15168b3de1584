"""One step of the extended Kalman filter, as a single CasADi function derived from a model."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

import casadi
import numpy as np

from process_models.model import Expression, Model, Symbols, Variable
from process_models.reuse import reused
from process_models.symbolic import Array, bounds, declare, pack, stack
from process_models.uncertainty import Uncertainty


@dataclass(frozen=True)
class EkfTuning:
    """Standard deviations by name, in the model's units. What is left out is taken as zero."""

    measurement_noise: Mapping[str, float]  # of the value that one step is given
    initial_uncertainty: Mapping[str, float] = field(default_factory=dict)
    drift: Mapping[str, float] = field(default_factory=dict)  # what a random walk adds up to in an hour
    parameters: tuple[str, ...] = ()  # to estimate beside the states
    uncertainty: Uncertainty = field(default_factory=Uncertainty)  # of the other parameters, as process noise
    outlier_gate: float = math.inf  # standard deviations
    outlier_patience: int = 3  # outliers in a row, after which the next is believed
    jumps: Mapping[str, float] = field(default_factory=dict)  # of a sudden change in an estimated parameter


class EkfEquations:
    """`step(mean, covariance, outliers, inputs, hours, measured)` gives the first three anew, values and deviations.

    `outliers` counts each measurement's rejections in a row. A measurement that is not finite is missing. With `jumps`
    a last result holds, for each measurement, its innovation in standard deviations and that standard deviation.
    """

    def __init__(self, model: Model, parameters: Mapping[str, float], tuning: EkfTuning, period_h: float) -> None:
        learned = tuple(variable for variable in model.parameters if variable.name in tuning.parameters)
        self.estimated = model.states + learned
        self.reported = model.observables + learned
        self.initial_covariance = np.diag(self._variances(tuning.initial_uncertainty))
        self._model = model
        self._parameters = parameters
        self._tuning = tuning
        self._steps = model.steps_in(period_h)
        self._mean, states = declare("mean", self.estimated)
        self._inputs, inputs = declare("inputs", model.inputs)
        self._at = {**parameters, **states, **inputs}
        self.step = reused(self._build, "ekf", model, parameters, tuning, self._steps)

    def profile(self, variable: Variable) -> casadi.Function:
        """Return a function of mean and inputs that gives a state or output of any size."""
        value = casadi.densify(self._model.observe(self._at)[variable.name])
        return casadi.Function("profile", [self._mean, self._inputs], [value])

    def _build(self) -> casadi.Function:
        size, sensors = self._mean.numel(), list(self._tuning.measurement_noise)
        prior = casadi.SX.sym("covariance", size, size)
        hours = casadi.SX.sym("hours")
        measured, outliers = (casadi.SX.sym(name, len(sensors)) for name in ("measured", "outliers"))
        mean, covariance = self._predict(_symmetric(prior), hours)
        shown, counts, fits = self._model.read(self._at), [], []
        # The sensors' noises are independent, so they can be applied one by one and no matrix is inverted.
        for index, name in enumerate(sensors):
            fits += self._fit(mean, covariance, name, shown[name], measured[index]) if self._tuning.jumps else []
            mean, covariance, count = self._update(
                mean, covariance, outliers[index], name, shown[name], measured[index]
            )
            counts.append(count)
        values, slopes = self._linearised(stack(self._model.observe(self._at), self.reported), mean)
        deviations = casadi.sqrt(casadi.fmax(casadi.sum2((slopes @ covariance) * slopes), 0))
        results = [casadi.densify(each) for each in (mean, covariance, casadi.vertcat(*counts), values, deviations)]
        results += [casadi.densify(casadi.vertcat(*fits))] if fits else []
        arguments = [self._mean, prior, outliers, self._inputs, hours, measured]
        return casadi.Function("ekf", arguments, results, {"cse": True})

    def _predict(self, covariance: Expression, hours: Expression) -> tuple[Expression, Expression]:
        after = self._advanced(self._at, hours)
        transition = casadi.jacobian(after, self._mean)
        noise = casadi.diag(casadi.SX(self._variances(self._tuning.drift))) * hours + self._parameter_noise(hours)
        return self._physical(after), _symmetric(transition @ covariance @ transition.T + noise)

    def _advanced(self, at: Symbols, hours: Expression) -> Expression:
        return stack(self._model.advance_in_steps(at, hours, self._steps), self.estimated)

    def _parameter_noise(self, hours: Expression) -> Expression:
        """Return S V S', where S is the step's sensitivity to the parameters and V their covariance."""
        uncertainty = self._tuning.uncertainty
        rows = [index for index, name in enumerate(uncertainty.names) if name not in self._tuning.parameters]
        if not rows:
            return 0
        names = [uncertainty.names[index] for index in rows]
        symbols = casadi.SX.sym("uncertain", len(names))
        after = self._advanced({**self._at, **dict(zip(names, casadi.vertsplit(symbols), strict=True))}, hours)
        nominal = casadi.SX([self._parameters[name] for name in names])
        sensitivity = casadi.substitute(casadi.jacobian(after, symbols), symbols, nominal)
        loadings = uncertainty.loadings(self._parameters)[rows]
        return sensitivity @ casadi.SX(loadings @ loadings.T) @ sensitivity.T

    def _fit(
        self, mean: Expression, covariance: Expression, name: str, shown: Expression, read: Expression
    ) -> list[Expression]:
        expected, slope = self._linearised(shown, mean)
        spread = casadi.sqrt(slope @ covariance @ slope.T + self._tuning.measurement_noise[name] ** 2)
        used = casadi.fabs(read) <= sys.float_info.max
        return [casadi.if_else(used, (read - expected) / spread, 0), casadi.if_else(used, spread, 1)]

    def _update(
        self,
        mean: Expression,
        covariance: Expression,
        count: Expression,
        name: str,
        shown: Expression,
        read: Expression,
    ) -> tuple[Expression, Expression, Expression]:
        expected, slope = self._linearised(shown, mean)
        noise = self._tuning.measurement_noise[name] ** 2
        used = casadi.fabs(read) <= sys.float_info.max  # not x == x, which CasADi simplifies to true
        innovation = casadi.if_else(used, read - expected, 0)
        if math.isfinite(self._tuning.outlier_gate):
            outlying = innovation**2 > self._tuning.outlier_gate**2 * (slope @ covariance @ slope.T + noise)
            is_step = outlying * (count >= self._tuning.outlier_patience)
            covariance = covariance + casadi.if_else(is_step, self._doubt(covariance, slope, innovation), 0)
            count = casadi.if_else(used, (outlying - is_step) * (count + 1), count)
            used = used * (1 - outlying + is_step)
        gain = used * covariance @ slope.T / (slope @ covariance @ slope.T + noise)
        # Joseph form, (I − K H) P (I − K H)' + K R K': it stays positive in spite of rounding.
        reduced = covariance - gain @ (slope @ covariance)
        joseph = reduced - (reduced @ slope.T) @ gain.T + noise * gain @ gain.T
        return self._physical(mean + gain * innovation), _symmetric(joseph), count

    def _doubt(self, covariance: Expression, slope: Expression, innovation: Expression) -> Expression:
        """Return what to add once outliers prove to be a real step: the initial doubt, and room for the step itself."""
        initial = casadi.sparsify(casadi.SX(self.initial_covariance))
        direction = (covariance + initial) @ slope.T
        direction = direction / casadi.fmax(slope @ direction, sys.float_info.min)
        return initial + innovation**2 * direction @ direction.T

    def _linearised(self, expression: Expression, mean: Expression) -> list[Expression]:
        both = [expression, casadi.jacobian(expression, self._mean)]
        return list(casadi.substitute(both, [self._mean], [mean]))

    def _physical(self, mean: Expression) -> Expression:
        entries = []
        for entry, low, high in zip(casadi.vertsplit(mean), *bounds(self.estimated), strict=True):
            # Not fmin and fmax, which would turn a NaN into a plausible bound.
            entry = casadi.if_else(entry < low, low, entry) if math.isfinite(low) else entry
            entries.append(casadi.if_else(entry > high, high, entry) if math.isfinite(high) else entry)
        return casadi.vertcat(*entries)

    def _variances(self, deviations: Mapping[str, float]) -> Array:
        variables: tuple[Variable, ...] = self.estimated
        return pack({variable.name: deviations.get(variable.name, 0.0) for variable in variables}, variables) ** 2


def _symmetric(matrix: Expression) -> Expression:
    """Mirror the upper triangle, which also spares computing the lower one."""
    return casadi.triu2symm(casadi.triu(matrix))
