"""`[calculated.*]`: signals that are formulas of others."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator

from controller_service.core.formulas import BoundFormula, Formula, in_order, parse
from controller_service.core.key_errors import at_key
from controller_service.core.signals import SETPOINT, Kind, SignalSpec, look_up_signal
from drivers.settings import Settings
from drivers.units import check_unit

_DEEPEST = 50  # formulas that read one another in a row


class CalculatedTable(Settings):
    """A signal that is worked out from others."""

    formula: str
    """Such as "dilution_rate * biomass"."""
    unit: Annotated[str, AfterValidator(lambda unit: unit and check_unit(unit))] | None = None
    """The result is converted to this. By default, it follows from the formula."""


@dataclass(frozen=True)
class Calculated:
    formula: BoundFormula
    sources: tuple[str, ...]  # the signals that it rests on, through any other formulas
    spec: SignalSpec


def calculated_units(tables: Mapping[str, CalculatedTable], units: Mapping[str, str]) -> dict[str, str]:
    """Return their units as far as they are known before the loops are built, from `units`; any other is ""."""
    units = {**units, **{SETPOINT + name: unit for name, unit in units.items()}}
    early = _bind_all(tables, units, lambda formula, known: known.keys() >= set(formula.names))
    return {name: early[name].spec.unit if name in early else table.unit or "" for name, table in tables.items()}


def plan_calculated(
    tables: Mapping[str, CalculatedTable], units: Mapping[str, str], looped: Container[str]
) -> dict[str, Calculated]:
    """`units` are those of all signals. The loops were built on them, and take the signals that are `looped`."""
    planned = _bind_all(tables, units, lambda formula, known: True)
    for name, each in planned.items():
        if name in looped and each.spec.unit != units[name]:
            with at_key("calculated", name, "unit"):
                raise ValueError(f'a loop takes this signal, so give its unit, such as "{each.spec.unit}"')
    return planned


def _bind_all(
    tables: Mapping[str, CalculatedTable],
    units: Mapping[str, str],
    is_due: Callable[[Formula, Mapping[str, str]], bool],
) -> dict[str, Calculated]:
    formulas: dict[str, Formula] = {}
    for name, table in tables.items():
        with at_key("calculated", name, "formula"):
            formulas[name] = parse(table.formula)
    with at_key("calculated"):
        order = in_order(formulas)
    units, planned, depths = dict(units), dict[str, Calculated](), dict[str, int]()
    for name in (name for name in order if is_due(formulas[name], units)):
        with at_key("calculated", name, "formula"):
            for operand in (each for each in formulas[name].names if each.startswith("true.")):
                look_up_signal(operand, units)
            bound = formulas[name].bind(units, tables[name].unit)
            depths[name] = 1 + max((depths.get(each, 0) for each in bound.names), default=0)
            if depths[name] > _DEEPEST:
                raise ValueError(f"more than {_DEEPEST} formulas read one another in a row; join some of them")
        units[name] = bound.operand_unit
        spec = SignalSpec(Kind.CALCULATED, tables[name].unit or bound.unit, bound.operand_unit != bound.unit)
        sources = (s for each in bound.names for s in (planned[each].sources if each in planned else (each,)))
        planned[name] = Calculated(bound, tuple(dict.fromkeys(sources)), spec)
    return planned
