"""A model's equilibrium, and its linear form there."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import casadi
import numpy as np
from scipy.linalg import expm

from process_models.integration.explicit import steps_itself
from process_models.integration.integrator import IntegrationError, Integrator
from process_models.model import Model, Symbols, Variable
from process_models.reuse import reused
from process_models.symbolic import Array, Buffered, bounds, declare, pack, slices, stack

_NEWTON_STEPS = 60
_SINGULAR = 1e13  # a condition number
_SETTLING_H = 100.0


class View(NamedTuple):
    """Some variables near the equilibrium: level + by_state @ x + by_input @ u, with x and u as deviations."""

    level: Array
    by_state: Array
    by_input: Array
    exact: Callable[[Array], Array]  # their values in any state, at the nominal inputs


class Linearised:
    """x ← transition @ x + forcing @ u over one period, in deviations from `equilibrium` and `nominal`."""

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        nominal: Mapping[str, float],
        initial: Mapping[str, float],
        period_h: float,
    ) -> None:
        """Raise ValueError if no equilibrium is found."""
        self.model, self.period_h = model, period_h
        self.nominal = pack(nominal, model.inputs)
        self._x, states = declare("state", model.states)
        self._u, inputs = declare("inputs", model.inputs)
        self._at = {**parameters, **states, **inputs}
        self.rates, self._slopes = self._at_nominal(*reused(self._derive_rates, "linearised", model, parameters))
        guess = model.steady_guess(parameters, nominal)
        self.equilibrium = self._find(pack(guess or model.start(initial, parameters), model.states), parameters)
        self.jacobian, by_input = self._slopes(self.equilibrium)
        size, count = by_input.shape
        held = expm(period_h * np.block([[self.jacobian, by_input], [np.zeros((count, size + count))]]))
        self.transition, self.forcing = held[:size, :size], held[:size, size:]
        self.steady_gain = np.asarray(-np.linalg.solve(self.jacobian, by_input), dtype=np.float64)  # settled x for a u

    def view(self, variables: Sequence[Variable], through: Callable[[Symbols], Symbols]) -> View:
        """`through` is the model's `observe` for true values, or its `read` for what sensors show."""
        values, slopes = self._at_nominal(*self._derive(stack(through(self._at), variables)))
        return View(values(self.equilibrium), *slopes(self.equilibrium), values)

    def _derive_rates(self) -> tuple[casadi.Function, casadi.Function]:
        if not (rates := self.model.rates(self._at)):
            raise ValueError("this controller needs a model with rate equations")
        return self._derive(stack(rates, self.model.states))

    def _derive(self, column: casadi.SX) -> tuple[casadi.Function, casadi.Function]:
        """Return functions of state and inputs: the column's value, and its derivatives by both."""
        function = casadi.Function("column", [self._x, self._u], [column])
        # As a call, the derivative is swept numerically. Written out, that of a distribution takes seconds to build.
        x, u = casadi.MX.sym("x", self._x.numel()), casadi.MX.sym("u", self._u.numel())
        return function, casadi.Function("slopes", [x, u], [casadi.jacobian(function(x, u), casadi.vertcat(x, u))])

    def _at_nominal(
        self, function: casadi.Function, both: casadi.Function
    ) -> tuple[Callable[[Array], Array], Callable[[Array], tuple[Array, Array]]]:
        buffered = Buffered(function)
        buffered.arguments[1][:] = self.nominal

        def value(state: Array) -> Array:
            buffered.arguments[0][:] = state
            buffered()
            return buffered.results[0].copy()

        def slopes(state: Array) -> tuple[Array, Array]:
            matrix = both(state, self.nominal).full()
            return matrix[:, : state.size], matrix[:, state.size :]

        return value, slopes

    def _find(self, start: Array, parameters: Mapping[str, float]) -> Array:
        """Where uptake is saturated Newton's method finds nothing, or washout. It then starts again after a run."""
        found, amount = self._settle(start), slices(self.model.states).get(self.model.amount)
        is_lost = found is None or (amount and np.abs(found[amount]).sum() < 1e-6 * start[amount].sum())
        if is_lost and not steps_itself(self.model):
            with suppress(IntegrationError):
                second = self._settle(Integrator(self.model, parameters).advance(start, self.nominal, _SETTLING_H))
                found = found if second is None else second
        if found is None:
            raise ValueError(
                "no isolated equilibrium was found at the nominal inputs; "
                "change `nominal`, or give [model.initial] values nearer to the one you mean"
            )
        return found

    def _settle(self, state: Array) -> Array | None:
        """Newton's method, which finds an unstable equilibrium as readily as a stable one."""
        for _ in range(_NEWTON_STEPS):
            jacobian = self._slopes(state)[0]
            if not np.isfinite(jacobian).all() or np.linalg.cond(jacobian) > _SINGULAR:
                break
            step = np.asarray(np.linalg.solve(jacobian, -self.rates(state)), dtype=np.float64)
            if np.linalg.norm(step) <= 1e-8 * (1e-6 + np.linalg.norm(state)):
                if self._is_physical(state + step):
                    return np.asarray(state + step)
                break
            state = state + self._damping(state, step, jacobian) * step
        return None

    def _damping(self, state: Array, step: Array, jacobian: Array) -> float:
        """Shorten a step until the next would be shorter, a test that does not depend on the rates' units."""
        share = 1.0
        while share > 1e-3:
            following = np.linalg.solve(jacobian, self.rates(state + share * step))
            if np.linalg.norm(following) < np.linalg.norm(step):
                break
            share /= 2
        return share

    def _is_physical(self, state: Array) -> bool:
        low, high = bounds(self.model.states)
        slack = 1e-3 * np.abs(state).max()  # a high-order scheme undershoots a little
        return bool(np.all((low - slack <= state) & (state <= high + slack)))
