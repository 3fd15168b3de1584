"""A steady-state Kalman filter for the state and for constant disturbances."""

import numpy as np
from scipy.linalg import block_diag

from controller_service.control.linear_mpc.linearised import Linearised, View
from controller_service.control.linear_mpc.riccati import riccati
from process_models.symbolic import Array

_ASTRAY, _NOISES = 10.0, 100.0


class DisturbanceObserver:
    """Its estimate is the state's deviation, followed by one disturbance for each measured number.

    With that many, the settled estimate explains the measurements exactly, whatever is wrong with the model
    (Pannocchia and Rawlings 2003). They are errors in the inputs as far as those can explain, and else in its outputs.
    """

    def __init__(self, linear: Linearised, measured: View, noise: Array, state_drift: Array, input_drift: Array):
        """All three are standard deviations; the drifts are over an hour."""
        self._measured, self._noise, self._size = measured, noise, linear.equilibrium.size
        # Scaled by the noise alone, the errors of precise sensors would never be learned.
        scales = np.hypot(noise, np.linalg.norm(measured.by_state * state_drift, axis=1))[:, None]
        settled = (measured.by_state @ linear.steady_gain + measured.by_input) * input_drift / scales
        sensors, strengths, inputs = np.linalg.svd(settled)
        rank = int(np.sum(strengths > 1e-6 * strengths.max(initial=0)))
        errors = block_diag(input_drift[:, None] * inputs[:rank].T, scales * sensors[:, rank:])
        self._input_errors, self._sensor_errors = np.vsplit(errors, [input_drift.size])
        self._transition = block_diag(linear.transition, np.eye(noise.size))
        self._transition[: self._size, self._size :] = linear.forcing @ self._input_errors
        self._forcing = np.pad(linear.forcing, ((0, noise.size), (0, 0)))
        self._shown = np.hstack([measured.by_state, measured.by_input @ self._input_errors + self._sensor_errors])
        shown = self._shown / noise[:, None]
        drift = np.diag(np.concatenate([state_drift**2, np.ones(noise.size)])) * linear.period_h
        failure = "the model has an unstable mode that these measurements do not show; measure something else"
        spread = riccati(self._transition.T, shown.T, drift, failure)
        self._gain = np.linalg.solve(np.eye(noise.size) + shown @ spread @ shown.T, shown @ spread).T / noise

    def start(self, state: Array, earlier: Array | None) -> Array:
        """Return an estimate with this state, and the disturbances of an earlier one."""
        return np.concatenate([state, np.zeros(self._noise.size) if earlier is None else earlier[self._size :]])

    def predict(self, estimate: Array, inputs: Array) -> Array:
        return np.asarray(self._transition @ estimate + self._forcing @ inputs)

    def correct(self, estimate: Array, inputs: Array, measured: Array) -> Array:
        surprise = measured - self._shown @ estimate - self._measured.by_input @ inputs
        return np.asarray(estimate + self._gain @ surprise)

    def is_astray(self, estimate: Array, sizes: Array) -> bool:
        """Return whether it expects deviations far beyond measurements of these sizes, as after a wild reading."""
        return not (np.abs(self._shown @ estimate) <= _ASTRAY * (sizes + _NOISES * self._noise)).all()

    def split(self, estimate: Array) -> tuple[Array, Array, Array]:
        """Return the state, the error in each input, and the error in each measurement."""
        state, disturbances = estimate[: self._size], estimate[self._size :]
        return state, self._input_errors @ disturbances, self._sensor_errors @ disturbances
