"""A model with its inputs held or set by static laws, in continuous time and with exact measurements."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from typing import Self

import casadi
import numpy as np

from controller_service.control.controller import Controller
from controller_service.core.key_errors import look_up
from controller_service.core.signals import setpoint_in
from controller_service.loop_spec import Limits, check_range
from process_models.integration.integrator import IntegrationError, Integrator
from process_models.model import Expression, Model, Symbols
from process_models.symbolic import Array, Buffered, bounds, declare, pack, slices, stack

_MOST_IMPLICIT = 20  # states; an implicit step for more takes seconds to derive
_FEWEST_ROWS = 2000  # at which a path is cut off
_SPANS = 60  # in which a path is followed, so that a failure loses little of it


@dataclass(frozen=True)
class AnalysedSetup:
    model: Model
    parameters: Mapping[str, float]
    initial: Mapping[str, float]  # start values of states, and the value of each input that no law sets
    limits: Mapping[str, Limits]
    laws: Sequence[Controller]  # in a cascade, the outer before the inner
    setpoints: Mapping[str, float]

    def with_value(self, name: str, value: float) -> Self:
        """Change a parameter of the culture alone, hold an input, move a set point or tune a law. Raises ValueError."""
        variables = {each.name: each for each in (*self.model.parameters, *self.model.inputs)}
        followed = {f"setpoint.{signal}": None for law in self.laws for signal in law.setpoints}
        keys = {key: None for law in self.laws for key in law.tunable if key not in variables}
        variable = look_up(name, {**variables, **followed, **keys}, "parameter, input, set point or key of the law")
        if name in keys:
            return replace(self, laws=[law.retuned(name, value) if name in law.tunable else law for law in self.laws])
        if variable is None:
            return replace(self, setpoints={**self.setpoints, name.removeprefix("setpoint."): value})
        check_range(value, variable)
        if name in self.parameters:
            return replace(self, parameters={**self.parameters, name: value})
        laws = acting([law for law in self.laws if name not in law.inputs])
        return replace(self, initial={**self.initial, name: value}, laws=laws)

    def closed(self, states: Symbols) -> Symbols:
        """Return every variable at these states, with the inputs that the laws give within their limits."""
        at = {**self.parameters, **{each.name: self.initial[each.name] for each in self.model.inputs}, **states}
        seen, setpoints = self.model.observe(at), dict(self.setpoints)
        for law in self.laws:
            for name, wanted in (law.static_law(seen, setpoints) or {}).items():
                low, high = self.limits[name]
                # Not fmin and fmax, which halve the slope of a law that is exactly at its limit.
                value = casadi.if_else(wanted < low, low, casadi.if_else(wanted > high, high, wanted))
                if signal := setpoint_in(name):
                    setpoints[signal] = value
                else:
                    at[name] = value
        return self.model.observe(at)


def acting(laws: Sequence[Controller]) -> list[Controller]:
    """Leave out each outer law whose set points none of the others follows."""
    kept: list[Controller] = []
    for law in reversed(laws):
        followed = {None, *(signal for inner in kept for signal in inner.setpoints)}
        if followed.intersection(map(setpoint_in, law.inputs)):
            kept.insert(0, law)
    return kept


def rates_of(model: Model, at: Symbols) -> Expression:
    """A model that gives only its exact step has these as that step's slope at the start."""
    if rates := model.rates(at):
        return stack(rates, model.states)
    hours = casadi.SX.sym("hours")
    return casadi.substitute(casadi.jacobian(stack(model.advance(at, hours), model.states), hours), hours, 0)


class System:
    """Rates are per hour, and states are flat vectors."""

    def __init__(self, setup: AnalysedSetup, varied: str | None = None) -> None:
        """`varied` names a parameter or held input that `with_varied` can change without deriving anything anew."""
        self.setup, model = setup, setup.model
        self.start = pack(model.start(setup.initial, setup.parameters), model.states)
        self.bounds = bounds(model.states)
        state, states = declare("state", model.states)
        self._varied, self._value, symbol = varied, 0.0, casadi.SX.sym("varied")
        if varied is not None:
            self._value, states = {**setup.initial, **setup.parameters}[varied], {**states, varied: symbol}
        at = setup.closed(states)
        rates = rates_of(model, at)
        self._shown = (*model.observables, *model.inputs)
        self._many_rates = casadi.Function("field", [state, symbol], [casadi.densify(rates)])
        self._field = Buffered(self._many_rates)
        self._jacobian = Buffered(
            casadi.Function("jacobian", [state, symbol], [casadi.densify(casadi.jacobian(rates, state).T)])
        )
        self._values = casadi.Function("values", [state, symbol], [stack(at, self._shown)])

    def with_varied(self, value: float) -> Self:
        assert self._varied is not None
        system = copy(self)
        system.setup = setup = self.setup.with_value(self._varied, value)
        system.start = pack(setup.model.start(setup.initial, setup.parameters), setup.model.states)
        system._value = value
        return system

    def field(self, states: Array) -> Expression:
        """Return the rates for each column of states."""
        return self._many_rates(states, self._value)

    def rates(self, state: Array) -> Array:
        return _call(self._field, state, self._value)

    def jacobian(self, state: Array) -> Array:
        return _call(self._jacobian, state, self._value).reshape(state.size, state.size)

    def values(self, state: Array) -> dict[str, float]:
        """Return the single states, the outputs and the inputs by name."""
        values = self._values(state, self._value).elements()
        return dict(zip((each.name for each in self._shown), values, strict=True))

    def path(self, start: Array, hours: float, points: int = 400) -> Array:
        """Return a row for each of some instants. It ends early where the solution cannot be followed."""
        steps = self._steps(start, hours) if start.size <= _MOST_IMPLICIT else self._steps_if_large(start, hours)
        bounded = takewhile(lambda state: np.abs(state).max() < 1e100, steps)
        rows = [start, *islice(bounded, max(20 * points, _FEWEST_ROWS))]
        return np.array(rows[:: len(rows) // points + 1] + rows[-1:])

    def _steps(self, state: Array, hours: float) -> Iterator[Array]:
        integrator = Integrator(_ClosedLoop(self.setup), {})
        with suppress(IntegrationError):
            for span in np.diff(hours * np.linspace(0, 1, _SPANS) ** 3).tolist():
                for step in integrator.steps(state, (), span):
                    yield (state := step.state)

    def _steps_if_large(self, start: Array, hours: float) -> Iterator[Array]:
        """The rates are taken within the states' ranges, since Monod's law has a pole just outside."""
        from scipy.integrate import LSODA

        def rates(_: float, state: Array) -> Array:
            return self.rates(np.clip(state, *self.bounds))

        solver = LSODA(rates, 0, start, hours, rtol=1e-6, atol=1e-9 * np.maximum(np.abs(start), 1e-3))
        while solver.status == "running" and solver.step() is None and np.isfinite(solver.y).all():
            yield np.clip(solver.y, *self.bounds)


class _ClosedLoop(Model):
    """A setup as a model with no inputs or parameters."""

    def __init__(self, setup: AnalysedSetup) -> None:
        self._setup, self.states = setup, setup.model.states

    def rates(self, at: Symbols) -> Symbols:
        rates = rates_of(self._setup.model, self._setup.closed(at))
        return {name: rates[place] for name, place in slices(self.states).items()}


def _call(function: Buffered, state: Array, varied: float) -> Array:
    function.arguments[0][:], function.arguments[1][0] = state, varied
    function()
    return function.results[0].copy()
