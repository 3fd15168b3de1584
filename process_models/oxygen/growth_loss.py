"""The share of its growth rate that a culture loses to too little or too much oxygen."""

import casadi

from process_models.delivery import AIR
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
    return _loss(casadi.fmax(oxygen, 0), at)


def smooth_growth_loss(oxygen: Expression, at: Symbols) -> Expression:
    """Return the same, but continued as a straight line near zero, so that an optimiser always sees the way back."""
    constant = at["oxygen_half_saturation"]
    slope = constant * (AIR + constant) / AIR / (_STRAIGHT_BELOW + constant) ** 2
    above = casadi.fmax(oxygen, _STRAIGHT_BELOW)
    return _loss(above, at) + slope * (above - oxygen)


def _loss(oxygen: Expression, at: Symbols) -> Expression:
    constant = at["oxygen_half_saturation"]
    limitation = constant * (AIR + constant) / AIR / (constant + oxygen) - constant / AIR
    toxicity = at["toxicity_scale"] * (casadi.exp(at["toxicity_exponent"] * (oxygen - AIR)) - 1)
    # Each is negative where the other applies.
    return casadi.fmax(limitation, toxicity)
