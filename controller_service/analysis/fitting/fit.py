"""Fits a config's model to data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controller_service.analysis.fitting.data import Data
from controller_service.analysis.fitting.diagnosis import Identifiability, of_residuals
from controller_service.analysis.fitting.precision import WIDEST
from controller_service.analysis.fitting.prediction import check_size
from controller_service.analysis.fitting.problem import FitProblem
from controller_service.analysis.fitting.search import BestFit, search
from controller_service.analysis.fitting.unknowns import Unknowns
from controller_service.core.key_errors import at_key, look_up
from controller_service.settings.plan import ReactorPlan
from process_models.symbolic import Array, slices

_AT_LIMIT = 1e-3
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Estimate:
    value: float
    unit: str
    configured: float
    interval: tuple[float, float] | None  # 95 %; none if the data cannot determine it


@dataclass(frozen=True)
class Fit:
    parameters: dict[str, Estimate]
    fixed: dict[str, float]
    start: dict[str, float]
    warnings: list[str]
    problem: FitProblem
    solution: BestFit
    model_key: str = ""  # of the plan's `models`


def wanted_parameters(plan: ReactorPlan, names: Sequence[str] = ()) -> list[str]:
    """Return the parameters to try, the most wanted first. Raises ValueError if the model cannot be fitted."""
    if not (plan.model.parameters and plan.model.states):
        raise ValueError("there is nothing to fit: the config needs a [model] with states and parameters")
    check_size(plan.model)
    with at_key("--parameter"):
        for name in names:
            look_up(name, plan.parameters, "parameter")
    doubted = {name for cause in plan.uncertainty.causes for name in cause}
    learned = {plan.variable_of(name) for loop in plan.loops.values() for name in loop.signals}
    by_interest = sorted(plan.parameters, key=lambda name: (name not in learned, name not in doubted))
    return list(dict.fromkeys(names)) or by_interest


def fit_model(
    plan: ReactorPlan, data: Data, names: Sequence[str] = (), progress: Callable[[float], None] = lambda done: None
) -> Fit:
    """Without `names`, fit as many parameters as the data determine. Raises ValueError."""
    unknowns = Unknowns(plan.model, plan.parameters, plan.initial, wanted_parameters(plan, names))
    _check_enough(data, len(unknowns.names if names else [1]) + int(unknowns.is_start.sum()))
    problem, guess = FitProblem(plan.model, unknowns, data), unknowns.guess(data)
    chosen = every = list(range(len(unknowns.names)))
    solution = search(problem, every, guess, lambda done: progress(done / 2))
    if not names:
        chosen = Identifiability(problem, solution).precision.determinable(every) or every
    if held := [index for index in every if index not in chosen]:
        start = solution.at.point.copy()
        start[held] = guess[held]
        solution = search(problem, chosen, start, lambda done: progress((1 + done) / 2))
    diagnosis, point = Identifiability(problem, solution), solution.at.point
    estimates, at_limits = _estimates(unknowns, point, chosen, diagnosis.precision.half_widths(chosen))
    doubts = [*of_residuals(solution), *diagnosis.of_fitted(chosen), *at_limits, *diagnosis.of_held(chosen, held)]
    fixed = {name: value for name, value in plan.parameters.items() if name not in estimates}
    states, where = unknowns.values(point)[unknowns.is_start], slices(plan.model.states)
    first = {each.name: states[where[each.name]].item() for each in plan.model.states if each.size == 1}
    for name, value in first.items():  # the search stops just short of a bound
        if abs(value) < _ROUNDING * np.abs(solution.at.curves[name][:, 0]).max():
            first[name] = 0.0
    return Fit(estimates, fixed, first, [*data.notes, *doubts], problem, solution, next(iter(plan.models)))


def _check_enough(data: Data, unknowns: int) -> None:
    if (count := sum(len(each.values) for each in data.measurements.values())) <= unknowns:
        raise ValueError(
            f"{count} measured values are too few for {unknowns} unknowns, counting the start values; "
            "give more data, or fewer parameters"
        )
    if np.ptp(np.concatenate([each.time_h for each in data.measurements.values()])) == 0:
        raise ValueError("all measurements have the same time; check the time column")


def _estimates(
    unknowns: Unknowns, point: Array, chosen: Sequence[int], half_widths: Array
) -> tuple[dict[str, Estimate], list[str]]:
    reach = np.zeros(len(point))
    reach[chosen] = half_widths
    ends = (unknowns.values(np.clip(point + side * reach, unknowns.low, unknowns.high)) for side in (-1, 0, 1))
    low, values, high = (each.tolist() for each in ends)
    room = np.minimum(point - unknowns.low, unknowns.high - point)
    estimates, warnings = {}, []
    for index in chosen:
        name, unit = unknowns.names[index], unknowns.variables[index].unit
        at_limit = room[index] < _AT_LIMIT * min(1.0, reach[index])
        interval = None if at_limit or reach[index] >= WIDEST else (low[index], high[index])
        estimates[name] = Estimate(values[index], unit, unknowns.configured[name], interval)
        if at_limit:
            limit = f"{values[index]:.4g} {unit}".rstrip()
            warnings.append(f"The data cannot determine {name}: it ran into its limit, {limit}. Check the units.")
    return estimates, warnings
