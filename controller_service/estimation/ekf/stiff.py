"""The filter's prediction where the model's explicit steps cannot be trusted."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from process_models.integration.integrator import Integrator, Step
from process_models.model import Model
from process_models.symbolic import Array


class StiffPrediction:
    """Integrates the mean accurately, and carries the process noise through the dynamics as it arises.

    A fast state forgets most of the noise of a period. Added afterwards, that noise would swamp it.
    """

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        learned: Sequence[str],
        drift: Array,
        uncertain: Sequence[str],
        loadings: Array,
    ) -> None:
        """`drift` has each estimated entry's variance per hour. `loadings` has a row for each `uncertain` parameter."""
        self._integrator = Integrator(model, parameters, [*learned, *uncertain])
        self._states = drift.size - len(learned)
        self._drift, self._loadings = drift, loadings
        self._nominal = [parameters[name] for name in uncertain]

    def predict(self, mean: Array, covariance: Array, inputs: Array, hours: float) -> tuple[Array, Array]:
        """Return mean and covariance after `hours`, or raise IntegrationError."""
        states, size, varied = self._states, mean.size, len(self._nominal)
        steps = self._integrator.steps(mean[:states], inputs, hours, [*mean[states:], *self._nominal])
        transition, sensitivity = np.eye(size), np.zeros((size, varied))
        with np.errstate(all="ignore"):  # the filter tests its results
            for step, noise in zip(steps, self._noises(steps), strict=True):
                transition[:states] = step.transition[:, :size]
                covariance = transition @ covariance @ transition.T + noise
                if varied:
                    sensitivity = transition @ sensitivity
                    sensitivity[:states] += step.transition[:, size : size + varied]
            spread = sensitivity @ self._loadings
            return np.concatenate([steps[-1].state, mean[states:]]), covariance + spread @ spread.T

    def _noises(self, steps: Sequence[Step]) -> Array:
        """Return each step's integral of exp(J t) Q exp(J t)', by doubling a span in which little happens.

        Van Loan's single exponential holds exp(−J t) too, which overflows.
        """
        size = self._drift.size
        doublings = 4 + math.ceil(math.log2(max(1.0, *(step.hours * step.fastest_rate for step in steps))))
        spans = np.array([step.hours for step in steps])[:, None, None] / 2.0**doublings
        change = np.zeros((len(steps), size, size))
        change[:, : self._states] = spans * np.array([step.jacobian[:, :size] for step in steps])
        halfway = np.eye(size) + change / 2 + change @ change / 8
        noise, whole = spans * (halfway * self._drift) @ halfway.mT, halfway @ halfway
        for _ in range(doublings):
            noise, whole = noise + whole @ noise @ whole.mT, whole @ whole
        return np.asarray(noise)
