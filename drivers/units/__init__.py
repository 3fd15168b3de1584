"""Quantities as people write them, to plain floats."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache

from drivers.units.spelling import ParsedUnit, parse_unit, registry, shortened
from drivers.units.spelling import UnitError as UnitError

LONGEST_QUANTITY = 200  # characters
_LARGEST_OPTION = 1e40  # no quantity of a culture comes near it, in any unit

_QUANTITY = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_NANOLITRES = re.compile(r"\bn[Ll]\b")
_PLAIN = {"percent", "permille", "ppm", "count", "shaft_turn", "hertz"}
_SLOW = ("hour", "day", "week", "month", "year")

_volume_l: ContextVar[float | None] = ContextVar("working_volume", default=None)


@contextmanager
def working_volume(litres: float | None) -> Iterator[None]:
    """Read a gas flow in vvm, within this block, as so many of these volumes per minute."""
    token = _volume_l.set(litres)
    try:
        yield
    finally:
        _volume_l.reset(token)


def check_unit(unit: str) -> str:
    """Return `unit`, or raise UnitError if it is none."""
    parse_unit(unit)
    return unit


def check_gas_unit(unit: str) -> None:
    """Raise UnitError for nanolitres, which in a gas flow are a slip for normal litres."""
    if _NANOLITRES.search(unit):
        normal, nano = _NANOLITRES.sub("NL", unit), _NANOLITRES.sub("nanoliter", unit)
        raise UnitError(f"'{unit}' would be read as nanolitres; for normal litres write '{normal}', or else '{nano}'")


@lru_cache(maxsize=1024)
def conversion(source: str, target: str) -> tuple[float, float]:
    """Return the scale and offset that take a value from unit `source` to unit `target`.

    Raises:
        UnitError: the units measure different things, even if their dimensions agree.
    """
    if source == target:
        return 1.0, 0.0
    given, wanted = parse_unit(source), parse_unit(target)
    refusal = f"{source or 'a plain number'} cannot be converted to {target or 'a plain number'}"
    try:
        zero, one = (float(registry().Quantity(value, given.unit).m_as(wanted.unit)) for value in (0.0, 1.0))
    except (TypeError, ValueError, ArithmeticError) as error:
        vvm = given.powers.get("vvm") != wanted.powers.get("vvm")
        fix = "; vvm is a gas flow per working volume, so it needs `volume` in the config, and a device set in L/min"
        raise UnitError(refusal + fix * vvm) from error
    if why := _different_kinds(given, wanted) or _different_kinds(wanted, given):
        raise UnitError(f"{refusal}: {why}")
    if not 0 < abs(one - zero) < math.inf:
        raise UnitError(refusal)
    _check_gas_units(source, target, "L/min")
    return one - zero, zero


def conversion_in_reactor(source: str, target: str) -> tuple[float, float]:
    """Return the `conversion` between units that a config names, where vvm counts in the `working_volume`."""
    if source == target:
        return 1.0, 0.0
    _check_gas_units(source, target, "L/h")
    volume, power = _volume_l.get(), parse_unit(source).powers.get("vvm", 0) - parse_unit(target).powers.get("vvm", 0)
    if volume and abs(power) == 1:
        with suppress(UnitError):  # which is then raised for the units as they are written
            scale, _ = conversion(*(re.sub("(?i)vvm", "lpm", unit) for unit in (source, target)))
            return (scale * volume if power > 0 else scale / volume), 0.0
    return conversion(source, target)


def _check_gas_units(source: str, target: str, gas_flow: str) -> None:
    """Liquids are held in mL/min, and gases in whole litres."""
    for unit, other in ((source, target), (target, source)):
        if parse_unit(other).unit == parse_unit(gas_flow).unit:
            check_gas_unit(unit)


def _different_kinds(one: ParsedUnit, other: ParsedUnit) -> str:
    """Return why units of the same dimensions still do not measure the same thing, or nothing."""
    if odd := {_odd_kind(name) for name in one.powers} - {_odd_kind(name) for name in other.powers} - {""}:
        return f"it counts in {min(odd)}; write a speed in rpm, a rate in 1/h and a share in %"
    if "mole" in one.powers.keys() - other.powers and "gram" in other.powers.keys() - one.powers:
        return "a ratio of moles is not one of masses; work it out with the molar masses"
    if one.powers.get("hertz") and other.powers.get("shaft_turn"):
        return "a drive's frequency need not be its shaft's speed; for turns per second write rps"
    if any(one.powers.get(name) and not other.powers.get(name) for name in ("shaft_turn", "hertz")):
        slow = any(other.powers.get(name, 0) < 0 for name in _SLOW) and "minute" not in other.powers
        if slow or other.unit.dimensionless:
            return "a speed is not a rate; a pump gives a dilution rate through a calibration and a [[delivery]]"
    return ""


@cache
def _odd_kind(name: str) -> str:
    """Pint takes angles, decibels and bits for plain numbers, and a becquerel for 1/s."""
    if name in _PLAIN or dict(registry().get_dimensionality(name)) not in ({}, {"[time]": -1}):
        return ""
    return "angles" if "radian" in str(registry().get_root_units(name)[1]) else f"{name}s"


def convert(value: float, source: str, target: str) -> float:
    """Return `value`, given in unit `source`, in unit `target`, or raise ValueError if they differ in kind.

    >>> convert(2, "h", "min")
    120.0
    """
    scale, offset = conversion(source, target)
    return value * scale + offset


def ratio_of(numerator: str, denominator: str) -> str:
    """Return the unit of one quantity divided by another.

    >>> parse_quantity("2 kW/K", ratio_of("W", "K"))
    2000.0
    """
    if numerator == denominator:
        return ""
    return f"({numerator or 'dimensionless'})/({denominator})" if denominator else numerator


def parse_quantity(written: object, unit: str, *, bare: bool = False, difference: bool = False) -> float:
    """Read text such as "2 L" and return it in `unit`.

    A number with no unit is taken only if `unit` is empty or `bare` is set, as for a command's options. A
    `difference`, such as a standard deviation, is scaled but not shifted between temperature scales.

    >>> parse_quantity("2 K", "degC", difference=True)
    2.0

    Raises:
        UnitError: with the fix.
    """
    number, given_unit = split_quantity(written, unit)
    if not math.isfinite(number):
        raise UnitError(f"{written!r} is not a finite number")
    if bare and abs(number) > _LARGEST_OPTION:
        raise UnitError(f"{written} is too large; the limit is {_LARGEST_OPTION:g}")
    if not given_unit:
        if unit and not bare:
            raise UnitError(f'{written!r} needs a unit, such as "{number:g} {unit}"')
        return number
    # So many rpm are so many turns a second. It is only the other way round that a drive's frequency misleads.
    scale, offset = conversion_in_reactor(given_unit, "1/s" if unit == "Hz" else unit)
    if not math.isfinite(number * scale):
        raise UnitError(f"{written!r} is too large")
    return number * scale + (0.0 if difference else offset)


def split_quantity(written: object, unit: str = "") -> tuple[float, str]:
    """Return the number and the unit as they are written. `unit` is only for the UnitError's example."""
    if isinstance(written, int | float) and not isinstance(written, bool):
        try:
            return float(written), ""
        except OverflowError:
            raise UnitError("the number is too large") from None
    if isinstance(written, str) and len(written) > LONGEST_QUANTITY:
        raise UnitError(f"'{shortened(written)}' is too long; a quantity has at most {LONGEST_QUANTITY} characters")
    match = _QUANTITY.fullmatch(written.replace("−", "-").strip()) if isinstance(written, str) else None
    if match is None:
        raise UnitError(f'{shortened(repr(written))} is not a quantity; write one such as "{f"1 {unit}".strip()}"')
    digits, given_unit = match.groups()
    if _COULD_BE_THOUSANDS.fullmatch(digits):
        raise UnitError(f"'{digits}' is ambiguous; write {digits.replace(',', '.')} or {digits.replace(',', '')}")
    return float(digits.replace(",", ".")), given_unit
