"""Growth, which carries cells along the mass axis."""

from collections.abc import Mapping

import numpy as np

from process_models.population.grid import MassGrid
from process_models.symbolic import Array

BACKWARD_DIFFERENCES = {0: 1.0}
FIFTH_ORDER_UPWIND = {-2: 2 / 60, -1: -13 / 60, 0: 47 / 60, 1: 27 / 60, 2: -3 / 60}


def transport(grid: MassGrid, stencil: Mapping[int, float]) -> Array:
    """Return the matrix that takes a flux, growth times density, to −d(flux)/dm.

    `stencil` is a linear upwind scheme: the flux through a point's upper edge, as weights by offset from that point.
    Nothing enters from below, and cells leave freely at the top.
    """
    upper = np.zeros((grid.size, grid.size))
    for offset, weight in stencil.items():
        upper += weight * np.eye(grid.size, k=offset)
    return -np.diff(upper, axis=0, prepend=0.0) / grid.step


def fastest_rate(grid: MassGrid, stencil: Mapping[int, float]) -> float:
    """Return how fast the scheme can change any wave on the grid, per unit of growth. It limits an explicit step."""
    waves = np.exp(1j * np.linspace(0, np.pi, 200))
    upper = sum(weight * waves**offset for offset, weight in stencil.items())
    return float(np.abs(upper * (1 - 1 / waves)).max()) / grid.step
