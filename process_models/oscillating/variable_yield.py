"""A chemostat whose yield rises with the substrate, with cell retention.

Equations and parameters: Inguva, Ganko, Dubs and Braatz, arXiv 2306.15756v1, the first case.
"""

import casadi

from process_models.model import Model, Symbols, Variable


class VariableYield(Model):
    """The bleed ratio is the share of the outflow that carries cells: 1 without perfusion."""

    states = (Variable("biomass", "g/L", 1.0), Variable("substrate", "g/L", 200.0))
    inputs = (
        Variable("dilution_rate", "1/h", 0.25),
        Variable("feed_substrate", "g/L", 200.0),
        Variable("bleed_ratio", "", 1.0, high=1.0),
    )
    parameters = (
        Variable("max_growth_rate", "1/h", 0.3),
        Variable("half_saturation", "g/L", 1.75, low=1e-3),
        Variable("yield_offset", "g/g", 0.1, low=1e-6),
        Variable("yield_slope", "L/g", 0.03),
        Variable("yield_exponent", "", 0.75),
    )
    outputs = (Variable("growth_rate", "1/h"), Variable("biomass_yield", "g/g"))

    def rates(self, at: Symbols) -> Symbols:
        at, dilution = self.observe(at), at["dilution_rate"]
        uptake = at["growth_rate"] * at["biomass"] / at["biomass_yield"]
        return {
            "biomass": (at["growth_rate"] - at["bleed_ratio"] * dilution) * at["biomass"],
            "substrate": dilution * (at["feed_substrate"] - at["substrate"]) - uptake,
        }

    def derive(self, at: Symbols) -> Symbols:
        substrate = casadi.fmax(at["substrate"], 0)  # a trial step may overshoot when it runs out
        return {
            "growth_rate": at["max_growth_rate"] * substrate / (at["half_saturation"] + substrate),
            "biomass_yield": (at["yield_offset"] + at["yield_slope"] * substrate) ** at["yield_exponent"],
        }
