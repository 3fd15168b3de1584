"""Follows the equilibria as one value changes, and finds where their number or stability does."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller_service.analysis.stability.equilibria import Equilibrium, Search
from controller_service.analysis.stability.system import AnalysedSetup, System
from process_models.reuse import is_built_in

_POINTS, _POINTS_IF_LARGE = 161, 21
_LARGE = 40  # states
_HALVINGS = 14
_POINTS_IF_GUIDED, _HALVINGS_IF_GUIDED = 81, 8
_FRESH_STARTS = 6
_STEPS_BACK = 8  # between two cuts, for a branch that is too steep to follow in one


class Cut(NamedTuple):
    value: float
    equilibria: Sequence[Equilibrium]


class Bifurcation(NamedTuple):
    kind: str  # washout, fold, hopf or branch
    value: float
    values: dict[str, float]


@dataclass(frozen=True)
class ParameterScan:
    name: str
    cuts: Sequence[Cut]
    bifurcations: Sequence[Bifurcation]
    unstable: Sequence[tuple[float, float]]  # where the productive equilibrium exists and is not stable


def productive(equilibria: Sequence[Equilibrium]) -> Equilibrium | None:
    """Return the one inside the physical range that has the most culture."""
    inside = [each for each in equilibria if each.interior]
    return max(inside, key=lambda each: each.amount, default=None)


def scan(setup: AnalysedSetup, name: str, low: float, high: float, progress: Callable[[float], None]) -> ParameterScan:
    """A window narrower than a step can be missed. Raises ValueError for a name or value that does not fit."""
    ends = [System(setup.with_value(name, value)) for value in (low, high)]
    search = Search(System(setup.with_value(name, (low + high) / 2)))
    points, halvings = _POINTS if ends[0].start.size < _LARGE else _POINTS_IF_LARGE, _HALVINGS
    if search.guided:
        points, halvings = _POINTS_IF_GUIDED, _HALVINGS_IF_GUIDED
    # Deriving a Jacobian takes longer than solving with it. A plug-in's equations may need the value as a number.
    is_symbolic = (search.guided or is_built_in(setup.model)) and name in {**setup.initial, **setup.parameters}
    shared = System(ends[0].setup, name) if is_symbolic else None

    def cut(value: float, near: Sequence[Equilibrium], starts: int = _FRESH_STARTS) -> Cut:
        system = shared.with_varied(value) if shared else System(setup.with_value(name, value))
        return Cut(value, search.find(system, near, starts))

    values = np.linspace(low, high, points).tolist()
    cuts: list[Cut] = []
    for index, value in enumerate(values):
        cuts.append(cut(value, cuts[-1].equilibria if cuts else (), _FRESH_STARTS if index % 20 else 120))
        progress(0.8 * index / len(values))
    for index in reversed(range(len(cuts) - 1)):  # a branch that was found late is followed back
        if _pattern(cuts[index]) != _pattern(cuts[index + 1]):
            near = cuts[index + 1].equilibria
            for value in np.linspace(values[index + 1], values[index], _STEPS_BACK, endpoint=False)[1:].tolist():
                near = cut(value, near, 0).equilibria
            cuts[index] = cut(values[index], [*cuts[index].equilibria, *cuts[index + 1].equilibria, *near], 0)
    changes = [each for pair in pairwise(cuts) for each in _narrowed(*pair, cut, halvings)]
    inside = [pair for pair in changes if low < pair[0].value and pair[1].value < high]
    all_cuts = sorted([*cuts, *(each for pair in changes for each in pair)], key=lambda each: each.value)
    bifurcations = [_classified(*pair) for pair in inside]
    return ParameterScan(
        name, all_cuts, _merged(bifurcations, (high - low) * 1e-4), _unstable(all_cuts, (high - low) * 1e-5)
    )


def _pattern(cut: Cut) -> list[tuple[bool, bool]]:
    return sorted((each.interior, each.stable) for each in cut.equilibria if each.isolated)


def _narrowed(left: Cut, right: Cut, cut: Callable[..., Cut], halvings: int) -> Iterator[tuple[Cut, Cut]]:
    if _pattern(left) == _pattern(right):
        return
    if not halvings:
        yield left, right
        return
    middle = cut((left.value + right.value) / 2, [*left.equilibria, *right.equilibria], 0)
    yield from _narrowed(left, middle, cut, halvings - 1)
    yield from _narrowed(middle, right, cut, halvings - 1)


def _classified(left: Cut, right: Cut) -> Bifurcation:
    """The equilibrium that changes is the one with an eigenvalue nearest to the imaginary axis."""
    richer = max(left, right, key=lambda cut: sum(each.interior for each in cut.equilibria))
    candidates = (
        [each for each in richer.equilibria if each.interior]
        or richer.equilibria
        or [*left.equilibria, *right.equilibria]
    )
    critical = min(candidates, key=lambda each: np.abs(each.eigenvalues.real).min())
    eigenvalue = critical.eigenvalues[np.abs(critical.eigenvalues.real).argmin()]
    gained = abs(sum(each.interior for each in left.equilibria) - sum(each.interior for each in right.equilibria))
    kind = "hopf" if abs(eigenvalue.imag) > 1e-6 else "branch"
    if gained:
        kind = "washout" if gained % 2 else "fold"
    return Bifurcation(kind, (left.value + right.value) / 2, critical.values)


def _merged(bifurcations: Sequence[Bifurcation], apart: float) -> list[Bifurcation]:
    """Right at a bifurcation rounding can show it as two changes, of which the unspecific one is dropped."""
    named = [each for each in bifurcations if each.kind != "branch"]
    return [
        each
        for each in bifurcations
        if each.kind != "branch" or all(abs(each.value - other.value) > apart for other in named)
    ]


def _unstable(cuts: Sequence[Cut], narrowest: float) -> list[tuple[float, float]]:
    ranges: list[tuple[float, float]] = []
    was_unstable = False
    for value, equilibria in cuts:
        best = productive(equilibria)
        is_unstable = best is not None and best.isolated and not best.stable
        if is_unstable:
            ranges.append((ranges.pop()[0] if was_unstable else value, value))
        was_unstable = is_unstable
    return [(low, high) for low, high in ranges if high - low > narrowest]
