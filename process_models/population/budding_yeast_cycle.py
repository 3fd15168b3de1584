"""When a budding yeast cell divides, and into what. Masses are in units of 1e-11 g."""

from dataclasses import dataclass

import casadi
import numpy as np

from process_models.model import Expression, Symbols
from process_models.population.grid import MassGrid
from process_models.symbolic import Array

PG = 0.1  # one picogram
LARGEST_MASS = 12.0
HIGHEST_SATURATION = 10.0  # g/L; with the constants below it bounds where cells can be born
_TRANSITION_MASS = 6.0  # at which a cell buds on plenty of substrate, and which it keeps as a mother
_TRANSITION_SLOPE = 0.01  # per g/L
_LIGHTEST_TRANSITION = _TRANSITION_MASS - _TRANSITION_SLOPE * HIGHEST_SATURATION
_LEAST_BUD = 1.0
_BIRTH_SHARPNESS = 100.0
_BIRTH_REACH = 0.45  # beyond this a birth peak is below 2e-9 of its height


@dataclass(frozen=True)
class CellCycle:
    """The cycle at one concentration of substrate, as the cells feel it. It holds expressions or numbers."""

    grid: MassGrid
    growth: Expression  # mass per hour, the same for all cells
    transition_mass: Expression
    division_rates: Expression  # 1/h, for each bin

    @classmethod
    def at(cls, grid: MassGrid, substrate: Expression, parameters: Symbols) -> "CellCycle":
        plenty = parameters["saturating_substrate"]
        shortfall = plenty - casadi.fmin(casadi.fmax(substrate, parameters["starving_substrate"]), plenty)
        transition = _TRANSITION_MASS - _TRANSITION_SLOPE * shortfall
        division_mass = PG * (parameters["division_mass"] - parameters["division_slope"] * shortfall)
        first = _first_dividing(grid)
        # The bin that holds the threshold divides in part, or the rate would jump as the threshold passes its centre.
        ready = casadi.fmin(
            casadi.fmax((casadi.DM(grid.edges[first + 1 :]) - transition - _LEAST_BUD) / grid.step, 0), 1
        )
        missing = casadi.fmax(division_mass - casadi.DM(grid.masses[first:]), 0)
        eagerness = casadi.exp(-parameters["division_sharpness"] / PG**2 * missing**2)
        rates = casadi.vertcat(casadi.DM(first, 1), parameters["max_division_rate"] * ready * eagerness)
        growth = PG * parameters["max_growth_rate"] * substrate / (parameters["half_saturation"] + substrate)
        return cls(grid, growth, transition, rates)

    def births(self, dividing: Expression) -> Expression:
        """Return where the two cells of each division land: the mother at the transition mass, the bud with the rest.

        Both peaks are narrow and the same for every dividing cell, so this is a sum and a few shifts, not a matrix.
        """
        grid, first = self.grid, _first_dividing(self.grid)
        dividing = dividing[first:]
        bins, shares = self._peak(grid.masses)
        born = _placed(shares * casadi.sum1(dividing), bins[0], grid.size)
        shifts, shares = self._peak(grid.step * np.arange(grid.size, dtype=np.float64))
        for index, shift in enumerate(shifts):
            born = born + _placed(shares[index] * dividing, first - shift, grid.size)
        return born

    def steady_births(self, dilution: float) -> tuple[Array, float]:
        """Return the cells born in each bin for one that starts to divide, and how many of them get that far in turn.

        At a steady state exactly one does. This follows cells along their growth, so it only approximates the grid.
        """
        grid, growth = self.grid, float(self.growth)
        undivided = np.exp(-np.cumsum(self.division_rates.full().ravel()) * grid.step / growth)
        start = grid.edges[_first_dividing(grid)]
        staying = np.exp(-dilution * np.abs(grid.masses - start) / growth)
        born = self.births(casadi.DM(-np.diff(undivided, prepend=1.0) * staying)).full().ravel()
        return born, float(born @ staying)

    def _peak(self, masses: Array) -> tuple[list[int], Expression]:
        """Return which of `masses` can lie near the transition mass, and their shares of exactly one cell."""
        near = (masses > _LIGHTEST_TRANSITION - _BIRTH_REACH) & (masses < _TRANSITION_MASS + _BIRTH_REACH)
        heights = casadi.exp(-_BIRTH_SHARPNESS * (casadi.DM(masses[near]) - self.transition_mass) ** 2)
        return np.flatnonzero(near).tolist(), heights / casadi.sum1(heights)


def _first_dividing(grid: MassGrid) -> int:
    return int((_LIGHTEST_TRANSITION + _LEAST_BUD) / grid.step)


def _placed(part: Expression, first: int, size: int) -> Expression:
    return casadi.vertcat(casadi.DM(first, 1), part, casadi.DM(size - first - part.numel(), 1))
