"""The share of its growth rate that a culture loses to too little or too much oxygen."""

import casadi

from process_models.equipment.gas import AIR
from process_models.model import Expression, Symbols, Variable

_STRAIGHT_BELOW = 1.0  # %

# Our own choices, not measured properties of any organism.
LOSS_PARAMETERS = (
    Variable("oxygen_half_saturation", "%", 0.14, low=1e-6),
    Variable("toxicity_scale", "", 0.0383625),
    Variable("toxicity_exponent", "1/%", 0.00545226),
)


def growth_loss(oxygen: Expression, at: Symbols) -> Expression:
    """Return 1 − growth rate over growth rate at air saturation. With no oxygen it is 1."""
    return casadi.if_else(oxygen > AIR, _toxicity(oxygen, at), _limitation(casadi.fmax(oxygen, 0), at))


def smooth_growth_loss(oxygen: Expression, at: Symbols) -> Expression:
    """Return the same, but continued as a straight line near zero, so that an optimiser always sees the way back."""
    constant = at["oxygen_half_saturation"]
    slope = constant * (AIR + constant) / AIR / (_STRAIGHT_BELOW + constant) ** 2
    straight = _limitation(_STRAIGHT_BELOW, at) + slope * _STRAIGHT_BELOW - slope * oxygen
    toxic, starved = oxygen > AIR, oxygen < _STRAIGHT_BELOW
    # Masks, and not nested choices, because they take fewer operations to differentiate.
    pieces = (toxic, _toxicity(oxygen, at)), (starved, straight), (toxic == starved, _limitation(oxygen, at))
    return sum(casadi.if_else(applies, value, 0) for applies, value in pieces)


def _limitation(oxygen: Expression, at: Symbols) -> Expression:
    constant = at["oxygen_half_saturation"]
    return casadi.rdivide(constant * (AIR + constant) / AIR, constant + oxygen) - constant / AIR  # inf at the pole


def _toxicity(oxygen: Expression, at: Symbols) -> Expression:
    scale, exponent = at["toxicity_scale"], at["toxicity_exponent"]
    return casadi.exp(exponent * oxygen + (casadi.log(scale) - exponent * AIR)) - scale
