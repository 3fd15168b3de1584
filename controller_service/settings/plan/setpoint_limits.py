"""The range that each set point must stay in."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from controller_service.core.key_errors import at_key
from controller_service.settings.tables import SetpointTable
from drivers.units import UnitError, convert, parse_quantity

_LARGEST = 1e30
_HOTTEST = 150.0  # degC, which is above that of sterilisation
_AMOUNTS = ("g/L", "mol/L", "cells/L", "L", "g", "L/h", "AU")


@dataclass(frozen=True)
class Bound:
    value: float
    source: str  # in words
    is_known: bool = True  # from the config or the model, and not just from the unit

    @property
    def finite(self) -> float | None:
        """Its value, unless there is no bound."""
        return self.value if abs(self.value) < _LARGEST else None


@dataclass(frozen=True)
class SetpointLimits:
    low: Bound
    high: Bound
    unit: str

    def clip(self, value: float) -> float:
        return min(max(value, self.low.value), self.high.value)

    def objection(self, signal: str, value: float) -> str:
        """Return why the set point cannot have this value, or nothing."""
        if math.isclose(value, self.clip(value), rel_tol=1e-12):  # a change of unit rounds
            return ""
        side, bound = ("above", self.high) if value > self.high.value else ("below", self.low)
        asked, limit = (f"{each:g} {self.unit}".rstrip() for each in (value, bound.value))
        return f"A set point of {asked} for {signal} is {side} its limit of {limit} ({bound.source})."


def read_setpoint(written: object) -> SetpointTable:
    """Take either form: a quantity, or a table."""
    return SetpointTable.model_validate(written if isinstance(written, Mapping) else {"value": written})


def plan_limits(
    signal: str, unit: str, table: SetpointTable | None, ranges: Mapping[str, tuple[float, float]]
) -> SetpointLimits:
    """Each end is the stated one, or else the first of the `ranges` that has one, or else follows from the unit."""
    start = parse_quantity(table.value, unit) if table else None
    possible, usual = _physical(signal, unit)
    ends = []
    for index, key, inner, outer in ((0, "min", max, min), (1, "max", min, max)):
        known = [Bound(each[index], source) for source, each in ranges.items() if math.isfinite(each[index])]
        if table and (written := getattr(table, key)) is not None:
            with at_key(key):
                known.insert(0, Bound(parse_quantity(written, unit), f"setpoints.{signal}.{key}"))
        guess = usual[index] if start is None else outer(usual[index], start)
        end = known[0] if known else Bound(guess, f"give setpoints.{signal}.{key} to go further", False)
        hard = Bound(possible[index], "no more is physically possible", end.is_known)
        ends.append(inner(hard, end, key=lambda bound: bound.value))
    if ends[0].value > ends[1].value:
        raise ValueError(f"its lowest, {ends[0].value:g}, is above its highest, {ends[1].value:g}; check min and max")
    return SetpointLimits(ends[0], ends[1], unit)


def limit_warnings(limits: Mapping[str, SetpointLimits]) -> Iterator[str]:
    for signal, each in limits.items():
        if not (each.low.is_known or each.high.is_known):
            yield (
                f"The set point of {signal} has no limits, so a slip of the finger is obeyed. "
                f"Under [setpoints], write {signal} = {{ value = ..., min = ..., max = ... }}."
            )


def _physical(signal: str, unit: str) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the range that is possible, and that which is usual."""
    anything = -_LARGEST, _LARGEST
    if unit == "pH" or (not unit and "ph" in signal.lower().split("_")):
        return (0.0, 14.0), anything
    if _measures(unit, "K") and not unit.startswith("delta"):
        return (convert(0.0, "K", unit), _LARGEST), (-_LARGEST, convert(_HOTTEST, "degC", unit))
    is_amount = unit in ("%", "rpm") or any(_measures(unit, each) for each in _AMOUNTS)
    return anything, (0.0 if is_amount else -_LARGEST, _LARGEST)


def _measures(unit: str, like: str) -> bool:
    try:
        convert(1.0, unit, like)
    except UnitError:
        return False
    return True
