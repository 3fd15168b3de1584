"""Growth rates as functions of substrate and biomass, in g/L. Each gives a share of `max_growth_rate`."""

from collections.abc import Callable
from typing import NamedTuple

import casadi

from process_models.model import Expression, Symbols, Variable

_HALF_SATURATION = Variable("half_saturation", "g/L", 0.5, low=1e-6)
_NOT_ZERO = 1e-30  # g/L; keeps an empty vessel from giving 0/0


class Kinetics(NamedTuple):
    parameters: tuple[Variable, ...]
    share: Callable[[Expression, Expression, Symbols], Expression]  # of substrate, biomass and parameters


def _monod(substrate: Expression, _biomass: Expression, at: Symbols) -> Expression:
    return substrate / (at["half_saturation"] + substrate)


def _haldane(substrate: Expression, _biomass: Expression, at: Symbols) -> Expression:
    return substrate / (at["half_saturation"] + substrate + substrate**2 / at["inhibition_constant"])


def _contois(substrate: Expression, biomass: Expression, at: Symbols) -> Expression:
    return substrate / (at["contois_constant"] * biomass + substrate + _NOT_ZERO)


def _teissier(substrate: Expression, _biomass: Expression, at: Symbols) -> Expression:
    return -casadi.expm1(-substrate / at["saturation_constant"])


def _moser(substrate: Expression, _biomass: Expression, at: Symbols) -> Expression:
    power = (casadi.fabs(substrate / at["half_saturation"]) + _NOT_ZERO) ** at["moser_exponent"]
    return power / (1 + power)


def _toxic(substrate: Expression, biomass: Expression, at: Symbols) -> Expression:
    """Luong's form: growth ends altogether at `toxic_substrate`."""
    return _monod(substrate, biomass, at) * casadi.fmax(1 - substrate / at["toxic_substrate"], 0)


KINETICS = {
    "monod": Kinetics((_HALF_SATURATION,), _monod),
    "haldane": Kinetics((_HALF_SATURATION, Variable("inhibition_constant", "g/L", 1.0, low=1e-6)), _haldane),
    "contois": Kinetics((Variable("contois_constant", "g/g", 0.1, low=1e-6),), _contois),
    "teissier": Kinetics((Variable("saturation_constant", "g/L", 0.5, low=1e-6),), _teissier),
    "moser": Kinetics((_HALF_SATURATION, Variable("moser_exponent", "", 2.0, low=1, high=10)), _moser),
    "toxic": Kinetics((_HALF_SATURATION, Variable("toxic_substrate", "g/L", 6.0, low=1e-6)), _toxic),
}
