"""What a signal is, and the rules that hold for all of them."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import NamedTuple, TypeVar

from controller_service.core.key_errors import look_up
from drivers.contract import Quality
from drivers.units import parse_quantity

T = TypeVar("T")

SETPOINT = "setpoint."  # before the name of a set point, as a signal or as the input of an outer loop

_STALE_PERIODS = 3
_STALE_AT_LEAST = 2.0  # s of real time, so that a fast source survives a busy PC
_FROM_BEST = (Quality.GOOD, Quality.UNCERTAIN, Quality.STALE, Quality.BAD)


class Kind(StrEnum):
    """Where a signal comes from. These names are stored with a run."""

    MEASUREMENT = "measurement"
    RAW = "raw"  # a measurement before its calibration
    ESTIMATE = "estimate"
    CALCULATED = "calculated"
    VOLUME = "volume"  # of the vessel or a bottle
    SETPOINT = "setpoint"
    INPUT = "input"
    OUTPUT = "output"
    CONTROLLER = "controller"  # what one reports besides its inputs
    TRUE = "true"  # a simulated plant's own value


class SignalSpec(NamedTuple):
    kind: Kind
    unit: str
    is_difference: bool = False  # of two temperatures, so that its unit has no offset

    def read(self, written: object, *, difference: bool = False) -> float:
        """Return a quantity in this signal's unit, or raise ValueError."""
        return parse_quantity(written, self.unit, difference=difference or self.is_difference)


def units_of(signals: Mapping[str, SignalSpec]) -> dict[str, str]:
    return {name: each.unit for name, each in signals.items()}


def stale_after(period: float, speed: float) -> float:
    """Return the seconds after which a value is stale, on a clock of this speed."""
    return max(_STALE_PERIODS * period, _STALE_AT_LEAST * speed)


def worst(qualities: Iterable[Quality]) -> Quality:
    return max(qualities, key=_FROM_BEST.index, default=Quality.GOOD)


def look_up_signal(name: str, known: Mapping[str, T]) -> T:
    """Return `known[name]`, or raise a ValueError that says why nothing can act on that signal."""
    if name.startswith("true.") and name not in known:
        raise ValueError(
            f"'{name}' is known only in a simulation, and is only for records, charts and scores; "
            "use a measurement or an estimate"
        )
    return look_up(name, known, "signal")


def setpoint_in(name: str) -> str | None:
    """Return "jacket" for "setpoint.jacket", and None for a name that is no set point's."""
    return name.removeprefix(SETPOINT) if name.startswith(SETPOINT) else None
