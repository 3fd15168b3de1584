"""The one interface through which plant, estimators and controllers see a culture. Time is in hours."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

Expression: TypeAlias = Any  # a CasADi expression, or a number
Symbols: TypeAlias = Mapping[str, Expression]  # states, inputs and parameters by name


@dataclass(frozen=True)
class Axis:
    """Where the entries of a profile or distribution lie: `Axis("depth", "mm", (0.0, 0.5, 1.0))`."""

    name: str
    unit: str
    positions: tuple[float, ...]


@dataclass(frozen=True)
class Variable:
    """A state, input, parameter or output, with its physical range.

    Its `default` is in its `unit`, and holds where a config gives no value. It is never negative unless `low` says
    so: a config's value outside the range is refused, and the plant and the EKF keep a state within it.

    >>> Variable("temperature", "degC", 25.0, low=-20, high=130).default
    25.0
    """

    name: str
    unit: str
    default: float = 0.0
    low: float = 0.0
    high: float = math.inf
    size: int = 1  # above 1 for a profile or distribution, which is not a signal
    axis: Axis | None = None  # given for a profile that is worth drawing


class FeedResponse(NamedTuple):
    """How a continuous culture answers its feed, from which a pump that delivers nothing can be recognised."""

    amount: str  # the variable that the feed washes out
    dilution_rate: str  # the input, in 1/h
    highest: float  # the amount at which all of the feed has become cells
    holding_rate: Callable[[float], float]  # the input that holds an amount steady
    pump_gain: str = "pump_gain"  # the parameter for delivered over commanded flow, if it has one


class CultureNames(NamedTuple):
    """What a model of a continuous culture calls the variables that reports and sweeps look for. Any may be absent.

    >>> CultureNames(substrate="glucose", products=("ethanol",)).dilution_rate
    'dilution_rate'
    """

    dilution_rate: str = "dilution_rate"  # in 1/h
    substrate: str = "substrate"
    feed_substrate: str = "feed_substrate"
    cell_count: str = "cell_count"
    products: tuple[str, ...] = ()  # the concentrations whose sum is harvested


class Model:
    """Equations, written once. The entry point group `fermentd.models` lists subclasses.

    A subclass declares its variables and gives `rates`, or `advance` if it has an exact step. The base class itself
    is the model of a reactor that has none. Keyword arguments of its constructor are a config's `options`.

    The methods get `at`: the states, inputs and parameters by name, as CasADi symbols or as numbers. So they must
    use CasADi's functions, and no `if` on a value.

    >>> class Batch(Model):
    ...     states = (Variable("biomass", "g/L", 0.1),)
    ...     parameters = (Variable("growth_rate", "1/h", 0.5), Variable("capacity", "g/L", 4.0))
    ...
    ...     def rates(self, at):
    ...         return {"biomass": at["growth_rate"] * at["biomass"] * fmax(1 - at["biomass"] / at["capacity"], 0)}
    >>> Batch().rates({"biomass": 2.0, "growth_rate": 0.5, "capacity": 4.0})
    {'biomass': 0.5}
    """

    states: tuple[Variable, ...] = ()
    inputs: tuple[Variable, ...] = ()
    parameters: tuple[Variable, ...] = ()
    outputs: tuple[Variable, ...] = ()
    longest_step_h: float = 0.01  # over which one `advance` is accurate; infinite if it is exact
    amount: str = "biomass"  # the state or output that says how much culture there is, if it has one of this name
    culture_names: CultureNames = CultureNames()

    def rates(self, at: Symbols) -> Symbols:
        """Return each state's rate of change, per hour."""
        return {}

    def derive(self, at: Symbols) -> Symbols:
        """Return each output."""
        return {}

    def sensed(self, at: Symbols) -> Symbols:
        """Return what a sensor shows, for each variable where that differs from the truth: through a lag, say."""
        return {}

    def costs(self, at: Symbols) -> Symbols:
        """Return columns of smooth terms whose sum an optimiser may minimise. Here `at` holds the outputs too."""
        return {}

    def advance(self, at: Symbols, hours: Expression) -> Symbols:
        """Return the states after `hours` with the inputs held: one step of fourth-order Runge-Kutta."""

        def moved(slopes: Symbols, fraction: float) -> Symbols:
            return {**at, **{name: at[name] + fraction * hours * slope for name, slope in slopes.items()}}

        k1 = self.rates(at)
        k2 = self.rates(moved(k1, 0.5))
        k3 = self.rates(moved(k2, 0.5))
        k4 = self.rates(moved(k3, 1.0))
        return {name: at[name] + hours * (k1[name] + 2 * k2[name] + 2 * k3[name] + k4[name]) / 6 for name in k1}

    def start(self, given: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        """Return a start value for each state, from those that are given."""
        return {state.name: given.get(state.name, state.default) for state in self.states}

    def steady_guess(self, parameters: Mapping[str, float], inputs: Mapping[str, float]) -> Symbols | None:
        """Return states from which Newton's method finds the productive equilibrium, if the model knows any."""
        return None

    def balance_line(self, parameters: Mapping[str, float]) -> tuple[Sequence[float], Sequence[float]] | None:
        """Return two states, if every equilibrium with any feed lies on the straight line between them.

        On that line the first state's rate must be zero only at an equilibrium. The search for them is then exhaustive.
        """
        return None

    def feed_response(self, parameters: Mapping[str, float]) -> FeedResponse | None:
        """Return how the culture answers its feed, if the model knows."""
        return None

    def stable_step_h(self, at: Symbols) -> Expression | None:
        """Return the longest step from `at`, if stability limits it and not accuracy, as on a fine grid.

        A simulated plant then takes such steps without estimating their error.
        """
        return None

    def equivalents(self, parameters: Mapping[str, float]) -> Mapping[str, tuple[str, float]]:
        """Return the outputs that are a fixed multiple of another signal once settled: that signal, and the factor."""
        return {}

    def desired(self, setpoints: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        """Return the profiles and distributions that these set points stand for."""
        return {}

    def steps_in(self, hours: float) -> int:
        """Return how many times `advance` has to be applied to cover `hours` accurately."""
        return max(1, math.ceil(hours / self.longest_step_h - 1e-6))

    def advance_in_steps(self, at: Symbols, hours: Expression, steps: int) -> Symbols:
        """Return `at` with its states advanced by `hours`."""
        for _ in range(steps):
            at = {**at, **self.advance(at, hours / steps)}
        return at

    def observe(self, at: Symbols) -> Symbols:
        """Return `at` with the outputs added."""
        return {**at, **self.derive(at)}

    def read(self, at: Symbols) -> Symbols:
        """Return `at` with the outputs added, all as their sensors show them."""
        return {**self.observe(at), **self.sensed(at)}

    @property
    def starts(self) -> tuple[Variable, ...]:
        """The variables whose start values a config may give."""
        return self.states

    @property
    def lumped(self) -> "Model":
        """The model without a distribution that has no effect on the rest. Controllers and the EKF are built on it."""
        return self

    @property
    def observables(self) -> tuple[Variable, ...]:
        """The states and outputs that are single numbers, which a sensor could read."""
        return tuple(variable for variable in self.states + self.outputs if variable.size == 1)


def defaults(variables: tuple[Variable, ...]) -> dict[str, float]:
    """Return each variable's default by name."""
    return {variable.name: variable.default for variable in variables}
