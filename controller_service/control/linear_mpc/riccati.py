"""The Riccati equation behind both the regulator and the filter."""

import numpy as np

from process_models.symbolic import Array

_DOUBLINGS = 40


def riccati(a: Array, b: Array, q: Array, failure: str) -> Array:
    """Return the stabilising P = Q + A'PA − A'PB (I + B'PB)⁻¹ B'PA, or raise ValueError(failure).

    Each pass doubles the horizon. On the hundreds of states of a distribution this is far quicker than SciPy's solver.
    """
    reach, cost = b @ b.T, q
    for _ in range(_DOUBLINGS):
        size = np.abs(a).max()
        if size < 1e-9:  # what is left of any start after this horizon
            return np.asarray((cost + cost.T) / 2)
        if not size < 1e30:
            break
        try:
            carried, spread = np.hsplit(np.linalg.solve(np.eye(len(a)) + reach @ cost, np.hstack([a, reach])), 2)
        except np.linalg.LinAlgError:
            break
        a, reach, cost = a @ carried, reach + a @ spread @ a.T, cost + a.T @ cost @ carried
    raise ValueError(failure)
