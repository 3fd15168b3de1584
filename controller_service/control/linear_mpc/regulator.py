"""Where to settle, and the inputs that lead there: a few free moves within limits, then the unconstrained optimum."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from controller_service.control.linear_mpc.linearised import Linearised, View
from controller_service.control.linear_mpc.riccati import riccati
from process_models.symbolic import Array

_TIE_BREAK = 1e-4  # inputs that the set points leave free stay nominal


class Regulator:
    """Brings x ← A x + B u to zero. Each step costs |errors @ (x, u)|² + |u / effort|² + |change in u / moves|²."""

    def __init__(self, a: Array, b: Array, errors: Array, effort: Array, moves: Array, free_moves: int) -> None:
        size, count = b.shape
        # The state is extended by the last input, and is driven by the change in units of `moves`.
        last = np.eye(count, size + count, size)
        a, b = np.vstack([np.hstack([a, b]), last]), np.vstack([b, np.eye(count)]) * moves
        costs = np.vstack([errors, last / effort[:, None]])
        failure = "the model has an unstable mode that these inputs cannot move, or that no tracked variable shows"
        tail = riccati(a, b, costs.T @ costs, failure)
        curvature = np.eye(count) + b.T @ tail @ b
        gain, root = np.linalg.solve(curvature, b.T @ tail @ a), np.linalg.cholesky(curvature).T
        # The infinite sum is a constant plus each move's squared distance from the unconstrained law's.
        columns = size + count + free_moves * count
        state, rows = np.eye(size + count, columns), []
        for move in range(free_moves):
            change = (np.eye(count, columns, size + count * (move + 1)) - state[size:]) / moves[:, None]
            rows.append(root @ (change + gain @ state))
            state = a @ state + b @ change
        self._by_start, self._by_plan = np.hsplit(np.vstack(rows), [size + count])
        self._free_moves, self._scale = free_moves, np.tile(moves, free_moves)

    def plan(self, state: Array, last: Array, low: Array, high: Array) -> Array:
        """Return the inputs, with a row for each free move."""
        limits = (np.tile(each, self._free_moves) / self._scale for each in (low, high))
        wanted = -self._by_start @ np.concatenate([state, last])
        plan = bounded_least_squares(self._by_plan * self._scale, wanted, *limits) * self._scale
        return plan.reshape(self._free_moves, -1)


def bounded_least_squares(matrix: Array, wanted: Array, low: Array, high: Array) -> Array:
    """Return the x within the limits that brings matrix @ x nearest to `wanted`, or raise ArithmeticError."""
    result = lsq_linear(matrix, wanted, (low, high), method="bvls", max_iter=20 * low.size)
    if not result.success:
        raise ArithmeticError("its quadratic program did not converge")
    return np.asarray(result.x)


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
