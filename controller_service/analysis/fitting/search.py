"""Finds the most likely unknowns and noise levels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from controller_service.analysis.fitting.noise import FEW_VALUES, ResidualNoise, estimate_noise, guess_noise
from controller_service.analysis.fitting.precision import Precision
from controller_service.analysis.fitting.problem import Evaluation, FitProblem
from process_models.symbolic import Array

# A faint pull toward the first guess stops a drift in directions of which the data say nothing.
_PARAMETER_PULL, _START_PULL = 1 / 3, 1 / 30
_SETTLED = 1e-3  # gain in chi-square at which a descent ends
_EVALUATIONS, _ROUNDS = 40, 5
_SCATTERED, _PURSUED = 24, 3  # further starts


@dataclass(frozen=True)
class BestFit:
    at: Evaluation
    noise: dict[str, ResidualNoise]
    converged: bool

    @property
    def badness(self) -> float:
        """The negative log-likelihood, but for a constant."""
        return sum(len(each) * math.log(self.noise[name].deviation) for name, each in self.at.residuals.items())


def search(problem: FitProblem, chosen: Sequence[int], start: Array, progress: Callable[[float], None]) -> BestFit:
    """Vary the chosen parameters and the start state. Raises ValueError if the model cannot be computed."""
    noise = {name: guess_noise(each) for name, each in problem.data.measurements.items()}
    while (first := problem.evaluate(start)) is None and problem.refine(None, {}):
        pass
    best = _settle(problem, chosen, first, noise) if first else None
    if best is None or _may_be_local(best):
        for number, other in enumerate(_other_starts(problem, chosen, noise)):
            progress((1 + number) / (1 + _PURSUED))
            found = _settle(problem, chosen, other, noise)
            if best is None or found.badness < best.badness - 1:
                best = found
            if not _may_be_local(best):
                break
    if best is None:
        raise ValueError(f"with these inputs {problem.failure}; check their units, and the parameters")
    while problem.refine(best.at, {name: each.deviation for name, each in best.noise.items()}):
        if (finer := problem.evaluate(best.at.point) or problem.evaluate(start)) is None:
            raise ValueError("the model has no finite solution near the fit; start from other parameters")
        best = _settle(problem, chosen, finer, best.noise)
    return best


def _may_be_local(solution: BestFit) -> bool:
    """A few values cannot show a misfit."""
    few = all(len(each) < FEW_VALUES for each in solution.at.residuals.values())
    return few or not solution.converged or any(each.misfit for each in solution.noise.values())


def _other_starts(problem: FitProblem, chosen: Sequence[int], noise: dict[str, ResidualNoise]) -> list[Evaluation]:
    shifts = np.zeros((_SCATTERED, len(problem.unknowns.names)))
    shifts[:, chosen] = np.random.default_rng(0).normal(0, 1.2, (_SCATTERED, len(chosen)))
    best: list[Evaluation] = []
    for shift in shifts:
        if tried := problem.evaluate(problem.unknowns.guess(problem.data, shift)):
            best = sorted([*best, tried], key=lambda each: np.sum(_weighted(each.residuals, noise) ** 2))[:_PURSUED]
    return best


def _settle(problem: FitProblem, chosen: Sequence[int], at: Evaluation, noise: dict[str, ResidualNoise]) -> BestFit:
    """Fit and estimate the noise in turn, since the noise levels weigh the measurements against each other."""
    for _ in range(_ROUNDS):
        at, converged = _descend(problem, chosen, at, noise)
        plain = {name: ResidualNoise(each.deviation) for name, each in noise.items()}
        leverages = Precision(at.slopes, plain, problem.unknowns.is_start).leverages(chosen)
        noise = {
            name: estimate_noise(series, at.residuals[name], leverages[name])
            for name, series in problem.data.measurements.items()
        }
        if converged and all(abs(noise[name].deviation / plain[name].deviation - 1) < 0.05 for name in noise):
            break
    return BestFit(at, noise, converged)


def _weighted(parts: dict[str, Array], noise: dict[str, ResidualNoise]) -> Array:
    return np.concatenate([each / noise[name].deviation for name, each in parts.items()])


def _descend(
    problem: FitProblem, chosen: Sequence[int], start: Evaluation, noise: dict[str, ResidualNoise]
) -> tuple[Evaluation, bool]:
    unknowns = problem.unknowns
    free = [*chosen, *np.flatnonzero(unknowns.is_start)]
    pull = np.where(unknowns.is_start, _START_PULL, _PARAMETER_PULL)[free]
    anchor = unknowns.guess(problem.data)[free]
    count = sum(map(len, start.residuals.values())) + len(free)
    # SciPy takes the length of the first vector as its first trust radius, so that length is made 1.
    origin = start.point[free] - len(free) ** -0.5

    @lru_cache(maxsize=2)
    def evaluate(moved: tuple[float, ...]) -> Evaluation | None:
        point = start.point.copy()
        point[free] = origin + moved
        return problem.evaluate(point)

    def residuals(moved: Array) -> Array:
        if (at := evaluate(tuple(moved))) is None:
            return np.full(count, np.inf)
        return np.concatenate([_weighted(at.residuals, noise), pull * (origin + moved - anchor)])

    def jacobian(moved: Array) -> Array:
        return np.vstack([_weighted((evaluate(tuple(moved)) or start).slopes, noise)[:, free], np.diag(pull)])

    limits = unknowns.low[free] - origin, unknowns.high[free] - origin
    first = np.clip(start.point[free] - origin, *limits)
    with np.errstate(all="ignore"):  # a trial step may be wild
        result = least_squares(residuals, first, jacobian, limits, ftol=_SETTLED / count, max_nfev=_EVALUATIONS)
    return evaluate(tuple(result.x)) or start, result.status > 0
