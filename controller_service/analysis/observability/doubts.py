"""What the readings of trial runs leave of a doubt that is as large as each unknown itself."""

from collections.abc import Collection, Sequence

import numpy as np

from controller_service.analysis.observability.trials import Trial
from process_models.symbolic import Array

_VAGUE = 0.2  # of a variable's size: the doubt that is left at the least effect
_LINKED = 0.3  # correlation


class Doubts:
    """An unknown is `vague` if, in every trial, other unknowns can make up for it to within `least_effect`.

    That is the root mean square of the readings' change, as a share of their size. Unknowns are given by index.
    """

    def __init__(
        self, trials: Sequence[Trial], measured: Sequence[str], least_effect: float, known: Collection[int] = ()
    ) -> None:
        left = [_left(trial, measured, least_effect, known) for trial in trials]
        is_vague = np.linalg.norm(left, axis=3).max(axis=1) > _VAGUE
        self.vague: list[int] = np.flatnonzero(is_vague.all(axis=0)).tolist()
        best = int(is_vague.sum(axis=1).argmin())
        self.trial, self._end = trials[best], left[best][1]
        directions = self._end / np.maximum(np.linalg.norm(self._end, axis=1, keepdims=True), 1e-300)
        self.links = np.abs(directions @ directions.T) > _LINKED

    def groups(self, indices: Sequence[int], names: Sequence[str]) -> list[list[int]]:
        """Put together those whose errors go together, and the entries of one profile."""
        groups: list[list[int]] = []
        for index in indices:
            joined = [each for each in groups if any(self.links[index, i] or names[i] == names[index] for i in each)]
            groups = [each for each in groups if each not in joined]
            groups.append(sorted([index, *(i for each in joined for i in each)]))
        return groups

    def combination(self, parameters: Sequence[int]) -> str:
        """Say how these parameters are determined together."""
        if len(parameters) == 2:
            one, other = self._end[parameters]
            for name, sign in (("product", 1), ("ratio", -1)):
                if np.linalg.norm(one + sign * other) < 0.1 * np.linalg.norm(one):
                    return f"their {name}"
        return "in combination"


def _left(trial: Trial, measured: Sequence[str], least_effect: float, known: Collection[int]) -> tuple[Array, Array]:
    """Return square roots of the unknowns' covariance at the trial's start, and at its end."""
    size, count = trial.end.shape
    doubted = np.diag([float(index not in known) for index in range(count)])
    rows = [trial.slopes[name] / len(trial.inputs) ** 0.5 for name in measured]
    seen = np.vstack([*rows, np.zeros((count, count))]) @ doubted / (least_effect * _VAGUE)
    _, effects, directions = np.linalg.svd(seen, full_matrices=False)
    start = doubted @ directions.T / np.hypot(1, effects)
    return start, np.vstack([trial.end @ start, start[size:]])
