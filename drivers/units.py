"""Quantities as people write them, to plain floats."""

import math
import re
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pint

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# A digit may only be an exponent or the 1 of "1/h". Otherwise "1 000 mL" or "1 h 30 min" would be multiplied out.
_NUMBER_IN_UNIT = re.compile(r"(?<![\w^*-])(?!1\s*/)\d|[.,]")
_BARE_EXPONENT = re.compile(r"(?<=[A-Za-z])-(?=\d)")  # as in "g L-1", which is what pasting from a paper gives
# Pint counts a revolution as 2π, so that a stirrer's "100 1/min" would come out as 16 rpm.
_TURNS = {"rpm": "(1/min)", "rps": "(1/s)", "rev": "(1)", "revolution": "(1)", "turn": "(1)", "cycle": "(1)"}
_TURN = re.compile(rf"\b({'|'.join(_TURNS)})s?\b", re.IGNORECASE)


class UnitError(ValueError):
    """A quantity cannot be read, or is of the wrong kind."""


@cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint  # takes a third of a second, which `--help` should not pay

    registry: pint.UnitRegistry[Any] = pint.UnitRegistry(on_redefinition="ignore")
    counted = ("cell = [cells]", "virion = [virions]", "CFU = [colonies] = cfu")
    for definition in ("AU = [absorbance] = OD", "pH = [acidity]", *counted):
        registry.define(definition)
    return registry


def _parse_unit(unit: str) -> "pint.Unit":
    if _NUMBER_IN_UNIT.search(unit) or len(unit) > 60:
        raise UnitError(f"'{unit}' is not a unit; write one number, then its unit")
    spelled = _BARE_EXPONENT.sub("**-", _TURN.sub(lambda found: _TURNS[found[1].lower()], unit))
    try:
        return _registry().parse_units(f"1{spelled}" if spelled.startswith("/") else spelled)
    except Exception as error:  # Pint's parser lets through whatever its tokenizer raises
        raise UnitError(f"'{unit}' is not a known unit; write units as in g/L, mL/min, 1/h or degC") from error


def check_unit(unit: str) -> str:
    """Return `unit`, or raise UnitError if it is none."""
    _parse_unit(unit)
    return unit


@cache
def conversion(source: str, target: str) -> tuple[float, float]:
    """Return the scale and offset that take a value from unit `source` to unit `target`.

    Raises:
        UnitError: the units measure different things.
    """
    if source == target:
        return 1.0, 0.0
    source_unit, target_unit = _parse_unit(source), _parse_unit(target)
    try:
        zero, one = (float(_registry().Quantity(value, source_unit).m_as(target_unit)) for value in (0.0, 1.0))
    except TypeError as error:
        raise UnitError(f"{source or 'a plain number'} cannot be converted to {target or 'a plain number'}") from error
    return one - zero, zero


def convert(value: float, source: str, target: str) -> float:
    """Return `value`, given in unit `source`, in unit `target`."""
    scale, offset = conversion(source, target)
    return value * scale + offset


def ratio_of(numerator: str, denominator: str) -> str:
    """Return the unit of one quantity divided by another."""
    if numerator == denominator:
        return ""
    return f"({numerator or 'dimensionless'})/({denominator})" if denominator else numerator


def parse_quantity(written: object, unit: str, *, bare: bool = False, difference: bool = False) -> float:
    """Read text such as "2 L" and return it in `unit`.

    A number with no unit is taken only if `unit` is empty or `bare` is set. A `difference`, such as a standard
    deviation, is scaled but not shifted between temperature scales.

    Raises:
        UnitError: with the fix.
    """
    number, given_unit = split_quantity(written, unit)
    if not math.isfinite(number):
        raise UnitError(f"{written!r} is not a finite number")
    if not given_unit:
        if unit and not bare:
            raise UnitError(f'{written!r} needs a unit, such as "{number:g} {unit}"')
        return number
    scale, offset = conversion(given_unit, unit)
    if not math.isfinite(number * scale):
        raise UnitError(f"{written!r} is too large")
    return number * scale + (0.0 if difference else offset)


def split_quantity(written: object, unit: str = "") -> tuple[float, str]:
    """Return the number and the unit as they are written. `unit` is only for the UnitError's example."""
    if isinstance(written, int | float) and not isinstance(written, bool):
        return float(str(written)), ""  # by way of text, so that a huge integer becomes inf and does not raise
    match = _QUANTITY.fullmatch(written.replace("−", "-")) if isinstance(written, str) else None
    if match is None:
        raise UnitError(f'{written!r} is not a quantity; write one such as "{f"1 {unit}".strip()}"')
    digits, given_unit = match.groups()
    if _COULD_BE_THOUSANDS.fullmatch(digits):
        raise UnitError(f"'{digits}' is ambiguous; write {digits.replace(',', '.')} or {digits.replace(',', '')}")
    return float(digits.replace(",", ".")), given_unit
