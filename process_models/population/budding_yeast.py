"""Budding yeast in a chemostat, whose cells fall into step and make the culture oscillate.

Equations and parameters: Inguva, Ganko, Dubs and Braatz, arXiv 2306.15756; see docs/models/budding-yeast.md.
The distribution is scaled to be of order one: masses are in 1e-11 g, and counts in 1e11 cells/L.
"""

import math
from collections.abc import Mapping

import casadi
import numpy as np

from process_models.model import Axis, Expression, Model, Symbols, Variable
from process_models.population.budding_yeast_cycle import HIGHEST_SATURATION, LARGEST_MASS, PG, CellCycle
from process_models.population.grid import MassGrid
from process_models.population.transport import FIFTH_ORDER_UPWIND, fastest_rate, transport

DISTRIBUTION = "cell_distribution"
CELLS = 1e11  # per litre, in one scaled unit
_COUNT = Variable("cell_count", "1/L", 1e4)
_SUBSTRATE = Variable("substrate", "g/L", 25.0)
_FILTERED = Variable("filtered_substrate", "g/L", 25.0)  # what the cells respond to, a little late
_INOCULUM_MASS, _INOCULUM_SPREAD = 3.0, 1.0
_STABLE_REACH = 2.6  # fourth-order Runge-Kutta is stable while step times rate is below this


class BuddingYeast(Model):
    """All cells gain mass at the same speed. On less substrate they divide smaller, which synchronises them."""

    inputs = (Variable("dilution_rate", "1/h", 0.4), Variable("feed_substrate", "g/L", 25.0))
    parameters = (
        Variable("max_growth_rate", "pg/h", 500.0, low=1e-3, high=1e4),  # of one cell
        Variable("half_saturation", "g/L", 25.0, low=1e-3),
        Variable("biomass_yield", "g/g", 0.4, low=1e-3),
        Variable("adaptation_rate", "1/h", 20.0, low=1e-3, high=1e4),
        Variable("max_division_rate", "1/h", 200.0, high=1e4),
        Variable("division_sharpness", "1/pg^2", 0.05),
        Variable("division_mass", "pg", 110.0, high=LARGEST_MASS / PG),  # on plenty of substrate
        Variable("division_slope", "pg L/g", 20.0),
        Variable("starving_substrate", "g/L", 0.1),  # the cycle changes with the substrate between these two
        Variable("saturating_substrate", "g/L", 2.0, high=HIGHEST_SATURATION),
    )
    outputs = (_COUNT, Variable("biomass", "g/L"))

    def __init__(self, bins: int = 150) -> None:
        if not 60 <= bins <= 1200:
            raise ValueError("bins must be from 60 to 1200")
        self.grid = grid = MassGrid.bins(LARGEST_MASS, bins)
        axis = Axis("cell mass", "1e-11 g", tuple(grid.masses.tolist()))
        # The scheme dips a little below zero beside steep fronts. Clipping that would create cells.
        self.distribution = Variable(DISTRIBUTION, "1e22/(g L)", low=-math.inf, size=bins, axis=axis)
        self.states = (self.distribution, _SUBSTRATE, _FILTERED)
        self._transport = casadi.sparsify(casadi.DM(transport(grid, FIFTH_ORDER_UPWIND)))
        self._transport_rate = fastest_rate(grid, FIFTH_ORDER_UPWIND)
        self.longest_step_h = min(0.0025, 0.375 / bins)  # also for the published start-up, when growth is fastest

    @property
    def starts(self) -> tuple[Variable, ...]:
        return (_COUNT, _SUBSTRATE, _FILTERED)

    def rates(self, at: Symbols) -> Symbols:
        cells, dilution, substrate = at[DISTRIBUTION], at["dilution_rate"], at["substrate"]
        cycle = CellCycle.at(self.grid, at["filtered_substrate"], at)
        dividing = cycle.division_rates * cells
        uptake = cycle.growth * self.grid.moment(cells, 0) / at["biomass_yield"]
        return {
            DISTRIBUTION: cycle.growth * (self._transport @ cells)
            + cycle.births(dividing)
            - dividing
            - dilution * cells,
            "substrate": dilution * (at["feed_substrate"] - substrate) - uptake,
            "filtered_substrate": at["adaptation_rate"] * (substrate - at["filtered_substrate"]),
        }

    def derive(self, at: Symbols) -> Symbols:
        cells = at[DISTRIBUTION]
        return {"cell_count": CELLS * self.grid.moment(cells, 0), "biomass": self.grid.moment(cells, 1)}

    def stable_step_h(self, at: Symbols) -> Expression:
        """Return the longest step for `advance` from here. It shrinks as cells grow faster, and with the bins."""
        growth = CellCycle.at(self.grid, casadi.fmax(at["substrate"], at["filtered_substrate"]), at).growth
        cells = at["max_division_rate"] + growth * self._transport_rate
        uptake = PG * at["max_growth_rate"] * self.grid.moment(at[DISTRIBUTION], 0) / at["biomass_yield"]
        # Substrate and its filter form a loop that rings faster in a dense culture. A tenth keeps that accurate.
        ringing = casadi.sqrt(at["adaptation_rate"] * casadi.fabs(uptake) / at["half_saturation"])
        return _STABLE_REACH / (
            at["dilution_rate"] + casadi.fmax(cells, casadi.fmax(at["adaptation_rate"], 10 * ringing))
        )

    def start(self, given: Symbols, parameters: Mapping[str, float]) -> Symbols:
        """Return an inoculum of small cells, unless a distribution is given."""
        shape = np.exp(-(((self.grid.masses - _INOCULUM_MASS) / _INOCULUM_SPREAD) ** 2) / 2)
        inoculum = given.get("cell_count", _COUNT.default) / CELLS * shape / (self.grid.weights(0) @ shape)
        substrate = given.get("substrate", _SUBSTRATE.default)
        return {
            DISTRIBUTION: given.get(DISTRIBUTION, inoculum),
            "substrate": substrate,
            "filtered_substrate": given.get("filtered_substrate", substrate),
        }

    def steady_guess(self, parameters: Mapping[str, float], inputs: Mapping[str, float]) -> Symbols | None:
        """Find the substrate on which each dividing cell leaves one successor. Returns None if cells wash out."""
        dilution, feed = inputs["dilution_rate"], inputs["feed_substrate"]
        low, high = 1e-6 * feed, feed
        if dilution <= 0 or feed <= 0 or CellCycle.at(self.grid, feed, parameters).steady_births(dilution)[1] <= 1:
            return None
        for _ in range(14):
            substrate = math.sqrt(low * high)
            cycle = CellCycle.at(self.grid, substrate, parameters)
            born, successors = cycle.steady_births(dilution)
            low, high = (substrate, high) if successors < 1 else (low, substrate)
        losses = np.diag(cycle.division_rates.full().ravel() + dilution)
        shape = np.linalg.solve(losses - cycle.growth * self._transport.full(), born)
        count = parameters["biomass_yield"] * dilution * (feed - substrate) / cycle.growth
        cells = count * shape / (self.grid.weights(0) @ shape)
        return {DISTRIBUTION: cells, "substrate": substrate, "filtered_substrate": substrate}
