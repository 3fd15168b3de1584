"""A Kalman filter for the shape of a cell distribution. Its clock is the culture's growth, in which it is linear."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

from controller_service.estimation.cell_distribution.counts import Counted
from process_models.population.shape import ShapeDynamics, ticks_in
from process_models.symbolic import Array

_CORRELATION = 0.25  # of the mean mass: how far an error of the shape reaches
_OFFSET_TICKS = ticks_in(300 * math.log(2))  # the offset fades over this many doublings, so it can change


@dataclass(frozen=True)
class ShapeTuning:
    """Standard deviations, as shares of the density near its peak."""

    uncertainty: float  # at the start
    drift: float  # in one doubling
    mismatch: float  # lasting
    count_noise: float


@dataclass(frozen=True)
class Belief:
    tick: int
    mean: Array  # a shape that follows the model, then the lasting offset of this strain's shape from it
    excess: Array  # the covariance less the one that it settles at without counts


class ShapeFilter:
    """Errors of the shape are smooth and hold no mass."""

    def __init__(self, dynamics: ShapeDynamics, masses: Array, tuning: ShapeTuning) -> None:
        self.dynamics = dynamics
        self._tuning = tuning
        self._size = masses.size
        usual, weights = dynamics.stationary, dynamics.mass_weights
        reach = _CORRELATION * (masses @ usual) / usual.sum()
        correlation = np.exp(-(np.subtract.outer(masses, masses) ** 2) / (2 * reach**2))
        # The root leaves room in the tails, which is where a shifted population shows.
        spread = (np.eye(usual.size) - np.outer(usual, weights)) * np.sqrt(usual * usual.max())
        self._errors = errors = spread @ correlation @ spread.T
        decaying = dynamics.operator - np.outer(usual, weights)  # the same on errors, and it has no zero eigenvalue
        drifted = solve_continuous_lyapunov(decaying, -(tuning.drift**2) / math.log(2) * errors)
        self.settled: Array = block_diag(drifted, tuning.mismatch**2 * errors)

    def first_belief(self, shape: Array) -> Belief:
        covariance = np.kron(np.diag([self._tuning.uncertainty, self._tuning.mismatch]) ** 2, self._errors)
        return Belief(0, np.concatenate([shape, np.zeros(self._size)]), covariance - self.settled)

    def shape(self, mean: Array) -> Array:
        return self.dynamics.normalised(self._summed(mean))

    def advance(self, columns: Array, ticks: int, *, transposed: bool = False) -> Array:
        """Move a mean, or columns like it, as `ShapeDynamics.advance` does a shape."""
        modelled = self.dynamics.advance(columns[: self._size], ticks, transposed=transposed)
        return np.concatenate([modelled, math.exp(-ticks / _OFFSET_TICKS) * columns[self._size :]])

    def update(self, belief: Belief, tick: int, counted: Counted) -> Belief:
        """Move on to `tick`, and use a count that was sampled then."""
        ticks, seen = tick - belief.tick, counted.seen
        mean = self.advance(belief.mean, ticks)
        covariance = self.settled + self.advance(self.advance(belief.excess, ticks).T, ticks)
        innovation, noise = self._compare(self._summed(mean)[seen], counted)
        rows = self._summed(covariance)[seen]
        gain = np.linalg.solve(self._summed(rows.T)[seen] + noise, rows).T
        covariance = covariance - gain @ rows
        return Belief(tick, mean + gain @ innovation, (covariance + covariance.T) / 2 - self.settled)

    def _summed(self, columns: Array) -> Array:
        return columns[: self._size] + columns[self._size :]

    def _compare(self, expected: Array, counted: Counted) -> tuple[Array, Array]:
        """An error of dilution scales all sizes alike, so the count's own scale is left free."""
        density, weights = counted.density[counted.seen], self.dynamics.mass_weights[counted.seen]
        scale = (weights @ expected) / (weights @ density)
        found, particle = scale * density, scale * counted.per_particle
        level = (np.maximum(expected, 0.0) + np.maximum(found, 0.0)) / 2
        variances = particle * (level + particle) + (self._tuning.count_noise * level) ** 2
        return found - expected, np.diag(variances) + np.outer(expected, expected)


class Forecast:
    """A belief carried on to the present. It moves a few weights backward, rather than the covariance forward."""

    def __init__(self, shape_filter: ShapeFilter, belief: Belief, readout: Array) -> None:
        self.shape = shape_filter.shape(belief.mean)
        self._filter, self._readout = shape_filter, readout
        self._tick, self._mean, self._excess = belief.tick, belief.mean, belief.excess
        self._weights = np.tile(readout, 2).T
        self._settled = np.diag(self._weights.T @ shape_filter.settled @ self._weights)

    def read(self, tick: int) -> tuple[list[float], list[float]]:
        """Return what each row of the readout gives at `tick`, and its standard deviation."""
        ticks, self._tick = tick - self._tick, tick
        self._mean = self._filter.advance(self._mean, ticks)
        self._weights = self._filter.advance(self._weights, ticks, transposed=True)
        self.shape = self._filter.shape(self._mean)
        variances = self._settled + (self._weights * (self._excess @ self._weights)).sum(axis=0)
        return (self._readout @ self.shape).tolist(), [math.sqrt(max(each, 0.0)) for each in variances.tolist()]
