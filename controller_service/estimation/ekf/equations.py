"""One step of the extended Kalman filter, as a single CasADi function derived from a model."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import casadi
import numpy as np

from controller_service.estimation.ekf.stiff import StiffPrediction
from process_models.integration.explicit import checked_steps, clipped, fastest_rate, largest, steps_itself
from process_models.model import Expression, Model, Symbols, Variable
from process_models.reuse import reused
from process_models.symbolic import Array, declare, pack, slices, stack
from process_models.uncertainty import Uncertainty

MOST_STEPS = 1000  # in one period; they are unrolled into one expression, which takes seconds to build beyond this
_LONGEST_PERIOD = 2.0  # in time constants, for which noise may be added after the prediction
_SATURATED, _QUICK = 10.0, 120.0  # a factor, and 1/h: a state that may be this much faster, and this fast, is stiff
_BAND = 3.0  # standard deviations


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
    a sixth result holds, for each measurement, its innovation in standard deviations and that standard deviation.
    The last result must be at most 1. If not, the model is stiff here: use `stiff_prediction` and `correction`.
    """

    def __init__(self, model: Model, parameters: Mapping[str, float], tuning: EkfTuning, period_h: float) -> None:
        learned = tuple(variable for variable in model.parameters if variable.name in tuning.parameters)
        self.estimated = model.states + learned
        self.reported = model.observables + learned
        self.initial_covariance = np.diag(self._variances(tuning.initial_uncertainty))
        self._model = model
        self._parameters = parameters
        self._tuning = tuning
        self._period_h = period_h
        self._is_unrolled = steps_itself(model) or model.steps_in(period_h) <= MOST_STEPS
        self._steps = model.steps_in(period_h) if self._is_unrolled else 1
        self._mean, states = declare("mean", self.estimated)
        self._inputs, inputs = declare("inputs", model.inputs)
        self._at = {**parameters, **states, **inputs}
        self.step = reused(self._build, "ekf", model, parameters, tuning, period_h)

    def stiff_prediction(self) -> StiffPrediction:
        learned = [variable.name for variable in self.estimated[len(self._model.states) :]]
        drift = self._variances(self._tuning.drift)
        return StiffPrediction(self._model, self._parameters, learned, drift, *self._uncertain())

    def correction(self) -> casadi.Function:
        """Return what is left of `step` once mean and covariance are predicted, with the same arguments."""
        return reused(partial(self._build, stiff=True), "ekf correction", self._model, self._parameters, self._tuning)

    def profile(self, variable: Variable) -> casadi.Function:
        """Return a function of mean and inputs that gives a state or output of any size."""
        value = casadi.densify(self._model.observe(self._at)[variable.name])
        return casadi.Function("profile", [self._mean, self._inputs], [value])

    def _build(self, *, stiff: bool = False) -> casadi.Function:
        size, sensors = self._mean.numel(), list(self._tuning.measurement_noise)
        prior = casadi.SX.sym("covariance", size, size)
        hours = casadi.SX.sym("hours")
        measured, outliers = (casadi.SX.sym(name, len(sensors)) for name in ("measured", "outliers"))
        mean, covariance, doubt = self._mean, _symmetric(prior), casadi.SX(0)
        if not stiff:
            mean, covariance, doubt = self._predict(covariance, hours)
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
        if stiff:
            deviations = self._bands(deviations, mean, covariance)
        results = [casadi.densify(each) for each in (mean, covariance, casadi.vertcat(*counts), values, deviations)]
        results += [casadi.densify(casadi.vertcat(*fits))] if fits else []
        arguments = [self._mean, prior, outliers, self._inputs, hours, measured]
        return casadi.Function("ekf", arguments, [*results, casadi.densify(doubt)], {"cse": True})

    def _predict(self, covariance: Expression, hours: Expression) -> tuple[Expression, Expression, Expression]:
        at, doubt = checked_steps(self._model, self._at, hours, self._steps)
        after = stack(at, self.estimated)
        transition = casadi.jacobian(after, self._mean)
        noise = casadi.diag(casadi.SX(self._variances(self._tuning.drift))) * hours + self._parameter_noise(hours)
        if not steps_itself(self._model):
            doubt = largest([doubt, self._stiffness(covariance)]) if self._is_unrolled else casadi.SX(math.inf)
        return self._physical(after), _symmetric(transition @ covariance @ transition.T + noise), doubt

    def _stiffness(self, covariance: Expression) -> Expression:
        """Return more than 1 if a state is fast at the mean, or once all that may have run out has done so."""
        edge = self._mean - _BAND * casadi.sqrt(casadi.fmax(casadi.diag(covariance), 0))
        low = casadi.if_else(edge < self._physical(edge), self._physical(edge), self._mean)
        at_low = {**self._at, **{name: low[place] for name, place in slices(self.estimated).items()}}
        rate, low_rate = fastest_rate(self._model, self._at), fastest_rate(self._model, at_low)
        saturation = low_rate / casadi.fmax(_SATURATED * rate, _QUICK)
        return casadi.fmax(casadi.fmax(rate, low_rate) * (self._period_h / _LONGEST_PERIOD), saturation)

    def _bands(self, deviations: Expression, mean: Expression, covariance: Expression) -> Expression:
        """Return the deviations without trusting an output's slope: Monod's is huge at 0, and nothing just above.

        A band covers what its output does across the states' band, and how far the correction strayed from its slope.
        """
        observed, bands = self._model.observe(self._at), []
        for variable, deviation in zip(self.reported, casadi.vertsplit(deviations), strict=True):
            if variable not in self._model.outputs:
                bands.append(deviation)
                continue
            output = casadi.SX(observed[variable.name])
            value, slope = self._linearised(output, mean)
            reach = _BAND * covariance @ slope.T / casadi.fmax(deviation, sys.float_info.min)
            ends = [casadi.substitute(output, self._mean, self._physical(mean + side)) for side in (reach, -reach)]
            strayed = value - output - casadi.jacobian(output, self._mean) @ (mean - self._mean)
            strayed = casadi.fmin(casadi.fabs(strayed), casadi.fabs(value - output))
            band = largest([strayed, *(casadi.fabs(end - value) / _BAND for end in ends)])
            bands.append(casadi.if_else(band <= sys.float_info.max, band, deviation))
        return casadi.vertcat(*bands)

    def _advanced(self, at: Symbols, hours: Expression) -> Expression:
        return stack(self._model.advance_in_steps(at, hours, self._steps), self.estimated)

    def _parameter_noise(self, hours: Expression) -> Expression:
        """Return S V S', where S is the step's sensitivity to the parameters and V their covariance."""
        names, loadings = self._uncertain()
        if not names:
            return 0
        symbols = casadi.SX.sym("uncertain", len(names))
        after = self._advanced({**self._at, **dict(zip(names, casadi.vertsplit(symbols), strict=True))}, hours)
        nominal = casadi.SX([self._parameters[name] for name in names])
        sensitivity = casadi.substitute(casadi.jacobian(after, symbols), symbols, nominal)
        return sensitivity @ casadi.SX(loadings @ loadings.T) @ sensitivity.T

    def _uncertain(self) -> tuple[list[str], Array]:
        """Return the uncertain parameters that are not learned, and their loadings."""
        uncertainty = self._tuning.uncertainty
        rows = [index for index, name in enumerate(uncertainty.names) if name not in self._tuning.parameters]
        loadings = uncertainty.loadings(self._parameters)[rows] if rows else np.zeros((0, 0))
        return [uncertainty.names[index] for index in rows], loadings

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
        return clipped(mean, self.estimated)

    def _variances(self, deviations: Mapping[str, float]) -> Array:
        variables: tuple[Variable, ...] = self.estimated
        return pack({variable.name: deviations.get(variable.name, 0.0) for variable in variables}, variables) ** 2


def _symmetric(matrix: Expression) -> Expression:
    """Mirror the upper triangle, which also spares computing the lower one."""
    return casadi.triu2symm(casadi.triu(matrix))
