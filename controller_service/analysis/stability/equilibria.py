"""Finds the physical equilibria of a system."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from controller_service.analysis.stability.guided import guided_scale, has_cells, productive_guesses, without_cells
from controller_service.analysis.stability.system import System
from process_models.symbolic import Array, pack, slices

_ZERO = 1e-9  # 1/h; an eigenvalue this small is taken as none
_SAME = 1e-6  # of a state's scale
_EXPLORED_H = 200.0
_HALF = np.append(np.geomspace(1e-13, 1e-10, 10), np.geomspace(1e-9, 0.5, 500))  # a dense culture leaves very little
_SHARES = np.unique(np.concatenate([_HALF, 1 - _HALF, np.linspace(0, 1, 3001)[1:-1]]))


@dataclass(frozen=True)
class Equilibrium:
    vector: Array  # of the lumped model
    values: dict[str, float]
    eigenvalues: NDArray[np.complex128]  # the rightmost first
    interior: bool  # no state is at the edge of its physical range
    amount: float  # of culture, as the model declares it, or else the first state

    @property
    def stable(self) -> bool:
        return bool(self.eigenvalues[0].real < -_ZERO)

    @property
    def isolated(self) -> bool:
        """Otherwise it may be one of a whole line of them."""
        return bool(np.abs(self.eigenvalues).min() > _ZERO)


class Search:
    """For a model that has a `balance_line` it is exhaustive. For other models it is Newton's method.

    That starts from the model's own guess and from washout if the search is `guided`, and else from many places.
    """

    def __init__(self, system: System) -> None:
        lumped = _lumped(system)
        scale = guided_scale(lumped)
        self.guided = scale is not None
        if scale is not None:
            self._scale = scale
            return
        self._visited = lumped.path(lumped.start, _EXPLORED_H, points=12)
        # A starved culture never shows how much substrate there can be, but its washout does.
        model, sterile = lumped.setup.model, lumped.start.copy()
        sterile[slices(model.states).get(model.amount, slice(1))] = 0.0
        self._washed_out = lumped.path(sterile, _EXPLORED_H, points=12)[-1]
        largest = np.abs(self._visited).max(axis=0)
        runaway = 1e6 * np.abs(lumped.start).max() or np.inf  # an empty vessel gives no measure of size
        self._scale = np.where(largest > 0, np.minimum(largest, runaway), 1.0)

    def find(self, system: System, near: Sequence[Equilibrium] = (), starts: int = 120) -> list[Equilibrium]:
        """Return them with the most of the first state first. `near` are those of a similar system."""
        lumped = _lumped(system)
        if on_a_line(lumped):
            points = list(_along_the_balance(lumped))
        elif self.guided:
            points = list(self._productive_and_washout(lumped, near))
        else:
            guesses = [*(each.vector for each in near), *self._visited[-1:], *self._guesses(starts)]
            points = [point for guess in guesses if (point := _newton(lumped, guess, self._scale)) is not None]
            washout = _newton(lumped, self._washed_out, np.maximum(self._scale, np.abs(self._washed_out)))
            points = points if washout is None else [washout, *points]
        found: list[Equilibrium] = []
        for point in points:
            if not any(np.all(np.abs(point - each.vector) <= _SAME * self._scale) for each in found):
                equilibrium = _describe(system, lumped, point)
                if on_a_line(lumped) or equilibrium.isolated or all(each.isolated for each in found):
                    found.append(equilibrium)
        first = lumped.setup.model.states[0].size
        return sorted(found, key=lambda each: -each.vector[:first].sum())

    def _productive_and_washout(self, system: System, near: Sequence[Equilibrium]) -> Iterator[Array]:
        for guess in chain((each.vector for each in near if each.interior), productive_guesses(system)):
            if (point := _newton(system, guess, self._scale)) is not None and has_cells(system.setup.model, point):
                yield point
                break
        if (point := _newton(system, without_cells(system), self._scale)) is not None:
            yield point

    def _guesses(self, count: int) -> Iterator[Array]:
        source, size = np.random.default_rng(0), self._scale.size
        yield from self._visited[: count // 10]
        for index in range(count):
            shares = source.uniform(0, 1.5, size) if index % 2 else 10 ** source.uniform(-4, 1, size)
            yield self._scale * shares * (source.random(size) > 0.3 if index % 3 == 0 else 1)


def on_a_line(system: System) -> bool:
    """Return whether the model knows a line on which each equilibrium with any feed lies."""
    return system.setup.model.balance_line(system.setup.parameters) is not None


def _lumped(system: System) -> System:
    model = system.setup.model
    return system if model.lumped is model else System(replace(system.setup, model=model.lumped))


def _along_the_balance(system: System) -> Iterator[Array]:
    from scipy.optimize import brentq

    full, empty = np.array(system.setup.model.balance_line(system.setup.parameters))

    def at(share: float) -> Array:
        point: Array = full * share + empty * (1 - share)
        return point

    growth = system.field(np.outer(full, _SHARES) + np.outer(empty, 1 - _SHARES)).full()[0]
    signs = np.sign(growth)
    moving = np.flatnonzero(signs)
    for low, high in pairwise(moving):
        if signs[low] != signs[high]:
            yield at(brentq(lambda share: system.rates(at(share))[0], _SHARES[low], _SHARES[high], xtol=1e-15))
    scale = np.maximum(np.abs(full), np.abs(empty))
    yield from (at(share) for share in (0.0, 1.0) if (np.abs(system.rates(at(share))) <= _ZERO * scale).all())


def _newton(system: System, guess: Array, scale: Array) -> Array | None:
    low, high = system.bounds
    point = np.clip(guess, low, high)
    for _ in range(40):
        rates, jacobian = system.rates(point) / scale, system.jacobian(point) * scale / scale[:, None]
        if not (np.isfinite(rates).all() and np.isfinite(jacobian).all()):
            return None
        step = np.linalg.lstsq(jacobian, -rates, rcond=1e-13)[0]
        length = np.abs(step).max()
        if length < 1e-11 and np.abs(rates).max() < _ZERO:
            rounded = np.where(np.abs(point) < 1e-10 * scale, 0.0, point)  # unless a culture lives on that trace
            return rounded if np.abs(system.rates(rounded) / scale).max() < 1e3 * _ZERO else point
        if length < 1e-22:
            return None
        point = np.clip(point + scale * step * min(1.0, (1 + np.abs(point / scale).max()) / length), low, high)
    return None


def _describe(system: System, lumped: System, point: Array) -> Equilibrium:
    state, setup = point, system.setup
    if lumped is not system:
        totals = {each.name: lumped.values(point)[each.name] for each in lumped.setup.model.states}
        state = pack(setup.model.start(totals, setup.parameters), setup.model.states)
    eigenvalues = np.linalg.eigvals(np.nan_to_num(system.jacobian(state))).astype(np.complex128)
    low, high = lumped.bounds
    order = np.lexsort((-eigenvalues.imag, -eigenvalues.real))
    interior = bool(np.all((low < point) & (point < high))) and has_cells(lumped.setup.model, point)
    values = system.values(state)
    return Equilibrium(point, values, eigenvalues[order], interior, values.get(setup.model.amount, point[0]))
