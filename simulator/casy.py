"""A simulated CASY cell counter, which writes the files that a real one does."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from drivers.casy import Measurement, format_raw
from drivers.casy.measurement import CHANNELS
from process_models.population.grid import rebin, sphere_mass
from process_models.symbolic import Array
from simulator.plant import Plant
from simulator.plants import Plants

_CYCLE_ML = 0.2
_SCALE_STEP_UM = 10.0


@dataclass(frozen=True)
class Broth:
    """A sample as it was drawn, in the counter's channels. It has no debris."""

    cells_per_ml_by_channel: Array
    scale_um: float

    @classmethod
    def of(cls, plant: Plant | Plants) -> "Broth":
        """Raises ValueError if the plant has no cell distribution."""
        if isinstance(plant, Plants):
            plant = max(plant.parts.values(), key=lambda part: part.cells is not None)
        density = plant.distribution()
        assert plant.cells
        grid, mass_per_volume = plant.cells.grid, plant.cells.mass_per_volume
        largest_um = (grid.edges[-1] / sphere_mass(np.ones(1), mass_per_volume).item()) ** (1 / 3)
        scale_um = _SCALE_STEP_UM * math.ceil(largest_um / _SCALE_STEP_UM)
        edges = sphere_mass(np.linspace(0, scale_um, CHANNELS + 1), mass_per_volume)
        return cls(np.maximum(rebin(density * grid.step / 1000, grid.edges, edges), 0.0), scale_um)


@dataclass(frozen=True)
class Counter:
    cycles: int
    dilution: float  # as typed into the instrument
    dilution_noise: float  # the standard deviation of the real one, as a share
    counting_noise: bool
    source: np.random.Generator

    def export(self, broth: Broth, name: str, time: datetime) -> bytes:
        """Dilute some of the broth, count it, and return the `.raw` file."""
        error = math.exp(self.dilution_noise * self.source.standard_normal() - self.dilution_noise**2 / 2)
        expected = np.tile(broth.cells_per_ml_by_channel * _CYCLE_ML * error / self.dilution, (self.cycles, 1))
        if self.counting_noise:
            counts = self.source.poisson(expected)
        else:  # rounding the running total keeps the thin tails
            counts = np.diff(np.rint(expected.cumsum(axis=1)), prepend=0).astype(np.int64)
        worth, totals = self.dilution / (self.cycles * _CYCLE_ML), tuple(counts.sum(axis=0).tolist())
        measurement = Measurement(
            name, time, totals, worth, broth.scale_um, comment="simulated", dilution=self.dilution
        )
        return format_raw(measurement, counts.tolist())
