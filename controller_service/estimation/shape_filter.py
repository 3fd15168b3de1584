"""A Kalman filter for the shape of a cell distribution. Its clock is the culture's growth, in which it is linear."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from controller_service.estimation.counts import Counted
from process_models.population.shape import ShapeDynamics
from process_models.symbolic import Array

_CORRELATION = 0.25  # of the mean mass: how far an error of the shape reaches


@dataclass(frozen=True)
class Belief:
    tick: int
    shape: Array
    excess: Array  # the covariance less the one that it settles at without counts


class ShapeFilter:
    """Errors of the shape are smooth and hold no mass. The three settings are shares of the density."""

    def __init__(
        self, dynamics: ShapeDynamics, masses: Array, uncertainty: float, drift: float, count_noise: float
    ) -> None:
        self.dynamics = dynamics
        self._count_noise = count_noise
        usual, weights = dynamics.stationary, dynamics.mass_weights
        reach = _CORRELATION * (masses @ usual) / usual.sum()
        correlation = np.exp(-(np.subtract.outer(masses, masses) ** 2) / (2 * reach**2))
        # The root leaves room in the tails, which is where a shifted population shows.
        spread = (np.eye(usual.size) - np.outer(usual, weights)) * np.sqrt(usual * usual.max())
        errors = spread @ correlation @ spread.T
        decaying = dynamics.operator - np.outer(usual, weights)  # the same on errors, and it has no zero eigenvalue
        self.settled: Array = solve_continuous_lyapunov(decaying, -(drift**2) / math.log(2) * errors)
        self.initial_excess: Array = uncertainty**2 * errors - self.settled

    def update(self, belief: Belief, tick: int, counted: Counted) -> Belief:
        """Move on to `tick`, and use a count that was sampled then."""
        step = self.dynamics.advance(np.eye(belief.shape.size), tick - belief.tick)
        shape, covariance = step @ belief.shape, self.settled + step @ belief.excess @ step.T
        innovation, noise = self._compare(shape, counted)
        rows = covariance[counted.seen]
        gain = np.linalg.solve(rows[:, counted.seen] + noise, rows).T
        covariance = covariance - gain @ rows
        excess = (covariance + covariance.T) / 2 - self.settled
        return Belief(tick, self.dynamics.normalised(shape + gain @ innovation), excess)

    def _compare(self, shape: Array, counted: Counted) -> tuple[Array, Array]:
        """An error of dilution scales all sizes alike, so the count's own scale is left free."""
        seen = counted.seen
        expected, weights = shape[seen], self.dynamics.mass_weights[seen]
        scale = (weights @ expected) / (weights @ counted.density[seen])
        found, particle = scale * counted.density[seen], scale * counted.per_particle
        level = (expected + np.maximum(found, 0.0)) / 2
        variances = particle * (level + particle) + (self._count_noise * level) ** 2
        return found - expected, np.diag(variances) + np.outer(expected, expected)


class Forecast:
    """A belief carried on to the present. It moves a few weights backward, rather than the covariance forward."""

    def __init__(self, shape_filter: ShapeFilter, belief: Belief, readout: Array) -> None:
        self.shape = belief.shape
        self._dynamics, self._readout = shape_filter.dynamics, readout
        self._tick, self._excess = belief.tick, belief.excess
        self._weights = readout.T
        self._settled = np.diag(readout @ shape_filter.settled @ readout.T)

    def read(self, tick: int) -> tuple[list[float], list[float]]:
        """Return what each row of the readout gives at `tick`, and its standard deviation."""
        ticks, self._tick = tick - self._tick, tick
        self.shape = self._dynamics.advance(self.shape, ticks)
        self._weights = self._dynamics.advance(self._weights, ticks, transposed=True)
        variances = self._settled + (self._weights * (self._excess @ self._weights)).sum(axis=0)
        return (self._readout @ self.shape).tolist(), [math.sqrt(max(each, 0.0)) for each in variances.tolist()]
