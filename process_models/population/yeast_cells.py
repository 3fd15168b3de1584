"""The yeast chemostat with its distribution of cell masses.

Equations and parameters: Jerono, Schaum and Meurer, "Feedforward and output-feedback control of the cell distribution
in chemostat yeast fermentations".
"""

import math
import sys
from collections.abc import Mapping
from functools import lru_cache

import casadi
import numpy as np

from process_models.model import Axis, Expression, Model, Symbols, Variable
from process_models.population.division import births, division, symmetric_beta
from process_models.population.grid import MassGrid
from process_models.population.shape import ShapeDynamics, ticks_in
from process_models.population.sized import Cells, Lookup, SizedCulture
from process_models.population.transport import BACKWARD_DIFFERENCES, transport
from process_models.symbolic import Array
from process_models.yeast import YeastChemostat

DISTRIBUTION = "cell_distribution"
_GROWTH = "growth"
_DENSITY_UNIT = "1/(g L)"
_MEAN_MASS = Variable("mean_cell_mass", "g", low=1e-15)
_BIOMASS, _SUBSTRATE = YeastChemostat.states
_LEAST_DENSITY = 1e-6  # of the peak, for a density that can stand for the biomass
_SHAPING = ("biomass_yield", "division_mass", "division_constant")


class YeastCells(YeastChemostat, SizedCulture):
    """Cells grow in proportion to their mass, and divide ever faster above `division_mass`.

    Biomass is the distribution's first moment. On any grid it obeys the mass balance exactly.
    """

    parameters = (
        *YeastChemostat.parameters,
        Variable("division_mass", "g", 5.4808e-11),
        Variable("division_constant", "1/g^2", 1.2142e21, high=1e26),
        Variable("chosen_mass", "g", 4.327e-11),  # at which `cell_density` is read
        Variable("mass_per_volume", "g/mL", 1.0, low=1e-3),  # turns a counter's diameters into masses
    )
    outputs = (
        _BIOMASS,
        *YeastChemostat.outputs,
        Variable("cell_density", _DENSITY_UNIT),
        Variable("cell_count", "1/L"),
        _MEAN_MASS,
    )

    def __init__(self, points: int = 150, largest_mass_pg: float = 150.0, partition_sharpness: float = 5.0) -> None:
        if not 20 <= points <= 2400:
            raise ValueError("points must be from 20 to 2400")
        if not 1e-2 <= largest_mass_pg <= 1e6:
            raise ValueError("largest_mass_pg must be from 0.01 to 1e6")
        if not 1 <= partition_sharpness <= 200:
            raise ValueError("partition_sharpness must be from 1 to 200")
        self.grid = grid = MassGrid.interior(1e-12 * largest_mass_pg, points)
        axis = Axis("cell mass", "pg", tuple((1e12 * grid.masses).tolist()))
        self.distribution = Variable(DISTRIBUTION, _DENSITY_UNIT, size=points, axis=axis)
        self.states = (self.distribution, _SUBSTRATE)
        self.longest_step_h = min(0.01, 1 / points)
        partition = symmetric_beta(partition_sharpness)
        self._division = division(grid, partition)
        self._growth = transport(grid, BACKWARD_DIFFERENCES) * grid.masses
        # A cell that reaches the largest mass divides there, or its mass would be lost.
        self._growth[:, -1:] += births(grid, partition, grid.masses[-1:] + grid.step) * grid.masses[-1] / grid.step
        self._dynamics = lru_cache(maxsize=2)(self._build_dynamics)

    @property
    def lumped(self) -> Model:
        return YeastChemostat()

    @property
    def starts(self) -> tuple[Variable, ...]:
        return (_BIOMASS, _SUBSTRATE, _MEAN_MASS)

    def rates(self, at: Symbols) -> Symbols:
        cells = at[DISTRIBUTION]
        growing, dividing = (casadi.sparsify(casadi.DM(each)) for each in (self._growth, self._division))
        per_growth = growing @ cells + dividing @ (self._divisions_per_growth(at) * cells)
        totals = {**at, "biomass": self.grid.moment(cells, 1)}
        dilution = at["pump_gain"] * at["dilution_rate"]
        return {
            DISTRIBUTION: super().derive(totals)["growth_rate"] * per_growth - dilution * cells,
            "substrate": super().rates(totals)["substrate"],
        }

    def derive(self, at: Symbols) -> Symbols:
        cells = at[DISTRIBUTION]
        biomass, count = self.grid.moment(cells, 1), self.grid.moment(cells, 0)
        return {
            **super().derive({**at, "biomass": biomass}),
            "biomass": biomass,
            "cell_density": casadi.dot(self.grid.weights_at(at["chosen_mass"]), cells),
            "cell_count": count,
            "mean_cell_mass": biomass / casadi.fmax(count, sys.float_info.min),
        }

    def start(self, given: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        totals = self.start_totals(given, parameters)
        return {DISTRIBUTION: totals["biomass"] * self.start_shape(given, parameters), "substrate": totals["substrate"]}

    def cells(self, parameters: Mapping[str, float], initial: Mapping[str, float]) -> Cells:
        return _Cells(self, parameters, initial)

    def start_totals(self, given: Symbols, parameters: Mapping[str, float]) -> Symbols:
        """Return the start of the lumped model."""
        if DISTRIBUTION in given:
            given = {**given, "biomass": float(self.grid.weights(1) @ given[DISTRIBUTION])}
        return self.lumped.start(given, parameters)

    def start_shape(self, given: Symbols, parameters: Mapping[str, float]) -> Array:
        """Return the stationary shape, stretched to `mean_cell_mass` if that is given, or a given distribution's."""
        dynamics, masses = self.dynamics(parameters), self.grid.masses
        if np.any(given.get(DISTRIBUTION, 0.0)):
            return dynamics.normalised(np.asarray(given[DISTRIBUTION]))
        if (mean := given.get("mean_cell_mass")) is None:
            return dynamics.stationary
        if not 3 * masses[0] <= mean <= masses[-1] / 2:
            raise ValueError(f"on this grid mean_cell_mass must be from {3 * masses[0]:.3g} to {masses[-1] / 2:.3g} g")
        stretch = mean * (self.grid.weights(0) @ dynamics.stationary)
        return dynamics.normalised(np.interp(masses / stretch, masses, dynamics.stationary, left=0, right=0))

    def equivalents(self, parameters: Mapping[str, float]) -> Mapping[str, tuple[str, float]]:
        shape = self.dynamics(parameters).stationary
        per_biomass = float(self.readout(parameters)[0] @ shape)
        if per_biomass < _LEAST_DENSITY * shape.max():
            usual = self.grid.masses[shape.argmax()]
            raise ValueError(f"there are almost no cells at chosen_mass; most are near {usual:.3g} g")
        return {"cell_density": ("biomass", per_biomass)}

    def desired(self, setpoints: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        if "biomass" not in setpoints:
            return {}
        return {DISTRIBUTION: setpoints["biomass"] * self.dynamics(parameters).stationary}

    def readout(self, parameters: Mapping[str, float]) -> Array:
        """Return the rows that take a distribution to `cell_density` and `cell_count`."""
        return np.array([self.grid.weights_at(parameters["chosen_mass"]).elements(), self.grid.weights(0)])

    def shape_outputs(self, biomass: float, density: float, count: float) -> dict[str, float]:
        """Return the outputs that depend on the shape, from what `readout` reads of it."""
        return {"cell_density": biomass * density, "cell_count": biomass * count, "mean_cell_mass": 1 / count}

    def dynamics(self, parameters: Mapping[str, float]) -> ShapeDynamics:
        return self._dynamics(*(parameters[name] for name in _SHAPING))

    def _build_dynamics(self, *shaping: float) -> ShapeDynamics:
        divisions = np.array(self._divisions_per_growth(dict(zip(_SHAPING, shaping, strict=True))).elements())
        return ShapeDynamics(self._growth + self._division * divisions - np.eye(self.grid.size), self.grid.weights(1))

    def _divisions_per_growth(self, at: Symbols) -> Expression:
        """Return each mass's division rate over the growth rate. Both go with the uptake rate, which cancels."""
        masses = casadi.DM(self.grid.masses)
        return at["division_constant"] / at["biomass_yield"] * casadi.fmax(masses - at["division_mass"], 0) * masses


class _WithGrowth(YeastChemostat):
    """The mass balance with one more state: the integral of its growth rate."""

    states = (*YeastChemostat.states, Variable(_GROWTH, "", low=-math.inf))

    def rates(self, at: Symbols) -> Symbols:
        return {**super().rates(at), _GROWTH: self.derive(at)["growth_rate"]}


class _Cells:
    """The shape depends only on how much the culture has grown, so it is brought up to date when it is asked for."""

    def __init__(self, model: YeastCells, parameters: Mapping[str, float], initial: Mapping[str, float]) -> None:
        self.totals: Model = _WithGrowth()
        self.start: Symbols = {**model.start_totals(initial, parameters), _GROWTH: 0.0}
        self.grid = model.grid
        self._model = model
        self._shape = model.start_shape(initial, parameters)
        self._tick = 0
        self._use(parameters)

    def change(self, parameters: Mapping[str, float], now: Lookup) -> None:
        self._shape_at(now)
        self._use(parameters)

    def distribution(self, now: Lookup) -> Array:
        return now("biomass") * self._shape_at(now)

    def outputs(self, now: Lookup) -> dict[str, float]:
        return self._model.shape_outputs(now("biomass"), *(self._readout @ self._shape_at(now)).tolist())

    def _use(self, parameters: Mapping[str, float]) -> None:
        self._dynamics, self._readout = self._model.dynamics(parameters), self._model.readout(parameters)
        self.mass_per_volume = parameters["mass_per_volume"]

    def _shape_at(self, now: Lookup) -> Array:
        if (tick := ticks_in(now(_GROWTH))) > self._tick:
            self._shape, self._tick = self._dynamics.advance(self._shape, tick - self._tick), tick
        return self._shape
