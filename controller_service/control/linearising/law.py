"""Input-output linearisation: the input that gives one output a chosen linear response."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import casadi

from process_models.model import Expression, Model
from process_models.symbolic import Array, Buffered, declare, stack

_HIGHEST_DEGREE = 4
_LEAST_LEVERAGE = 0.01  # of that at the start


class Local(NamedTuple):
    """The law's terms at one state and input."""

    demand: float  # the set point for which this input is the right one
    gain: float  # of the demand, by the input
    sensitivity: float  # the model's gain over that at the start; 0 at the singularity
    drift: float  # of the sensitivity, per hour
    leverage: float  # of the drift, by the input
    fading: float  # how fast the culture's answer to a move undoes or outgrows the gain, per hour


class LinearisingLaw:
    """Solves (1 + τ₁ d/dt) … (1 + τᵣ d/dt) y = set point for the input, with the derivatives from the model.

    The solution divides by a gain that can pass through zero, as it does where an output peaks. So the input is also
    kept to values at which that gain falls no further than `margin` of its value at the start.
    """

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        output: str,
        moved: str,
        time_constants_h: Sequence[float],
        start: tuple[Array, Array],
        *,
        linear: bool,
    ) -> None:
        """`start` is a state and inputs. If `linear`, the law is that of the model linearised there."""
        (state, states), (held, inputs) = declare("state", model.states), declare("inputs", model.inputs)
        at, lever = {**parameters, **states, **inputs}, inputs[moved]
        rates = stack(model.rates(at), model.states)
        derivatives = _lie_derivatives(model.observe(at)[output], state, rates, lever, f"{moved} on {output}")
        if (degree := len(derivatives) - 1) != len(time_constants_h):
            raise ValueError(f"{output} has relative degree {degree} for {moved}, so give {degree} time_constants")
        for hours in time_constants_h:
            derivatives = [each + hours * slope for each, slope in pairwise(derivatives)]
        [demand] = derivatives
        gain = casadi.jacobian(demand, lever)
        both, origin = casadi.vertcat(state, held), casadi.vertcat(*start)

        def at_start(expression: Expression) -> Expression:
            return casadi.Function("at_start", [both], [expression])(origin)

        if not 0 < abs(first_gain := float(at_start(gain))) < casadi.inf:
            raise ValueError(f"{moved} has no effect on {output} at the start; give other start values")
        sensitivity = gain / first_gain
        drift = casadi.jtimes(sensitivity, state, rates)
        leverage = casadi.jacobian(drift, lever)
        fading = casadi.fabs(casadi.jtimes(demand, state, casadi.jacobian(rates, lever)) / gain)
        self._first_leverage = float(at_start(leverage))
        if linear:
            demand = at_start(demand) + casadi.dot(at_start(casadi.gradient(demand, both)), both - origin)
            gain = first_gain
        terms = casadi.densify(casadi.vertcat(demand, gain, sensitivity, drift, leverage, fading))
        self._terms = Buffered(casadi.Function("linearising", [state, held], [terms]))
        self._first_gain = first_gain

    def at(self, state: Array, inputs: Array) -> Local:
        self._terms.arguments[0][:], self._terms.arguments[1][:] = state, inputs
        self._terms()
        return Local(*self._terms.results[0].tolist())

    def move(self, local: Local, demand: float, margin: float, braking_h: float) -> float:
        """Return the change of the input. The sensitivity nears `margin` no faster than with `braking_h`."""
        wanted = (demand - local.demand) / (self._first_gain * max(local.gain / self._first_gain, margin))
        if not self._first_leverage:
            return wanted
        # Far beyond the singularity the leverage changes sign too, and following it would lead further away.
        leverage = self._first_leverage * max(local.leverage / self._first_leverage, _LEAST_LEVERAGE)
        bound = ((margin - local.sensitivity) / braking_h - local.drift) / leverage
        return max(wanted, bound) if leverage > 0 else min(wanted, bound)


def _lie_derivatives(
    output: Expression, state: Expression, rates: Expression, lever: Expression, effect: str
) -> list[Expression]:
    """Return the output and its derivatives in time, up to the first that contains the input."""
    derivatives = [casadi.SX(output)]
    if casadi.depends_on(derivatives[0], lever):
        raise ValueError(f"the effect of {effect} is immediate, so there is no response to shape; move another input")
    while not casadi.depends_on(derivatives[-1], lever):
        if len(derivatives) > _HIGHEST_DEGREE:
            raise ValueError(f"the model has no effect of {effect} within {_HIGHEST_DEGREE} derivatives")
        derivatives.append(casadi.jtimes(derivatives[-1], state, rates))
    return derivatives
