"""The names of estimates: `estimate.NAME`, or `estimate.PREFIX.NAME` from an estimator that has a prefix."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


def prefixed(signal: str, prefix: str) -> str:
    """Return `estimate.oxygen.kla` for `estimate.kla`, and `oxygen.gamma` for `gamma`."""
    kind, dot, name = signal.partition(".")
    return signal if not prefix else f"{kind}.{prefix}.{name}" if dot else f"{prefix}.{signal}"


def variable_of(signal: str, unprefixed: Mapping[str, str]) -> str:
    """Return what an estimate is of, which is also the name of its set point. Any other signal is itself.

    `unprefixed` has the plain name of each signal that was given a prefix. A dot in any other is part of its name.
    """
    return unprefixed.get(signal, signal).removeprefix("estimate.") if signal.startswith("estimate.") else signal


def _likely_variable(estimate: str, signals: Collection[str]) -> str:
    """Where only the names are known, the part before a dot is a prefix, unless a set point has it too."""
    name = estimate.removeprefix("estimate.")
    return name if f"setpoint.{name}" in signals else name.split(".", 1)[-1]


def estimate_of(variable: str, signals: Collection[str]) -> str:
    """Return the variable's estimate: the plain one, or else the first with a prefix. With neither, the plain name."""
    if (plain := f"estimate.{variable}") in signals:
        return plain
    found = (name for name in signals if name.startswith("estimate.") and _likely_variable(name, signals) == variable)
    # With a true value of its own, it is another model's variable of the same name.
    return next((name for name in found if name.replace("estimate.", "true.", 1) not in signals), plain)


def deviation_of(estimate: str) -> str:
    """Return the name of an estimate's standard deviation."""
    return estimate.replace("estimate.", "estimate_sd.", 1)


def chart_of(estimate: str, signals: Collection[str]) -> str:
    """Return the name of the chart that shows an estimate: its variable's, unless that has another estimate."""
    variable = _likely_variable(estimate, signals)
    return variable if estimate_of(variable, signals) == estimate else estimate.removeprefix("estimate.")


@dataclass(frozen=True)
class LoopNames:
    """Between the names that a loop's estimator and controller use, and those of the reactor's signals."""

    renamed: Mapping[str, str] = field(default_factory=dict)  # the reactor's name, by the loop's own
    hidden: frozenset[str] = frozenset()  # estimates from another model, whose names mean something else in this one

    def public(self, name: str) -> str:
        """Return the reactor's name for one of the loop's."""
        return self.renamed.get(name, name)

    def published(self, values: Mapping[str, T]) -> Mapping[str, T]:
        """Return what the loop reports, under the reactor's names."""
        return {self.public(name): value for name, value in values.items()} if self.renamed else values

    def seen(self, values: Mapping[str, T]) -> Mapping[str, T]:
        """Return the reactor's values as the loop sees them: a plain name is never another loop's if it has its own."""
        if not (self.renamed or self.hidden):
            return values
        others = {name: each for name, each in values.items() if name not in self.renamed and name not in self.hidden}
        return others | {own: values[name] for own, name in self.renamed.items() if name in values}


def key_estimates(signals: Collection[str], parameters: Iterable[str]) -> list[str]:
    """Return those that get a chart of their own: the rates, and then the learned parameters, that have no sensor.

    Each has a standard deviation, and is named without `estimate.`.
    """
    estimated = [name.removeprefix("estimate_sd.") for name in signals if name.startswith("estimate_sd.")]
    unseen = {name: variable for name in estimated if (variable := _likely_variable(name, signals)) not in signals}
    learned = [name for each in dict.fromkeys(parameters) for name, variable in unseen.items() if variable == each]
    return [*(name for name in unseen if name.endswith("_rate") and name not in learned), *learned]
