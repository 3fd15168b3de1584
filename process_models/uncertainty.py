"""How well a model's parameters are known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from process_models.symbolic import Array


@dataclass(frozen=True)
class Uncertainty:
    """Independent normal causes. Each moves some parameters by a share of their values per standard deviation."""

    causes: tuple[Mapping[str, float], ...] = ()

    @property
    def names(self) -> list[str]:
        """The parameters that any cause moves."""
        return sorted({name for cause in self.causes for name in cause})

    def loadings(self, parameters: Mapping[str, float]) -> Array:
        """Return L, with a row for each of `names`, such that the covariance is L L'."""
        rows = [[cause.get(name, 0.0) * parameters[name] for cause in self.causes] for name in self.names]
        return np.array(rows).reshape(len(rows), len(self.causes))
