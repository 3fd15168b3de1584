"""What a controller or estimator may know of its reactor when it is built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, TypeAlias

from pydantic import PlainValidator

from controller_service.core.key_errors import at_key, look_up
from controller_service.core.signals import look_up_signal
from drivers.units import parse_quantity
from process_models.model import Model, Variable
from process_models.uncertainty import Uncertainty

# A quantity whose unit follows from another key, so that it can only be read once that key is known.
Quantity: TypeAlias = Annotated[object, PlainValidator(lambda written: written, json_schema_input_type=str | float)]


class Limits(NamedTuple):
    """A closed range.

    >>> Limits(0.0, 0.5).clip(0.7)
    0.5
    """

    low: float
    high: float

    def clip(self, value: float) -> float:
        """Return the nearest value within the range."""
        return min(max(value, self.low), self.high)


@dataclass(frozen=True)
class LoopSpec:
    """The controller's own view of the reactor, in the model's units.

    A loop with no model has an empty one. Look a config's names up here, so that a wrong one is refused at once:

        with at_key("input"):
            limits = look_up(self.input, spec.limits, "input")
    """

    model: Model
    parameters: Mapping[str, float]
    initial: Mapping[str, float]  # start values of the states that have one, and of every input
    period_h: float
    limits: Mapping[str, Limits]  # of each input that can be moved
    measurements: Mapping[str, str]  # unit by name, of the formulas too
    inputs: Mapping[str, str]
    estimates: Mapping[str, str]  # unit by signal name, such as "estimate.substrate"
    vectors: tuple[str, ...] = ()  # the estimates that are lists
    max_rates: Mapping[str, float] = field(default_factory=dict)  # per s, of the inputs that have a rate limit
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    full_model: Model | None = None  # of which `model` is the lumped form
    signals: Mapping[str, str] = field(default_factory=dict)  # unit by name, of all that a controller may name
    unprefixed: Mapping[str, str] = field(default_factory=dict)  # "estimate.kla" by "estimate.oxygen.kla"

    def unit_of(self, signal: str) -> str:
        """Return the unit of any signal that the loop may take, or raise a ValueError that suggests the nearest."""
        return look_up_signal(signal, {**self.signals, **self.measurements, **self.estimates})


def read_values(table: Mapping[str, object], variables: Sequence[Variable], kind: str) -> dict[str, float]:
    """Read a table of quantities that are named after a model's variables, and check their physical ranges."""
    known = {variable.name: variable for variable in variables}
    values = {}
    for name, written in table.items():
        with at_key(name):
            variable = look_up(name, known, kind)
            values[name] = check_range(parse_quantity(written, variable.unit), variable)
    return values


def read_deviations(table: Mapping[str, object], units: Mapping[str, str], kind: str) -> dict[str, float]:
    """Read a table of standard deviations."""
    deviations = {}
    for name, written in table.items():
        with at_key(name):
            deviations[name] = parse_quantity(written, look_up(name, units, kind), difference=True)
            if deviations[name] < 0:
                raise ValueError("a standard deviation cannot be negative")
    return deviations


def check_range(value: float, variable: Variable) -> float:
    """Return `value`, or raise ValueError if the variable cannot physically have it."""
    if value < variable.low:
        raise ValueError(f"must be at least {variable.low:g} {variable.unit}".rstrip())
    if value > variable.high:
        raise ValueError(f"must be at most {variable.high:g} {variable.unit}".rstrip())
    return value
