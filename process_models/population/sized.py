"""Cultures with a distribution of cell masses that has no effect on the rest of the model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias

from process_models.model import Model, Symbols
from process_models.population.grid import MassGrid
from process_models.symbolic import Array

Lookup: TypeAlias = Callable[[str], float]  # the present value of a state or output of `Cells.totals`


class Cells(Protocol):
    """A simulated culture's distribution. A plant steps only `totals`, and asks for the rest when it needs it."""

    totals: Model
    start: Symbols  # of `totals`
    grid: MassGrid
    mass_per_volume: float  # g/mL

    def change(self, parameters: Mapping[str, float], now: Lookup) -> None:
        """Use these parameters from now on."""

    def distribution(self, now: Lookup) -> Array:
        """Return the cell density at each mass of the grid."""

    def outputs(self, now: Lookup) -> Mapping[str, float]:
        """Return the model's outputs that `totals` lacks."""


class SizedCulture(Model, ABC):
    """A simulated cell counter can sample it, and it is simulated at little more than the cost of its mass balance."""

    @abstractmethod
    def cells(self, parameters: Mapping[str, float], initial: Mapping[str, float]) -> Cells:
        """Return a culture that starts from these values."""
