"""Evenly spaced cell masses, and integrals over them."""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from process_models.model import Expression
from process_models.symbolic import Array


@dataclass(frozen=True)
class MassGrid:
    """Each point stands for the masses within half a step of it. The unit of mass is the caller's."""

    first: float
    step: float
    size: int

    @classmethod
    def interior(cls, largest: float, points: int) -> "MassGrid":
        """Leave out 0 and `largest`, where the density is zero. Its sums are then the trapezoid rule."""
        return cls(largest / (points + 1), largest / (points + 1), points)

    @classmethod
    def bins(cls, largest: float, count: int) -> "MassGrid":
        """Cover 0 to `largest` with finite volumes."""
        return cls(largest / count / 2, largest / count, count)

    @cached_property
    def masses(self) -> Array:
        return self.first + self.step * np.arange(self.size, dtype=np.float64)

    @cached_property
    def edges(self) -> Array:
        return self.first + self.step * (np.arange(self.size + 1, dtype=np.float64) - 0.5)

    def weights(self, order: int) -> Array:
        """Return the vector whose product with a density is its moment: 0 counts the cells, and 1 weighs them."""
        return self.step * self.masses**order

    def moment(self, density: Expression, order: int) -> Expression:
        return casadi.dot(casadi.DM(self.weights(order)), density)

    def weights_at(self, mass: Expression) -> Expression:
        """Return the column whose product with a density interpolates it at `mass`."""
        return casadi.fmax(0, 1 - casadi.fabs(casadi.DM(self.masses) - mass) / self.step)


def rebin(amounts: Array, edges: Array, new_edges: Array) -> Array:
    """Share out what lies between `edges` among other bins. What falls outside them is dropped."""
    below: Array = np.interp(new_edges, edges, np.concatenate([[0.0], np.cumsum(amounts)]))
    return below[1:] - below[:-1]


def sphere_mass(diameters_um: Array, mass_per_volume: float) -> Array:
    """Return grams, for a `mass_per_volume` in g/mL."""
    masses: Array = mass_per_volume * np.pi / 6 * (1e-4 * diameters_um) ** 3
    return masses
