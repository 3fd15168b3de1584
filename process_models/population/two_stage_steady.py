"""The numerical steps to the two-stage culture's steady state."""

from collections.abc import Callable

import numpy as np

from process_models.symbolic import Array

_TOLERANCE = 1e-12
_MOST_ITERATIONS = 200
_SCANNED = 40


def balanced_growth(change: Array, weights: Array, slowest: float) -> tuple[float, Array]:
    """Return the leading eigenvalue of `change`, which lies from `slowest` to 1, and its vector with a weight of 1.

    Inverse iteration is many times quicker than finding all the eigenvalues.
    """
    inverse = np.linalg.inv(min(1.05, 10 * slowest) * np.eye(len(change)) - change)
    shape = np.full(len(change), 1 / weights.sum())
    for _ in range(_MOST_ITERATIONS):
        previous, shape = shape, inverse @ shape
        shape /= weights @ shape
        if np.abs(shape - previous).max() < _TOLERANCE * shape.max():
            break
    return float(weights @ change @ shape), shape


def highest_root(function: Callable[[float], float], top: float) -> float | None:
    """Return the highest root from 0 to `top` of a function that is negative near `top`, or None if it finds none."""
    high, at_high = top, -np.inf
    for low in np.linspace(top, 0, _SCANNED + 1)[1:].tolist():
        if (at_low := function(low)) > 0:
            return _root_between(function, low, at_low, high, at_high)
        high, at_high = low, at_low
    return None


def _root_between(function: Callable[[float], float], low: float, at_low: float, high: float, at_high: float) -> float:
    """False position, in its Illinois form. It halves the interval while the value at the top is unknown."""
    middle, was_positive = low, None
    for _ in range(_MOST_ITERATIONS):
        middle = low + (high - low) * (at_low / (at_low - at_high) if np.isfinite(at_high) else 0.5)
        value = function(middle)
        if abs(value) < _TOLERANCE or high - low < _TOLERANCE * high:
            break
        stale = 0.5 if (value > 0) == was_positive else 1.0
        if was_positive := value > 0:
            low, at_low, at_high = middle, value, stale * at_high
        else:
            high, at_high, at_low = middle, value, stale * at_low
    return middle
