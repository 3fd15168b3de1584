"""What counts as a device's own rounding of a value, and what as another value."""

import math

_NOISE, _SWITCH_NOISE = 0.05, 1e-3  # of a step: what a solver or a rounded limit leaves of a whole number
_CLOSE, _DISPLAYED = 0.01, 0.05  # shares of the value


def is_lost(steps: float, *, switch: bool = False) -> bool:
    """Tell whether rounding to whole steps would make nothing of something, or put a switch on or off at a guess."""
    if switch:
        return abs(steps - round(steps)) > _SWITCH_NOISE
    return round(steps) == 0 and abs(steps) > _NOISE


def is_rounding_of(found: float, sent: float) -> bool:
    """Tell whether a number that was read back is the one that was sent, or that with fewer decimals."""
    if math.isclose(found, sent, rel_tol=_CLOSE, abs_tol=1e-9):
        return True
    shortened = any(math.isclose(found, round(sent, decimals), rel_tol=1e-6) for decimals in range(1, 7))
    return shortened and math.isclose(found, sent, rel_tol=_DISPLAYED)
