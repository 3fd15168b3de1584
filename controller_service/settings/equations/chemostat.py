"""Recognises equations that are a chemostat with a constant yield, for the controllers that invert one.

With biomass X, a substrate S and the dilution rate D, they must come to the following, however they are written:

    dX/dt = (mu(X, S) − gain D) X        dS/dt = gain D (feed − S) − mu(X, S) X / yield
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from controller_service.settings.equations.model import EquationModel
from drivers.units import UnitError, convert
from process_models.chemostat import Chemostat
from process_models.model import Expression, Symbols, Variable, defaults
from process_models.symbolic import Array

_POINTS = 1000  # at which the equations are compared with a chemostat's
_TOLERANCE = 1e-9
_THIN = 1e-12  # of the highest biomass: growth in an empty vessel is that of a very thin culture


class _Balance(NamedTuple):
    gain: Any  # delivered over commanded flow
    feed: Any
    biomass_yield: Any


@dataclass(eq=False)
class EquationChemostat(EquationModel, Chemostat):
    """Its biomass and substrate are in the units that the config wrote them in. It may have further states."""

    substrate: str = "substrate"  # the name of that state

    def highest_biomass(self, parameters: Mapping[str, float]) -> float:
        balance = self._balance(parameters)
        return float(balance.biomass_yield * balance.feed)

    def balanced_growth_rate(self, biomass: Expression, parameters: Mapping[str, float]) -> Expression:
        _, feed, biomass_yield = self._balance(parameters)
        biomass = np.maximum(biomass, _THIN * feed * biomass_yield)
        growth, _ = self._rates_at(parameters, biomass, feed - biomass / biomass_yield, 0.0)
        return growth / biomass if np.ndim(biomass) else float(growth / biomass)

    def pump_gain(self, parameters: Mapping[str, float]) -> float:
        if "pump_gain" not in parameters:
            return float(self._balance(parameters).gain)
        return parameters["pump_gain"] * self._gain_scale

    @property
    def _gain_scale(self) -> float:
        """That of a pump_gain in %, say."""
        return next((convert(1.0, each.unit, "") for each in self.parameters if each.name == "pump_gain"), 1.0)

    def feed_substrate(self, parameters: Mapping[str, float]) -> float:
        return float(self._balance(parameters).feed)

    def states_at(self, biomass: Expression, substrate: Expression, parameters: Mapping[str, float]) -> list[Symbols]:
        rest = {each.name: np.full_like(biomass, each.default) for each in self.states}
        return [{**rest, "biomass": biomass, self.substrate: substrate}]

    def start(self, given: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        """Substrate that is not given is what the biomass leaves of the feed."""
        states = dict(super().start(given, parameters))
        if self.substrate not in given:
            _, feed, biomass_yield = self._balance(parameters)
            states[self.substrate] = max(0.0, float(feed - states["biomass"] / biomass_yield))
        return states

    def balance_line(self, parameters: Mapping[str, float]) -> tuple[Sequence[float], Sequence[float]] | None:
        if len(self.states) > 2 or self.states[0].name != "biomass":
            return None
        return (self.highest_biomass(parameters), 0.0), (0.0, self.feed_substrate(parameters))

    def _balance(self, parameters: Mapping[str, float]) -> _Balance:
        return _balance_of(self, tuple(parameters[each.name] for each in self.parameters))

    def _rates_at(self, rest: Mapping[str, Any], biomass: Any, substrate: Any, dilution: Any) -> tuple[Any, Any]:
        """Return the rates of biomass and substrate. Any value may be an array."""
        at = {**defaults(self.states + self.inputs), **rest}
        rates = self.rates(
            _for_casadi({**at, "biomass": biomass, self.substrate: substrate, "dilution_rate": dilution})
        )
        return _for_numpy(rates["biomass"]), _for_numpy(rates[self.substrate])

    def _measure_balance(self, parameters: Mapping[str, Any]) -> _Balance:
        """Read the constants off the rates, with and without feed, taking the equations to be a chemostat's."""
        starts = defaults(self.states)
        biomass, some = starts["biomass"] or 1.0, starts[self.substrate] or 1.0
        with np.errstate(all="ignore"):
            batch, fed = (self._rates_at(parameters, biomass, some, dilution) for dilution in (0.0, 1.0))
            gain = (batch[0] - fed[0]) / biomass
            feed = some + (fed[1] - batch[1]) / gain
            for share in (0.5, 0.05, 1e-3):  # more substrate may be toxic
                growth, uptake = self._rates_at(parameters, biomass, share * feed, 0.0)
                if np.all(growth > 0):
                    break
            return _Balance(gain, feed, -growth / uptake)

    def _holds(self) -> bool:
        """Return whether they are such equations, all over the culture's range and for other parameters too."""
        random = np.random.default_rng(0)
        parameters = {each.name: _around(each, each.default, random) for each in self.parameters}
        others = {each.name: _around(each, each.default or 1.0, random, 100) for each in self.states + self.inputs}
        gain, feed, biomass_yield = self._measure_balance(parameters)
        if not all(np.all((each > 0) & (each < math.inf)) for each in (gain, feed, biomass_yield)):
            return False
        shares = random.uniform(0.01, 1.2, (3, _POINTS)) ** random.choice([1, 3], (3, _POINTS))
        biomass, substrate, dilution = shares[0] * feed * biomass_yield, shares[1] * feed, 2 * shares[2]
        growth, _ = self._rates_at(parameters, biomass, substrate, 0.0)
        found = self._rates_at(parameters | others, biomass, substrate, dilution)
        agree = [
            _is_sum(found[0], growth, -gain * dilution * biomass),
            _is_sum(found[1], gain * dilution * feed, -gain * dilution * substrate, -growth / biomass_yield),
            _is_sum(parameters.get("pump_gain", gain) * self._gain_scale, gain),
        ]
        # The controllers take the names pump_gain and growth_rate at their word.
        for each in (each for each in self.observables if each.name == "growth_rate"):
            at = {**parameters, **others, "biomass": biomass, self.substrate: substrate, "dilution_rate": dilution}
            stated = _for_numpy(self.observe(_for_casadi(at))[each.name])
            agree.append(_is_sum(stated * convert(1.0, each.unit, "1/h"), growth / biomass))
        return all(agree)


def recognised(model: EquationModel) -> EquationModel:
    """Return the model as a chemostat if it is one, and else as it is."""
    states, inputs = defaults(model.states), {each.name: each.unit for each in model.inputs}
    if "biomass" in states and inputs.get("dilution_rate") == "1/h":
        for name in (name for name in states if name != "biomass"):
            candidate = EquationChemostat(**vars(model), substrate=name)
            try:
                with np.errstate(all="ignore"):
                    if candidate._holds():
                        return candidate
            except UnitError:  # its growth_rate is no rate, or its pump_gain no share
                break
    return model


@lru_cache(maxsize=16)
def _balance_of(model: EquationChemostat, values: tuple[float, ...]) -> _Balance:
    """An estimate of no growth or no flow hides the constants. They are then the configured ones."""
    configured = defaults(model.parameters)
    balance = model._measure_balance(dict(zip(configured, values, strict=True)))
    if all(map(math.isfinite, balance)):
        return balance
    pairs = zip(balance, model._measure_balance(configured), strict=True)
    return _Balance(*(each if math.isfinite(each) else fallback for each, fallback in pairs))


def _around(variable: Variable, value: float, random: np.random.Generator, factor: float = 1.5) -> Array:
    """The first is the value itself."""
    spread = factor ** np.append(0, random.uniform(-1, 1, _POINTS - 1))
    return np.asarray(np.clip(value * spread, variable.low, variable.high))


def _is_sum(total: Any, *terms: Any) -> bool:
    return bool(np.all(np.abs(total - sum(terms)) <= _TOLERANCE * sum(map(np.abs, terms))))


def _for_casadi(values: Mapping[str, Any]) -> Symbols:
    return {name: casadi.DM(each) if isinstance(each, np.ndarray) else float(each) for name, each in values.items()}


def _for_numpy(value: Any) -> Any:
    return value.full().ravel() if isinstance(value, casadi.DM) else np.float64(value)
