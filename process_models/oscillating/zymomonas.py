"""Zymomonas mobilis making ethanol from glucose.

Equations and parameters: Inguva, Ganko, Dubs and Braatz, arXiv 2306.15756v1, the second case, with the corrections in
docs/models/oscillating-cultures.md.
"""

import math

import casadi

from process_models.model import Expression, Model, Symbols, Variable

_NEARLY_ZERO = 1e-30  # the slope of a fractional power is not finite at zero itself


class Zymomonas(Model):
    """Growth is slowed by how fast the ethanol rose about two days ago. That delay makes the culture oscillate."""

    states = (
        Variable("biomass", "g/L", 10.0),
        Variable("substrate", "g/L", 100.0),
        Variable("ethanol", "g/L"),
        Variable("recent_ethanol_rise", "g/L/h", low=-math.inf),  # W: the rate of change, through one lag
        Variable("felt_ethanol_rise", "g/L/h", low=-math.inf),  # Z: through two
    )
    inputs = (Variable("dilution_rate", "1/h", 0.06), Variable("feed_substrate", "g/L", 200.0))
    parameters = (
        Variable("max_growth_rate", "1/h", 0.41),
        Variable("half_saturation", "g/L", 0.5, low=1e-3),  # Ks
        Variable("substrate_threshold", "g/L", 80.0),  # Si
        Variable("inhibition_constant", "g/L", 200.0),  # Ki
        Variable("ethanol_scale", "g/L", 217.0, low=1e-3),  # Pma
        Variable("ethanol_exponent", "", 0.3142),  # a
        Variable("ethanol_threshold", "g/L", 50.0),  # Pob
        Variable("growth_ethanol_limit", "g/L", 108.0),  # Pmb
        Variable("threshold_exponent", "", 1.415),  # b
        Variable("memory_rate", "1/h", 0.0366),  # beta
        Variable("rise_sensitivity", "L*h/g", 21.05),  # lambda
        Variable("rise_tolerance", "", 0.8241),  # delta
        Variable("max_production_rate", "g/g/h", 2.613),
        Variable("production_half_saturation", "g/L", 0.5, low=1e-3),  # Kmp
        Variable("production_ethanol_limit", "g/L", 127.0, low=1e-3),  # Pme
        Variable("production_exponent", "", 8.77),  # alpha
        Variable("ethanol_yield", "g/g", 0.495, low=1e-3),
    )
    outputs = (Variable("growth_rate", "1/h"), Variable("productivity", "g/L/h"))
    longest_step_h = 0.05

    def rates(self, at: Symbols) -> Symbols:
        dilution, production = at["dilution_rate"], _production_rate(at) * at["biomass"]
        rise = production - dilution * at["ethanol"]
        return {
            "biomass": (_growth_rate(at) - dilution) * at["biomass"],
            "substrate": dilution * (at["feed_substrate"] - at["substrate"]) - production / at["ethanol_yield"],
            "ethanol": rise,
            "recent_ethanol_rise": at["memory_rate"] * (rise - at["recent_ethanol_rise"]),
            "felt_ethanol_rise": at["memory_rate"] * (at["recent_ethanol_rise"] - at["felt_ethanol_rise"]),
        }

    def derive(self, at: Symbols) -> Symbols:
        return {"growth_rate": _growth_rate(at), "productivity": at["dilution_rate"] * at["ethanol"]}


def _growth_rate(at: Symbols) -> Expression:
    substrate, threshold = casadi.fmax(at["substrate"], 0), at["substrate_threshold"]
    excess = casadi.fmax(substrate - threshold, 0) / (at["inhibition_constant"] - threshold)
    fed = substrate / (at["half_saturation"] + substrate * (1 + excess))
    beyond = (at["ethanol"] - at["ethanol_threshold"]) / (at["growth_ethanol_limit"] - at["ethanol_threshold"])
    spared = _left_by(at["ethanol"] / at["ethanol_scale"], at["ethanol_exponent"])
    spared *= _left_by(casadi.fmin(beyond, 1), at["threshold_exponent"])
    unshocked = (1 - casadi.tanh(at["rise_sensitivity"] * at["felt_ethanol_rise"] - at["rise_tolerance"])) / 2
    return at["max_growth_rate"] * fed * spared * unshocked


def _production_rate(at: Symbols) -> Expression:
    substrate = casadi.fmax(at["substrate"], 0)
    spared = _left_by(at["ethanol"] / at["production_ethanol_limit"], at["production_exponent"])
    return at["max_production_rate"] * substrate / (at["production_half_saturation"] + substrate) * spared


def _left_by(share_of_limit: Expression, exponent: Expression) -> Expression:
    return 1 - casadi.fmax(share_of_limit, _NEARLY_ZERO) ** exponent
