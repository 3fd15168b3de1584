"""Chemostats with a constant yield and any kinetics.

After De Battista, Jamilis, Garelli and Picó, "Global stabilisation of continuous bioreactors". The paper gives no
numbers, so all defaults are our own.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

import casadi
import numpy as np

from process_models.chemostat import Chemostat
from process_models.kinetics import KINETICS
from process_models.model import Expression, Symbols, Variable

KineticsName = Literal["monod", "haldane", "contois", "teissier", "moser", "toxic"]

_BIOMASS = Variable("biomass", "g/L", 1.0)
_GROWTH_RATE = Variable("growth_rate", "1/h")
_PUMP_GAIN = Variable("pump_gain", "", 1.0)
_OF_A_SUBSTRATE = (
    Variable("max_growth_rate", "1/h", 0.8),
    Variable("substrate_per_biomass", "g/g", 2.0, low=1e-6),
    Variable("feed_substrate", "g/L", 10.0, low=1e-6),
)
_SPLITS = np.linspace(0, 1, 11).tolist()


class GeneralChemostat(Chemostat):
    """A chemostat with one substrate. For other kinetics, override `growth_rate` and declare what it needs.

    >>> class FirstOrder(GeneralChemostat):
    ...     parameters = (Variable("slope", "L/g/h", 0.5),)  # these are added to the chemostat's own
    ...
    ...     def growth_rate(self, at):
    ...         return at["slope"] * at["substrate"]
    >>> FirstOrder().derive({"slope": 0.5, "substrate": 0.4})
    {'growth_rate': 0.2}
    """

    states: tuple[Variable, ...] = (_BIOMASS, Variable("substrate", "g/L", 1.0))
    inputs = (Variable("dilution_rate", "1/h"),)
    outputs = (_GROWTH_RATE,)

    def __init__(self, kinetics: KineticsName = "monod") -> None:
        self._kinetics = KINETICS[kinetics]
        self.parameters = (*_OF_A_SUBSTRATE, *self._kinetics.parameters, _PUMP_GAIN, *self.parameters)

    def growth_rate(self, at: Symbols) -> Expression:
        """Return it in 1/h, from the states and parameters."""
        return at["max_growth_rate"] * self._kinetics.share(at["substrate"], at["biomass"], at)

    def rates(self, at: Symbols) -> Symbols:
        growth, dilution = self.growth_rate(at) * at["biomass"], at["pump_gain"] * at["dilution_rate"]
        return {
            "biomass": growth - dilution * at["biomass"],
            "substrate": dilution * (at["feed_substrate"] - at["substrate"]) - at["substrate_per_biomass"] * growth,
        }

    def derive(self, at: Symbols) -> Symbols:
        return {"growth_rate": self.growth_rate(at)}

    def highest_biomass(self, parameters: Mapping[str, float]) -> float:
        return parameters["feed_substrate"] / parameters["substrate_per_biomass"]

    def balanced_growth_rate(self, biomass: Expression, parameters: Mapping[str, float]) -> Expression:
        def on_what_is_left(each: Expression) -> Expression:
            left = parameters["feed_substrate"] - parameters["substrate_per_biomass"] * each
            return self.growth_rate({**parameters, "biomass": each, "substrate": left})

        return _entry_by_entry(on_what_is_left, biomass)


class TwoSubstrateChemostat(Chemostat):
    """Growth on the two adds up. `substrate` is their sum, in grams of the first that would give as much biomass."""

    states = (_BIOMASS, Variable("substrate_1", "g/L", 0.5), Variable("substrate_2", "g/L", 0.5))
    inputs = (Variable("dilution_rate", "1/h"),)
    outputs = (Variable("substrate", "g/L"), _GROWTH_RATE)

    def __init__(self, kinetics_1: KineticsName = "monod", kinetics_2: KineticsName = "monod") -> None:
        self._kinetics = {"_1": KINETICS[kinetics_1], "_2": KINETICS[kinetics_2]}
        self.parameters = (_PUMP_GAIN,)
        for suffix, kinetics in self._kinetics.items():
            self.parameters += tuple(
                replace(each, name=each.name + suffix) for each in _OF_A_SUBSTRATE + kinetics.parameters
            )

    def rates(self, at: Symbols) -> Symbols:
        dilution = at["pump_gain"] * at["dilution_rate"]
        rates = {"biomass": (self.derive(at)["growth_rate"] - dilution) * at["biomass"]}
        for suffix in self._kinetics:
            used = at[f"substrate_per_biomass{suffix}"] * self._growth_on(suffix, at) * at["biomass"]
            rates[f"substrate{suffix}"] = dilution * (at[f"feed_substrate{suffix}"] - at[f"substrate{suffix}"]) - used
        return rates

    def derive(self, at: Symbols) -> Symbols:
        total = at["substrate_1"] + at["substrate_2"] * at["substrate_per_biomass_1"] / at["substrate_per_biomass_2"]
        return {"substrate": total, "growth_rate": self._growth_on("_1", at) + self._growth_on("_2", at)}

    def highest_biomass(self, parameters: Mapping[str, float]) -> float:
        return sum(parameters[f"feed_substrate{n}"] / parameters[f"substrate_per_biomass{n}"] for n in self._kinetics)

    def feed_substrate(self, parameters: Mapping[str, float]) -> float:
        return self.highest_biomass(parameters) * parameters["substrate_per_biomass_1"]

    def states_at(self, biomass: Expression, substrate: Expression, parameters: Mapping[str, float]) -> list[Symbols]:
        scale = parameters["substrate_per_biomass_2"] / parameters["substrate_per_biomass_1"]
        return [
            {"biomass": biomass, "substrate_1": split * substrate, "substrate_2": (1 - split) * substrate * scale}
            for split in _SPLITS
        ]

    def balanced_growth_rate(self, biomass: Expression, parameters: Mapping[str, float]) -> Expression:
        """At a steady state each substrate's share of the biomass is its share of the growth. Bisection finds that."""

        def settled(total: Expression) -> Expression:
            most = [parameters[f"feed_substrate{n}"] / parameters[f"substrate_per_biomass{n}"] for n in self._kinetics]
            low, high = casadi.fmax(total - most[1], 0), casadi.fmin(total, most[0])
            for _ in range(40):
                first, at = (low + high) / 2, {**parameters, "biomass": total}
                for suffix, made in (("_1", first), ("_2", total - first)):
                    at[f"substrate{suffix}"] = (
                        at[f"feed_substrate{suffix}"] - at[f"substrate_per_biomass{suffix}"] * made
                    )
                rates = [self._growth_on(suffix, at) for suffix in self._kinetics]
                more = rates[0] * (total - first) > rates[1] * first
                low, high = casadi.if_else(more, first, low), casadi.if_else(more, high, first)
            return sum(rates)

        return _entry_by_entry(settled, biomass)

    def _growth_on(self, suffix: str, at: Symbols) -> Expression:
        kinetics = self._kinetics[suffix]
        own = {each.name: at[each.name + suffix] for each in kinetics.parameters}
        return at[f"max_growth_rate{suffix}"] * kinetics.share(at[f"substrate{suffix}"], at["biomass"], own)


def _entry_by_entry(function: Callable[[Expression], Expression], values: Expression) -> Expression:
    """CasADi's operations turn an array into one of its own matrices; this gives back what came in."""
    if isinstance(values, np.ndarray):
        return casadi.DM(function(casadi.DM(values))).full().ravel()
    return function(values) if isinstance(values, casadi.SX) else float(function(values))
