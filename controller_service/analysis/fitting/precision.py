"""How closely the data fix the unknowns, from the model linearised at the fit."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from controller_service.analysis.fitting.noise import ResidualNoise
from process_models.symbolic import Array

WIDEST = math.log(2)  # a parameter counts as determined if its interval stays within a factor of 2
_VAGUE = 1e3  # the deviation given to a direction of which the data say nothing


class Precision:
    """`chosen` is always a list of parameters by index. The start state is unknown along with them."""

    def __init__(
        self, slopes: Mapping[str, Array], noise: Mapping[str, ResidualNoise], is_start: Iterable[bool]
    ) -> None:
        self._noise = noise
        self._starts = np.flatnonzero(list(is_start)).tolist()
        # Triangular factors keep twice the digits of the information matrix, which exact confounding needs.
        self._roots = {name: _triangle(each / noise[name].effective) for name, each in slopes.items()}

    def covariance(self, chosen: Sequence[int]) -> Array:
        factor = self._factor(chosen)[: len(chosen)]
        return factor @ factor.T

    def leverages(self, chosen: Sequence[int]) -> dict[str, float]:
        """Return how many of the unknowns each measurement is spent on."""
        factor, columns = self._factor(chosen), [*chosen, *self._starts]
        return {name: float(np.sum((root[:, columns] @ factor) ** 2)) for name, root in self._roots.items()}

    def half_widths(self, chosen: Sequence[int]) -> Array:
        """Of 95 % intervals: Student's t, with Satterthwaite's degrees of freedom for several noise levels."""
        factor, columns = self._factor(chosen), [*chosen, *self._starts]
        own = factor[: len(chosen)]
        variance = np.sum(own**2, axis=1)
        doubt = sum(
            (np.sum((root[:, columns] @ factor @ own.T) ** 2, axis=0) / variance) ** 2 / self._noise[name].freedom
            for name, root in self._roots.items()
        )
        return np.asarray(stdtrit(1 / np.maximum(doubt, 1e-6), 0.975) * np.sqrt(variance))

    def determinable(self, candidates: Iterable[int]) -> list[int]:
        """Take each candidate in turn, and keep it if it and all that were kept before it are then determined."""
        kept: list[int] = []
        for index in candidates:
            if (self.half_widths([*kept, index]) < WIDEST).all():
                kept.append(index)
        return kept

    def _factor(self, chosen: Sequence[int]) -> Array:
        columns = [*chosen, *self._starts]
        stacked = np.vstack([*(root[:, columns] for root in self._roots.values()), np.eye(len(columns)) / _VAGUE])
        _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
        return np.asarray(directions.T / strengths)


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))
