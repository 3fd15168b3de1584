"""`[setpoints]`: the range that each must stay in, and the other signals in which one can be given."""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Annotated

from pydantic import PlainValidator

from controller_service.control.controller import Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.core.estimates import estimate_of
from controller_service.core.key_errors import at_key
from controller_service.core.signals import SETPOINT
from controller_service.loop_spec import Quantity
from controller_service.settings.sections.measurements import MeasurementPlan
from controller_service.settings.sections.model import ModelPlan, model_path
from drivers.settings import Settings
from drivers.units import UnitError, convert, parse_quantity
from process_models.model import Model

_LARGEST = 1e30
_HOTTEST = 150.0  # degC, which is above that of sterilisation
_AMOUNTS = ("g/L", "mol/L", "cells/L", "L", "g", "L/h", "AU")
_DIGITS = 5


class SetpointTable(Settings):
    """A set point with limits, which bind the schedule, recipes and the operator alike."""

    value: Quantity
    """Where it starts."""
    min: Quantity = None
    """By default, that of the measurement's plausible range, or else the model's."""
    max: Quantity = None
    """By default, that of the measurement's plausible range, or else the model's."""


Setpoint = Annotated[
    object, PlainValidator(lambda written: written, json_schema_input_type=str | float | SetpointTable)
]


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


def setpoint_unit(signal: str, units: Mapping[str, str]) -> str | None:
    """Return the unit of the signal, or else that of its estimate. A loop may also steer another's set point."""
    signal = signal.removeprefix(SETPOINT)
    return units.get(signal, units.get(estimate_of(signal, units)))


def plan_setpoint_limits(
    setpoints: Mapping[str, object], measurements: Mapping[str, MeasurementPlan], model: Model, signal: str, unit: str
) -> SetpointLimits:
    ranges = {}
    if signal in measurements and (plausible := measurements[signal].plausible):
        ranges[f"measurements.{signal}.plausible"] = plausible.low, plausible.high
    for variable in (each for each in model.observables if (each.name, each.unit) == (signal, unit)):
        ranges["the model's range"] = variable.low, variable.high
    with at_key("setpoints", signal):
        table = read_setpoint(setpoints[signal]) if signal in setpoints else None
        return _plan_limits(signal, unit, table, ranges)


def _plan_limits(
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


@dataclass(frozen=True)
class Equivalent:
    """`signal` = `factor` × `followed`."""

    signal: str
    unit: str
    followed: str
    factor: float

    def to_followed(self, transition: Transition) -> Transition:
        return _scaled(transition, 1 / self.factor)

    def reference(self, followed: Reference) -> Reference:
        moves = tuple(_scaled(each, self.factor) for each in followed.transitions)
        return Reference(followed.initial * self.factor, moves)

    def refusal(self, asked: Transition, refused: Infeasible) -> Infeasible:
        """Restate a controller's refusal in this signal. Its reason is kept in its own terms."""
        target, nearest = f"{asked.target:g} {self.unit}", None
        what = f"be held at {target}" if asked.origin == asked.target else f"reach {target} in {asked.duration_h:g} h"
        text = f"{self.signal} cannot {what}."
        if refused.nearest:
            nearest = replace(
                asked, target=self._nearest(asked, refused.nearest), duration_h=refused.nearest.duration_h
            )
            text += (
                f" The nearest feasible transition is to {nearest.target:g} {self.unit} in {nearest.duration_h:g} h."
            )
        return Infeasible(f"{text} (As {self.followed}: {refused})", nearest)

    def _nearest(self, asked: Transition, nearest: Transition) -> float:
        """Round toward the feasible side, so that the suggestion is accepted when it is typed back in."""
        if nearest.target == self.to_followed(asked).target:
            return asked.target
        target = nearest.target * self.factor
        rounding = ROUND_CEILING if target > asked.target else ROUND_FLOOR
        return float(Context(prec=_DIGITS, rounding=rounding).create_decimal(target))


def _scaled(transition: Transition, factor: float) -> Transition:
    return replace(transition, origin=transition.origin * factor, target=transition.target * factor)


def plan_equivalents(models: Mapping[str, ModelPlan], followed: Container[str]) -> dict[str, Equivalent]:
    """Where two models give the same one, the first counts."""
    equivalents: dict[str, Equivalent] = {}
    for key, plan in models.items():
        units = {each.name: each.unit for each in plan.model.observables}
        with at_key(*model_path(key), "parameters"):
            for signal, (other, factor) in plan.model.equivalents(plan.parameters).items():
                if other in followed and signal not in followed:
                    equivalents.setdefault(signal, Equivalent(signal, units[signal], other, factor))
    return equivalents
