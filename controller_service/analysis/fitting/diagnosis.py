"""Warnings in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from controller_service.analysis.fitting.noise import ASSUMED_SHARE, ResidualNoise
from controller_service.analysis.fitting.precision import WIDEST, Precision
from controller_service.analysis.fitting.problem import FitProblem
from controller_service.analysis.fitting.search import BestFit
from controller_service.core.failures import listed

_LINKED = 0.5  # correlation
_LEANING = 1.5  # by which an interval would widen if another parameter were fitted too
_TRIAL_SAMPLES, _TRIAL_ERROR = 10, 0.05  # of a measurement that could be added


def of_residuals(solution: BestFit) -> Iterator[str]:
    if not solution.converged:
        yield "The search did not settle, so the values may not be the best. Fit fewer parameters, or start closer."
    for name, noise in solution.noise.items():
        if noise.misfit:
            yield (
                f"The model does not fit {name}: it stays above or below the data for longer than noise explains. "
                "A parameter that was not fitted may be wrong, the culture may have changed during the run, or the "
                "model may lack an effect. The intervals were widened, but do not rely on them: look at --plot."
            )
        if noise.assumed:
            yield f"There are too few values of {name} to show its noise, so {ASSUMED_SHARE:.0%} was assumed."


class Identifiability:
    """Parameters are given by index, the most wanted first."""

    def __init__(self, problem: FitProblem, solution: BestFit) -> None:
        self._problem, self._solution = problem, solution
        self.precision = Precision(solution.at.slopes, solution.noise, problem.unknowns.is_start)

    def of_fitted(self, chosen: Sequence[int]) -> Iterator[str]:
        vague = [i for i, width in zip(chosen, self.precision.half_widths(chosen), strict=True) if width >= WIDEST]
        alone = [index for index in vague if not self.precision.determinable([index])]
        if alone:
            yield (
                f"The data cannot determine {self._names(alone)}: the measurements show too little of the effect. "
                f"Keep the config's value, or {self._remedy(alone, alone)}."
            )
        telling = [index for index in chosen if index not in alone]
        # The model's own order, so that the advice does not depend on the order of the options.
        telling.sort(key=lambda index: self._problem.model.parameters.index(self._problem.unknowns.variables[index]))
        surplus = set(telling) - set(self.precision.determinable(telling))
        for group in self._groups(chosen, [index for index in vague if index not in alone]):
            to_fix = [index for index in group if index in surplus] or alone or sorted(surplus) or group[-1:]
            partner = "each other" if len(group) > 1 else "the other parameters"
            yield (
                f"The data cannot determine {self._names(group)} separately from {partner}: other combinations fit as "
                f"well. Fix {self._names(to_fix)} at a known value and leave that out of --parameter, "
                f"or {self._remedy(telling, group)}."
            )

    def of_held(self, chosen: Sequence[int], held: Sequence[int]) -> Iterator[str]:
        """Of the parameters that were left out by default, those on which the fitted ones lean."""
        widths = self.precision.half_widths(chosen)
        telling = [index for index in held if self.precision.determinable([index])]
        leans = {index: self.precision.half_widths([*chosen, index])[:-1] > _LEANING * widths for index in telling}
        if fixed := [index for index in telling if leans[index].any()]:
            leaning = [each for place, each in enumerate(chosen) if any(leans[index][place] for index in fixed)]
            both = [*chosen, *fixed]
            yield (
                f"The data cannot determine {self._names(fixed)} separately from {self._names(leaning)}. The former "
                "stayed as in the config, and the values and intervals of the latter hold only if that is right. "
                f"If it is in doubt, choose others with --parameter, or {self._remedy(both, both)}."
            )

    def _names(self, indices: Sequence[int]) -> str:
        return listed([self._problem.unknowns.names[index] for index in indices])

    def _groups(self, chosen: Sequence[int], vague: Sequence[int]) -> list[list[int]]:
        if not vague:
            return []
        places = [chosen.index(index) for index in vague]
        covariance = self.precision.covariance(chosen)[np.ix_(places, places)]
        deviations = np.sqrt(np.diag(covariance))
        count, labels = connected_components(np.abs(covariance) > _LINKED * np.outer(deviations, deviations))
        return [np.array(vague)[labels == label].tolist() for label in range(count)]

    def _remedy(self, chosen: Sequence[int], wanted: Sequence[int]) -> str:
        places = [chosen.index(index) for index in wanted]
        curves, measured = self._solution.at.curves, self._problem.data.measurements
        useful = [
            name
            for name in self._problem.unmeasured
            if not any(np.array_equal(curves[name], curves[each]) for each in measured)  # a probe's own state
            and (self._with(name).half_widths(chosen)[places] < WIDEST).all()
        ]
        if useful:
            return f"also measure {listed(useful, 'or')} (about {_TRIAL_SAMPLES} samples over the run)"
        return "record a longer run in which the inputs move more"

    def _with(self, name: str) -> Precision:
        """Return the precision if this state had been sampled too."""
        at, time_h = self._solution.at, self._problem.grid.time_h
        samples = at.curves[name][np.searchsorted(time_h, np.linspace(time_h[0], time_h[-1], _TRIAL_SAMPLES))]
        noise = ResidualNoise(_TRIAL_ERROR * (float(np.abs(samples[:, 0]).mean()) or 1.0))
        slopes = {**at.slopes, name: samples[:, 1:]}
        return Precision(slopes, {**self._solution.noise, name: noise}, self._problem.unknowns.is_start)
