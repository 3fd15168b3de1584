"""Anaerobic yeast on glucose in a 2 L chemostat, at 25 °C and pH 5.5.

Equations and parameters: Jerono, Schaum and Meurer, "Feedforward and output-feedback control of the cell distribution
in chemostat yeast fermentations".
"""

from collections.abc import Mapping

from process_models.chemostat import Chemostat
from process_models.model import Expression, Symbols, Variable


class YeastChemostat(Chemostat):
    """The mass balance, with Monod uptake."""

    states: tuple[Variable, ...] = (Variable("biomass", "g/L", 1.61), Variable("substrate", "g/L"))
    inputs = (Variable("dilution_rate", "1/h"),)
    parameters: tuple[Variable, ...] = (
        Variable("max_uptake_rate", "1/h", 2.966),
        Variable("half_saturation", "g/L", 0.7, low=1e-3),
        Variable("biomass_yield", "g/g", 0.1847, low=1e-3),
        Variable("feed_substrate", "g/L", 9.2),
        Variable("pump_gain", "", 1.0),
    )
    outputs: tuple[Variable, ...] = (Variable("growth_rate", "1/h"),)

    def rates(self, at: Symbols) -> Symbols:
        uptake = self.uptake_rate(at["substrate"], at)
        dilution = at["pump_gain"] * at["dilution_rate"]
        return {
            "biomass": (at["biomass_yield"] * uptake - dilution) * at["biomass"],
            "substrate": dilution * (at["feed_substrate"] - at["substrate"]) - uptake * at["biomass"],
        }

    def derive(self, at: Symbols) -> Symbols:
        return {"growth_rate": self._growth_rate(at["substrate"], at)}

    def start(self, given: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        """Substrate that is not given is what the biomass leaves of the feed."""
        biomass = super().start(given, parameters)["biomass"]
        return {"biomass": biomass, "substrate": given.get("substrate", max(0.0, _left_over(biomass, parameters)))}

    def highest_biomass(self, parameters: Mapping[str, float]) -> float:
        return parameters["biomass_yield"] * parameters["feed_substrate"]

    def balanced_growth_rate(self, biomass: Expression, parameters: Mapping[str, float]) -> Expression:
        return self._growth_rate(_left_over(biomass, parameters), parameters)

    def uptake_rate(self, substrate: Expression, parameters: Symbols) -> Expression:
        """Return the substrate taken up per biomass, in 1/h."""
        return parameters["max_uptake_rate"] * substrate / (parameters["half_saturation"] + substrate)

    def _growth_rate(self, substrate: Expression, parameters: Symbols) -> Expression:
        return parameters["biomass_yield"] * self.uptake_rate(substrate, parameters)


class HaldaneChemostat(YeastChemostat):
    """The same, with uptake that much substrate inhibits. The constant is our own, not a measured one."""

    parameters = (*YeastChemostat.parameters, Variable("inhibition_constant", "g/L", 2.0, low=1e-3))

    def uptake_rate(self, substrate: Expression, parameters: Symbols) -> Expression:
        saturation = parameters["half_saturation"] + substrate + substrate**2 / parameters["inhibition_constant"]
        return parameters["max_uptake_rate"] * substrate / saturation


def _left_over(biomass: Expression, parameters: Symbols) -> Expression:
    return parameters["feed_substrate"] - biomass / parameters["biomass_yield"]
