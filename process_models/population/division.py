"""Division, which turns a cell into two smaller ones."""

from collections.abc import Callable
from typing import TypeAlias

import casadi
import numpy as np

from process_models.model import Expression
from process_models.population.grid import MassGrid
from process_models.symbolic import Array

Partition: TypeAlias = Callable[[Array, Array], Array]  # how likely a daughter's mass is for a mother's, in any scale


def symmetric_beta(sharpness: float) -> Partition:
    """A daughter's share of the mass follows the beta distribution with both parameters at `sharpness`."""

    def likelihood(daughter: Array, mother: Array) -> Array:
        share = daughter / mother
        return np.maximum(4 * share * (1 - share), 0.0) ** (sharpness - 1)

    return likelihood


def births(grid: MassGrid, partition: Partition, mothers: Array) -> Array:
    """Return a column for each mother's mass: how many of her two daughters come to each point.

    Columns are scaled to two cells on the grid itself, so quadrature loses none. A mother too small to have daughters
    on the grid gets zeros.
    """
    daughters = grid.masses[:, None]
    weights = np.where(daughters < mothers - grid.step / 4, partition(daughters, mothers), 0.0)
    totals = weights.sum(axis=0)
    scaled: Array = 2 * weights / np.where(totals > 0, totals, 1.0)
    return scaled


def division(grid: MassGrid, partition: Partition) -> Array:
    """Return the matrix that takes division rate times density to the daughters gained less the mothers lost."""
    gained = births(grid, partition, grid.masses)
    lost: Array = np.diag(gained.sum(axis=0) / 2)
    return gained - lost


def gaussian_hazard(masses: Expression, mean: Expression, deviation: Expression) -> Expression:
    """Return the chance per mass gained of an event that comes at a normally distributed mass, if it has not yet.

    It is held level beyond five deviations, which almost no cell reaches, or it would make the equations stiff.
    """
    score = casadi.fmin((masses - mean) / deviation, 5.0)
    return np.sqrt(2 / np.pi) * casadi.exp(-(score**2) / 2) / (deviation * (1 - casadi.erf(score / np.sqrt(2))))
