"""What the runtime asks of an estimator that uses cell counts, and a count as a distribution of masses."""

import math
from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller_service.estimation.estimator import Estimator
from drivers.casy import CellCount
from process_models.population.grid import MassGrid, rebin, sphere_mass
from process_models.symbolic import Array


class CountFusing(Estimator):
    """Counts come late and in any order. A change shows from the next steps on."""

    @abstractmethod
    def add_count(self, key: int, age_h: float, count: CellCount) -> None:
        """Use a count that was sampled `age_h` before the latest step, or raise a ValueError that says why not."""

    @abstractmethod
    def withdraw_count(self, key: int) -> bool:
        """Undo a count. Return False if it is not among those that are remembered."""

    def offered_counts(self) -> Collection[int]:
        """Return the keys that were used or refused, and not withdrawn. As part of the state, they outlast a crash."""
        return ()

    def hours_run(self) -> float:
        """Return the sum of its steps. A count that is older than that is of another culture."""
        return math.inf


@dataclass(frozen=True)
class Counted:
    """A count on a model's grid."""

    density: Array  # 1/(g L); NaN at masses that the counter did not see
    per_particle: float  # the density that one counted particle stands for

    @classmethod
    def on_grid(cls, count: CellCount, grid: MassGrid, mass_per_volume: float) -> "Counted":
        """Raises ValueError for a count of nothing."""
        if count.particles <= 0 or count.cells_per_ml <= 0:
            raise ValueError("it holds no cells")
        channels = np.array(count.cells_per_ml_by_channel)
        diameters = np.linspace(0, count.scale_um, channels.size + 1)
        density = 1000 * rebin(channels, sphere_mass(diameters, mass_per_volume), grid.edges) / grid.step
        # The cut-off also takes the channel that it lies in.
        limits = np.array([count.debris_cutoff_um + 1.5 * diameters[1], count.scale_um])
        lowest, highest = sphere_mass(limits, mass_per_volume)
        seen = (grid.edges[:-1] >= lowest) & (grid.edges[1:] <= highest)
        return cls(np.where(seen, density, np.nan), 1000 * count.cells_per_ml / count.particles / grid.step)

    @property
    def seen(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isfinite(self.density))
