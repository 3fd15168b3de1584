"""Anaerobic yeast on glucose in a 2 L chemostat, at 25 °C and pH 5.5.

Equations and parameters: Jerono, Schaum and Meurer, "Feedforward and output-feedback control of the cell distribution
in chemostat yeast fermentations".
"""

from collections.abc import Mapping

from process_models.chemostat import Chemostat
from process_models.model import Expression, Symbols, Variable


class YeastChemostat(Chemostat):
    """The mass balance, with Monod uptake."""

    states = (Variable("biomass", "g/L", 1.61), Variable("substrate", "g/L"))
    inputs = (Variable("dilution_rate", "1/h"),)
    parameters = (
        Variable("max_uptake_rate", "1/h", 2.966),
        Variable("half_saturation", "g/L", 0.7, low=1e-3),
        Variable("biomass_yield", "g/g", 0.1847, low=1e-3),
        Variable("feed_substrate", "g/L", 9.2),
        Variable("pump_gain", "", 1.0),
    )
    outputs = (Variable("growth_rate", "1/h"),)

    def rates(self, at: Symbols) -> Symbols:
        uptake = _uptake_rate(at["substrate"], at)
        dilution = at["pump_gain"] * at["dilution_rate"]
        return {
            "biomass": (at["biomass_yield"] * uptake - dilution) * at["biomass"],
            "substrate": dilution * (at["feed_substrate"] - at["substrate"]) - uptake * at["biomass"],
        }

    def derive(self, at: Symbols) -> Symbols:
        return {"growth_rate": _growth_rate(at["substrate"], at)}

    def start(self, given: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        """Substrate that is not given is what the biomass leaves of the feed."""
        biomass = super().start(given, parameters)["biomass"]
        return {"biomass": biomass, "substrate": given.get("substrate", max(0.0, _left_over(biomass, parameters)))}

    def highest_biomass(self, parameters: Mapping[str, float]) -> float:
        return parameters["biomass_yield"] * parameters["feed_substrate"]

    def balanced_growth_rate(self, biomass: Expression, parameters: Mapping[str, float]) -> Expression:
        return _growth_rate(_left_over(biomass, parameters), parameters)


def _uptake_rate(substrate: Expression, parameters: Symbols) -> Expression:
    return parameters["max_uptake_rate"] * substrate / (parameters["half_saturation"] + substrate)


def _growth_rate(substrate: Expression, parameters: Symbols) -> Expression:
    return parameters["biomass_yield"] * _uptake_rate(substrate, parameters)


def _left_over(biomass: Expression, parameters: Symbols) -> Expression:
    return parameters["feed_substrate"] - biomass / parameters["biomass_yield"]
