"""Cells that pass through two stages, and make a product in the second.

Equations: Daoutidis and Henson, "Dynamics and Control of Cell Populations in Continuous Bioreactors", 26 to 39. They
print no parameters, so all of these are our own. Cell mass is scaled to run from 0 to 1.
"""

import math
from collections.abc import Callable, Mapping

import casadi
import numpy as np

from process_models.model import Axis, Expression, Model, Symbols, Variable, defaults
from process_models.population.division import births, gaussian_hazard, symmetric_beta
from process_models.population.grid import MassGrid
from process_models.population.transport import transport
from process_models.reuse import reused
from process_models.symbolic import Array

FIRST, SECOND = "first_stage_cells", "second_stage_cells"
_BIOMASS, _SUBSTRATE, _PRODUCT = (Variable(name, "g/L") for name in ("biomass", "substrate", "product"))
_THIRD_ORDER_UPWIND = {-1: -1 / 6, 0: 5 / 6, 1: 1 / 3}
_NEGLIGIBLE = 1e-9  # of a daughter; leaving these out makes the equations much shorter
_TOLERANCE = 1e-12
_MOST_ITERATIONS = 200
_SCANNED = 40


class TwoStage(Model):
    """Substrate inhibits growth in both stages, and product in the second. Only the second divides."""

    inputs = (Variable("dilution_rate", "1/h", 0.18), Variable("feed_substrate", "g/L", 25.0))
    parameters = (
        Variable("max_growth_rate", "1/h", 0.48, low=1e-6),
        Variable("half_saturation", "g/L", 1.2, low=1e-6),
        Variable("inhibition_constant", "g/L", 22.0, low=1e-6),
        Variable("max_product", "g/L", 50.0, low=1e-6),  # at which the second stage stops growing
        Variable("product_per_growth", "g/g", 2.2, low=1e-6),
        Variable("resting_production", "1/h", 0.2),  # the growth rate that would make as much as a cell does at rest
        Variable("biomass_yield", "g/g", 0.272, low=1e-6),
        Variable("transition_mass", "", 0.29, low=0.1, high=0.7),
        Variable("transition_deviation", "", 0.05, low=0.02, high=0.1),
        Variable("division_mass", "", 0.5, low=0.2, high=0.7),
        Variable("division_deviation", "", 0.05, low=0.02, high=0.1),
    )
    outputs = (
        Variable("productivity", "g/(L h)"),
        _BIOMASS,
        Variable("producing_biomass", "g/L"),
        Variable("growth_rate", "1/h"),
    )

    def __init__(self, points: int = 50, partition_sharpness: float = 40.0) -> None:
        if not 30 <= points <= 400:
            raise ValueError("points must be from 30 to 400")
        if not 1 <= partition_sharpness <= 200:
            raise ValueError("partition_sharpness must be from 1 to 200")
        self.grid = grid = MassGrid.interior(1.0, points)
        axis = Axis("scaled cell mass", "", tuple(grid.masses.tolist()))
        # The scheme dips below zero in the tails, and clipping that would create biomass.
        stages = (Variable(name, "g/L", low=-math.inf, size=points, axis=axis) for name in (FIRST, SECOND))
        self.states = (*stages, _SUBSTRATE, _PRODUCT)
        self.longest_step_h = min(0.02, 1 / points)
        self._growth = transport(grid, _THIRD_ORDER_UPWIND) * grid.masses
        daughters = births(grid, symmetric_beta(partition_sharpness), grid.masses)
        self._births = np.where(daughters > _NEGLIGIBLE, daughters, 0.0)

    @property
    def starts(self) -> tuple[Variable, ...]:
        return (_BIOMASS, _SUBSTRATE, _PRODUCT)

    def rates(self, at: Symbols) -> Symbols:
        growing, born = (casadi.sparsify(casadi.DM(each)) for each in (self._growth, self._births))
        first, second = _growth_rates(at)
        dilution = at["dilution_rate"]
        maturing = first * (self._leaving(at, "transition") * at[FIRST])
        dividing = second * (self._leaving(at, "division") * at[SECOND])
        young, producing = self.grid.moment(at[FIRST], 1), self.grid.moment(at[SECOND], 1)
        uptake = (first * young + second * producing) / at["biomass_yield"]
        return {
            FIRST: first * (growing @ at[FIRST]) - maturing + born @ dividing - dilution * at[FIRST],
            SECOND: second * (growing @ at[SECOND]) + maturing - dividing - dilution * at[SECOND],
            "substrate": dilution * (at["feed_substrate"] - at["substrate"]) - uptake,
            "product": _production(at, second) * producing - dilution * at["product"],
        }

    def derive(self, at: Symbols) -> Symbols:
        first, second = _growth_rates(at)
        young, producing = self.grid.moment(at[FIRST], 1), self.grid.moment(at[SECOND], 1)
        return {
            "productivity": at["dilution_rate"] * at["product"],
            "biomass": young + producing,
            "producing_biomass": producing,
            "growth_rate": first + (second - first) * producing / casadi.fmax(young + producing, 1e-30),
        }

    def start(self, given: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        """What is not given is as in the steady state for the given inputs."""
        steady = self.steady_guess(parameters, given)
        cells = np.array([steady[FIRST], steady[SECOND]])
        if "biomass" in given:
            shape = cells if cells.any() else self._balanced(parameters, 1.0)[1]
            cells = given["biomass"] * shape / (shape @ self.grid.weights(1)).sum()
        elif not cells.any():
            raise ValueError(
                "no steady culture exists at this dilution_rate and feed_substrate; "
                "give other start values for them, or an initial biomass"
            )
        liquid = {name: given.get(name, steady[name]) for name in ("substrate", "product")}
        return {FIRST: cells[0], SECOND: cells[1], **liquid}

    def steady_guess(self, parameters: Mapping[str, float], inputs: Mapping[str, float]) -> Symbols:
        """Return the steady state with the most product, or washout if there is no other."""
        held = {name: inputs.get(name, value) for name, value in defaults(self.inputs).items()}
        at = {**parameters, **held}
        return reused(lambda: self._find_steady(at), "steady state", self, at)

    def _find_steady(self, at: Mapping[str, float]) -> Symbols:
        if at["dilution_rate"] > 0:
            product = highest_root(lambda each: self._sustaining(each, at)[0], at["max_product"])
            if product is not None:
                return self._sustaining(product, at)[1]
        nothing = np.zeros(self.grid.size)
        return {FIRST: nothing, SECOND: nothing, "substrate": at["feed_substrate"], "product": 0.0}

    def _sustaining(self, product: float, at: Mapping[str, float]) -> tuple[float, Symbols]:
        """Return by how much the culture that holds `product` steady outgrows the dilution, and its state."""
        dilution, slowing = at["dilution_rate"], 1 - product / at["max_product"]
        efficiency, shape = self._balanced(at, slowing)
        needed = dilution / efficiency
        biomass = dilution * product / (_production(at, needed * slowing) * (shape[1] @ self.grid.weights(1)))
        liquid = {"substrate": max(0.0, at["feed_substrate"] - biomass / at["biomass_yield"]), "product": product}
        surplus = float(_growth_rates({**at, **liquid})[0]) - needed
        return surplus, {FIRST: biomass * shape[0], SECOND: biomass * shape[1], **liquid}

    def _balanced(self, at: Symbols, slowing: float) -> tuple[float, Array]:
        """Return the culture's growth rate over the first stage's, and both stages' shapes at a biomass of 1."""
        maturing, dividing = (np.diag(self._leaving(at, event).elements()) for event in ("transition", "division"))
        per_growth = np.block(
            [
                [self._growth - maturing, slowing * self._births * dividing.diagonal()],
                [maturing, slowing * (self._growth - dividing)],
            ]
        )
        efficiency, shape = balanced_growth(per_growth, np.tile(self.grid.weights(1), 2), slowing)
        return efficiency, shape.reshape(2, -1)

    def _leaving(self, at: Symbols, event: str) -> Expression:
        """Return the rate at which each mass leaves its stage, over the stage's growth rate."""
        masses = casadi.DM(self.grid.masses)
        return masses * gaussian_hazard(masses, at[f"{event}_mass"], at[f"{event}_deviation"])


def _growth_rates(at: Symbols) -> tuple[Expression, Expression]:
    substrate = at["substrate"]
    saturation = at["half_saturation"] + substrate + substrate**2 / at["inhibition_constant"]
    first = at["max_growth_rate"] * substrate / saturation
    return first, first * casadi.fmax(0, 1 - at["product"] / at["max_product"])


def _production(at: Symbols, growth_rate: Expression) -> Expression:
    return at["product_per_growth"] * (growth_rate + at["resting_production"])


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
