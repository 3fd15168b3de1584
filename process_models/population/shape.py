"""The shape of a population whose growth and division keep pace with each other."""

import math
from functools import cached_property

import numpy as np

from process_models.symbolic import Array

_TICK = 2.0**-14  # of growth; about a second at a growth rate of 0.22 1/h
_TAYLOR_TERMS = 12


def ticks_in(growth: float) -> int:
    """Return `growth`, the integral of the growth rate over time, in the steps that `ShapeDynamics` takes."""
    return round(growth / _TICK)


class ShapeDynamics:
    """d(shape)/d(growth) = operator × shape, where the shape is the distribution per unit of biomass.

    Dilution takes all sizes alike and so drops out. The operator is constant, so a step of any length is a product of
    stored matrix exponentials, one for each binary digit of its ticks.
    """

    def __init__(self, operator: Array, mass_weights: Array) -> None:
        """The operator must keep `mass_weights @ shape`, which is 1."""
        self.operator = operator
        self.mass_weights = mass_weights
        self._powers: dict[int, Array] = {}

    @cached_property
    def stationary(self) -> Array:
        """The shape that every other approaches, at any dilution rate."""
        flat = np.full(self.mass_weights.size, 1 / self.mass_weights.sum())
        return self.normalised(np.linalg.solve(np.outer(flat, self.mass_weights) - self.operator, flat))

    def normalised(self, density: Array) -> Array:
        """Return the shape of a distribution, with what is negative taken as zero."""
        positive: Array = np.maximum(density, 0.0)
        return positive / float(self.mass_weights @ positive)

    def advance(self, shapes: Array, ticks: int, *, transposed: bool = False) -> Array:
        """Move a shape, or columns of them. With `transposed` they are weights, which then read the later shape."""
        for digit in range(ticks.bit_length()):
            if ticks >> digit & 1:
                power = self._power(digit)
                shapes = (power.T if transposed else power) @ shapes
        return shapes

    def _power(self, digit: int) -> Array:
        if digit not in self._powers:
            half = self._power(digit - 1) if digit else _exponential(self.operator * _TICK / 2)
            self._powers[digit] = half @ half
        return self._powers[digit]


def _exponential(matrix: Array) -> Array:
    """Scaling and squaring, because models do without SciPy."""
    squarings = max(0, math.ceil(math.log2(4 * np.abs(matrix).sum(axis=0).max())))
    result = identity = np.eye(len(matrix))
    for order in range(_TAYLOR_TERMS, 0, -1):
        result = identity + matrix @ result / (order * 2.0**squarings)
    return np.linalg.matrix_power(result, 2**squarings)
