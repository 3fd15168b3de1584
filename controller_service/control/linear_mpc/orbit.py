"""The cycle that a model settles on around an unstable equilibrium."""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from controller_service.control.linear_mpc.linearised import Linearised
from process_models.symbolic import Array, bounds

_KICK = 0.3  # of the equilibrium's size
_CLOSED = 1e-3  # the gap after one turn, of the distance from the equilibrium
_MOST_TURNS = 300
_POINTS = 200
_STIFF = 1e4  # of the fastest time constant in one turn


def open_loop_cycle(linear: Linearised) -> Callable[[float], Array]:
    """Return the state as a periodic function of hours, or raise ValueError if the model has no such cycle."""
    values, vectors = np.linalg.eig(linear.jacobian)
    leading = int(np.argmax(np.where(values.imag > 0, values.real, -np.inf)))
    if values[leading].imag <= 0 or values[leading].real <= 0:
        raise ValueError("the model does not oscillate by itself at the nominal inputs; change `nominal`")
    mode, centre = vectors[:, leading], linear.equilibrium
    phasor = np.linalg.solve(vectors.T, np.eye(centre.size)[leading])  # the left eigenvector
    turn_h = 2 * math.pi / values[leading].imag
    method = "LSODA" if np.abs(values).max() * turn_h > _STIFF else "RK45"

    def crossing(_: float, state: Array) -> float:
        return float((phasor @ (state - centre)).imag)

    def run(state: Array, hours: float, **options: object) -> tuple[Array, Array]:
        result = solve_ivp(lambda _, x: linear.rates(x), (0, hours), state, method, rtol=1e-6, atol=1e-8, **options)
        return (result.t_events[0], result.y_events[0]) if result.t_events else (result.t, result.y.T)

    crossing.direction, crossing.terminal = 1, 3  # type: ignore[attr-defined]
    state = np.clip(centre + _KICK * max(math.hypot(*centre), 1e-3) * mode.real, *bounds(linear.model.states))
    for _ in range(_MOST_TURNS // 2):
        times, states = run(state, 50 * turn_h, events=crossing)
        if len(times) < 3:
            break
        state = states[-1]
        if np.linalg.norm(state - states[-2]) < _CLOSED * np.linalg.norm(state - centre):
            grid = np.linspace(0, times[-1] - times[-2], _POINTS)
            _, turn = run(state, grid[-1], t_eval=grid)
            spline: Callable[[float], Array] = CubicSpline(grid, np.vstack([turn[:-1], state]), bc_type="periodic")
            return spline
    raise ValueError("the model does not settle on a simple cycle at the nominal inputs; change `nominal`")
