"""Where to settle: the steady state that meets the set points best, given the disturbances."""

from collections.abc import Sequence

import numpy as np

from controller_service.control.linear_mpc.linearised import Linearised, View
from controller_service.control.linear_mpc.regulator import bounded_least_squares
from process_models.symbolic import Array

_TIE_BREAK = 1e-4  # inputs that the set points leave free stay nominal


class Target:
    """All values are deviations from the equilibrium and the nominal inputs."""

    def __init__(self, linear: Linearised, held: View, tolerances: Array, moved: Sequence[int], effort: Array) -> None:
        """`held` are the variables with set points, and `moved` the positions of the inputs that may be chosen."""
        self._steady_gain, self._moved, self._tolerances, self._effort = linear.steady_gain, moved, tolerances, effort
        self._gain = held.by_state @ linear.steady_gain + held.by_input
        weighted = self._gain[:, moved] * effort / tolerances[:, None]
        self._matrix = np.vstack([weighted, _TIE_BREAK * np.eye(len(moved))])

    def find(self, wanted: Array, unchosen: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the state and the moved inputs. `unchosen` is what acts on each input besides the choice."""
        gap = np.pad((wanted - self._gain @ unchosen) / self._tolerances, (0, len(self._moved)))
        chosen = self._effort * bounded_least_squares(self._matrix, gap, low / self._effort, high / self._effort)
        return self._steady_gain @ unchosen + self._steady_gain[:, self._moved] @ chosen, chosen
