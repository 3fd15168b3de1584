"""How inputs become the settings of pumps and valves, and back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import StrEnum
from itertools import product
from typing import Any, NamedTuple

from process_models.equipment.conduct import GateResult, Situation


class OutputRole(StrEnum):
    """What an output does to the vessel. A liquid must be a flow, and counts in the volume balance."""

    FEED = "feed"  # the medium of a continuous culture, which starves without it
    HARVEST = "harvest"  # any liquid that leaves
    ADDITION = "addition"  # any other liquid that enters, such as base
    AERATION = "aeration"  # air or oxygen
    GAS = "gas"  # any other
    OTHER = "other"

    @property
    def is_inflow(self) -> bool:
        return self in (OutputRole.FEED, OutputRole.ADDITION)

    @property
    def is_liquid(self) -> bool:
        return self.is_inflow or self is OutputRole.HARVEST

    @property
    def is_gas(self) -> bool:
        return self in (OutputRole.AERATION, OutputRole.GAS)


class Exchange(NamedTuple):
    """Pumps that exchange the medium of a continuous culture at a constant volume."""

    dilution_rate: str  # the input
    feeds: tuple[str, ...]
    harvest: str
    volume: float  # L
    has_dip_tube: bool


class DeliveryError(ValueError):
    """A delivery has raised, or has answered with something that cannot be used."""


class Delivery(ABC):
    """Some inputs, and the outputs that deliver them.

    An input is what a loop or the operator sets, and an output is what a device is sent. Four members are required:
    `inputs`, `outputs`, `to_outputs` and `to_inputs`. Methods are called on the control thread and at any time, so
    they must be quick, do no I/O and keep no state. If one raises, or answers with NaN or a value outside `ranges`,
    nothing of that answer is written: the outputs go to their safe values, and an alarm is raised.

    Example:
        One signed flow from two pumps::

            class AcidOrBase(Delivery):
                inputs = {"titrant": "mL/min"}
                outputs = {"acid_flow": "mL/min", "base_flow": "mL/min"}
                roles = {"acid_flow": OutputRole.ADDITION, "base_flow": OutputRole.ADDITION}

                def to_outputs(self, inputs):
                    return {"acid_flow": max(-inputs["titrant"], 0), "base_flow": max(inputs["titrant"], 0)}

                def to_inputs(self, outputs):
                    return {"titrant": outputs["base_flow"] - outputs["acid_flow"]}
    """

    @property
    @abstractmethod
    def inputs(self) -> Mapping[str, str]:
        """The inputs' units by name. Each needs an `[inputs.NAME]` table."""

    @property
    @abstractmethod
    def outputs(self) -> Mapping[str, str]:
        """The outputs' units by name. Each needs an `[outputs.NAME]` table."""

    @abstractmethod
    def to_outputs(self, inputs: Mapping[str, float]) -> Mapping[str, float]:
        """Return every output that delivers these inputs, which are within their limits."""

    @abstractmethod
    def to_inputs(self, outputs: Mapping[str, float]) -> Mapping[str, float]:
        """Return every input that the culture gets from these outputs.

        Devices confirm one at a time, so any mix of old, new and safe values may come, and all may be zero.
        """

    @property
    def roles(self) -> Mapping[str, OutputRole]:
        """What the outputs do. For one that is left out, `[vessel]`, `[bottles]` or its name decides."""
        return {}

    def ranges(self, limits: Mapping[str, tuple[float, float]]) -> Mapping[str, tuple[float, float]]:
        """Return the least and the most that inputs within these limits can ask of each output.

        By default they are sought at the corners of the limits. Override this if an output peaks in between.
        """
        corners = [dict(zip(limits, corner, strict=True)) for corner in product(*limits.values())]
        asked = [checked(self.to_outputs, corner, self.outputs) for corner in corners]
        return {name: (min(each[name] for each in asked), max(each[name] for each in asked)) for name in self.outputs}

    def check_limit(self, name: str, value: float) -> None:  # noqa: B027
        """Raise ValueError, with the fix, if this `min` or `max` of an input cannot be delivered."""

    def check_safe(self, name: str, safe: Mapping[str, float]) -> None:  # noqa: B027
        """Raise ValueError, with the fix, if an output's safe value is wrong beside the others. "keep" is NaN."""

    def rest(self, safe: Mapping[str, float]) -> Mapping[str, float]:
        """Return where outputs go when an interlock stops any of them, given their safe values.

        Of those that are left out, a flow stops, and any other goes to its safe value.
        """
        return {}

    def on_failure(self, asked: Mapping[str, float], failing: Mapping[str, float]) -> Mapping[str, float]:
        """Return what outputs do while some cannot be confirmed. Interlocks and Stop outrank the answer.

        `asked` is from `to_outputs`, and `failing` has what each failing output last confirmed, and may still do.
        Of those that are left out, a failing output is asked again, and any other goes to its `rest`.
        """
        return {}

    # What follows is not for plug-ins: it can override an interlock, and may change between releases.

    @property
    def exchange(self) -> Exchange | None:
        return None

    def makes_room(self, situation: Situation) -> bool:
        """Return whether its inputs still move a harvest, although an interlock has them."""
        return False

    def conduct(self, asked: Mapping[str, float], situation: Situation) -> GateResult:
        """Return what is sent, of what is asked."""
        outputs = situation.outputs
        if situation.trips and situation.trips_of(asked):
            return GateResult({name: outputs[name].rest for name in asked}, held=True)
        failing = {name: outputs[name].confirmed for name in asked if outputs[name].problem}
        if not failing or all(math.isnan(value) or value == outputs[name].safe for name, value in asked.items()):
            return GateResult(asked)
        cause, spans = f"{' and '.join(failing)} cannot be confirmed", {name: outputs[name].span for name in asked}
        try:
            chosen = checked(self.on_failure, asked, (), failing, within=spans)
        except DeliveryError as error:
            chosen, cause = {}, f"{cause}, and {error}"
        resting = [
            name for name in asked if name not in chosen and name not in failing and asked[name] != outputs[name].rest
        ]
        sent = {**asked, **chosen, **{name: outputs[name].rest for name in resting}}
        return GateResult(sent, bool(resting), f"Stopped {' and '.join(resting)}: {cause}" if resting else "")


def checked(
    method: Callable[..., Mapping[str, float]],
    values: Mapping[str, float],
    required: Collection[str],
    *more: Any,
    within: Mapping[str, tuple[float, float]] | None = None,
) -> dict[str, float]:
    """Call a delivery's method, and return its finite numbers for `required`, or else for any of `within`.

    Raises:
        DeliveryError: it raised, or its answer cannot be used.
    """
    try:
        given = method(dict(values), *more)
        answer = {name: float(given[name]) for name in required or [each for each in within or () if each in given]}
    except (Exception, SystemExit) as error:  # it may be anyone's code
        raise _failure(method, values, f"failed with {type(error).__name__}: {error}") from error
    for name, value in answer.items():
        if not math.isfinite(value):
            raise _failure(method, values, f"gave {name} = {value}")
        if not within:
            continue
        low, high = within[name]
        if not (low <= value <= high or math.isclose(value, low) or math.isclose(value, high)):
            raise _failure(method, values, f"gave {name} = {value:.4g}, outside its range of {low:.4g} to {high:.4g}")
    return answer


def _failure(method: Callable[..., object], values: Mapping[str, float], what: str) -> DeliveryError:
    given = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
    return DeliveryError(f"the delivery's {getattr(method, '__name__', 'method')}({given}) {what}")


def require_balance(delivery: Delivery, name: str, safe: Mapping[str, float]) -> None:
    """Safe values can stand for days, and a feed that is left on without its harvest overflows the vessel."""
    least = delivery.to_outputs(delivery.to_inputs(safe))[name]
    if safe[name] < least - 1e-9 * abs(least):
        raise ValueError(f"must be at least {least:.6g} {delivery.outputs[name]}, to balance the other safe values")


@dataclass(frozen=True)
class Direct(Delivery):
    """An input that a device takes as it is."""

    name: str
    unit: str

    @property
    def inputs(self) -> Mapping[str, str]:
        return {self.name: self.unit}

    @property
    def outputs(self) -> Mapping[str, str]:
        return self.inputs

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        return {self.name: inputs[self.name]}

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        return {self.name: outputs[self.name]}
