"""Whether a feeding law keeps a culture from washing out or stalling: the invariance conditions of De Battista et al.

Biomass x and substrate s are shares of what the feed gives, and their sum z only ever moves toward 1. So the conditions
need to hold only between its start value and 1. They are checked on a fine grid, with the law's limits applied.
"""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from controller_service.analysis.stability.system import AnalysedSetup
from process_models.chemostat import Chemostat
from process_models.symbolic import Array, declare

_EDGE = 1e-9  # how near to an edge its limit is taken
_POINTS = 401
_HALF = np.geomspace(1e-6, 0.5, 300)
_LINE = np.unique(np.concatenate([_HALF, 1 - _HALF, np.linspace(0, 1, 2001)[1:-1]]))


@dataclass(frozen=True)
class Conditions:
    """Each holds if its margin is above zero."""

    washout_margin: float  # the least mu − D with no biomass, in 1/h
    washout_at: float  # the substrate at which that is, in g/L
    strong_batch_margin: float  # the least D with no substrate, in 1/h
    weak_batch_margin: float  # the least D / mu − x with nearly none
    batch_at: float  # the biomass at which that is
    toxic_margin: float | None  # the least x − (1 − s) D / mu where the substrate ends all growth, if it does
    start_problem: str
    balances: tuple[float, ...]  # the biomasses at which mu = D once z is 1
    mixture: bool

    @property
    def avoids_washout(self) -> bool:
        return self.washout_margin > 0 and (self.toxic_margin is None or self.toxic_margin > 0)

    @property
    def avoids_batch(self) -> bool:
        return self.strong_batch_margin > 0 or self.weak_batch_margin > 0


class _Culture:
    def __init__(self, setup: AnalysedSetup) -> None:
        assert isinstance(setup.model, Chemostat)
        self.model, self.parameters = setup.model, setup.parameters
        self.highest, self.feed = (
            self.model.highest_biomass(self.parameters),
            self.model.feed_substrate(self.parameters),
        )
        state, states = declare("state", self.model.states)
        at = setup.closed(states)
        results = casadi.vertcat(at["growth_rate"], self.model.pump_gain(self.parameters) * at["dilution_rate"])
        self._rates = casadi.Function("rates", [state], [casadi.densify(results)])

    def rates(self, x: Any, s: Any) -> tuple[Array, Array]:
        """Return mu and D, with a row for each composition of the substrate."""
        x, s = np.broadcast_arrays(np.atleast_1d(x), np.atleast_1d(s))
        mixes = self.model.states_at(x * self.highest, s * self.feed, self.parameters)
        rates = np.array(
            [self._rates(np.array([mix[each.name] for each in self.model.states])).full() for mix in mixes]
        )
        return rates[:, 0], rates[:, 1]

    def toxic_share(self, most: float) -> float | None:
        """Return the substrate beyond which nothing grows, if there is such below `most`."""
        low, high = _EDGE, most
        if self.rates(_EDGE, high)[0].max() > 0:
            return None
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if self.rates(_EDGE, middle)[0].max() > 0 else (low, middle)
        return low


def conditions_of(setup: AnalysedSetup) -> Conditions:
    """The setup's model is a chemostat."""
    culture, model = _Culture(setup), setup.model
    start = model.observe({**setup.parameters, **setup.initial, **model.start(setup.initial, setup.parameters)})
    x0, s0 = float(start["biomass"]) / culture.highest, float(start["substrate"]) / culture.feed
    span = np.linspace(max(min(x0 + s0, 1), _EDGE), max(x0 + s0, 1), _POINTS)
    toxic = culture.toxic_share(span[-1])
    alive = span if toxic is None else span[span < toxic]
    margin, worst = np.inf, span[0]
    if alive.size:
        growth, dilution = culture.rates(_EDGE, alive)
        margin, worst = _least(growth - dilution, alive)
    growth, dilution = culture.rates(span, _EDGE)
    weak, batch_at = _least(dilution / np.maximum(growth, 1e-300) - span, span)
    strong = float(culture.rates(span, 0.0)[1].min())
    return Conditions(
        washout_margin=float(margin),
        washout_at=float(worst * culture.feed),
        strong_batch_margin=strong if strong > _EDGE else 0.0,
        weak_batch_margin=min(weak, 1e3),
        batch_at=batch_at * culture.highest,
        toxic_margin=None if toxic is None else _toxic_margin(culture, span, toxic),
        start_problem=_start_problem(culture, x0, s0, toxic),
        balances=_balances(culture, toxic),
        mixture=len(model.states) > 2,
    )


def _least(margins: Array, places: Array) -> tuple[float, float]:
    by_place = margins.min(axis=0)
    return float(by_place.min()), float(places[by_place.argmin()])


def _toxic_margin(culture: _Culture, span: Array, toxic: float) -> float:
    """As a share of x, since x itself goes to zero where z is at the toxic substrate."""
    x = np.maximum(span - toxic, _EDGE)
    growth, dilution = culture.rates(x, toxic * (1 - _EDGE))
    return max(float((1 - (1 - toxic) * dilution / np.maximum(growth * x, 1e-300)).min()), -1e3)


def _start_problem(culture: _Culture, x0: float, s0: float, toxic: float | None) -> str:
    if x0 <= 0:
        return "there is no biomass at the start"
    if toxic is not None and s0 >= toxic:
        return f"the substrate at the start is toxic, which it is from {toxic * culture.feed:.4g} g/L"
    if s0 <= 0 and culture.rates(x0, 0.0)[1].min() <= _EDGE:
        return "there is no substrate at the start, and this law does not feed a culture that is not growing"
    return ""


def _balances(culture: _Culture, toxic: float | None) -> tuple[float, ...]:
    x = _LINE if toxic is None else _LINE[toxic > 1 - _LINE]
    growth, dilution = culture.rates(x, 1 - x)
    net = (growth - dilution)[len(growth) // 2]
    x, net = x[net != 0], net[net != 0]
    crossed = np.flatnonzero(np.sign(net[:-1]) != np.sign(net[1:]))
    roots = x[crossed] - net[crossed] * (x[crossed + 1] - x[crossed]) / (net[crossed + 1] - net[crossed])
    return tuple((roots * culture.highest).tolist())
