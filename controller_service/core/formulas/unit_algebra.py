"""Units that can be multiplied, raised to a power and converted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from controller_service.core.formulas.expressions import tidy
from drivers.units import conversion, conversion_in_reactor
from drivers.units.spelling import HIGHEST_EXPONENT, UnitError, parse_unit, registry

Powers = Mapping[str, Fraction]


class _Base(NamedTuple):
    """A unit with a name of its own."""

    symbol: str
    size: float  # in Pint's root units
    dimensions: Mapping[str, Any]


@dataclass(frozen=True)
class Unit:
    """A product of named units. One that Pint does not know is a kind of its own, and pH is a plain number."""

    powers: Powers
    written: str | None = None  # None once arithmetic has changed it
    zero: float = 0.0  # in kelvin, for a temperature scale

    @staticmethod
    def of(written: str) -> "Unit":
        from pint.util import to_units_container

        try:
            factors: Any = to_units_container(parse_unit(written).unit)
        except UnitError:
            return Unit({f"?{written}": Fraction(1)}, written)
        powers = {name: Fraction(power) for name, power in factors.items() if name != "pH"}
        if turns := powers.pop("shaft_turn", None):
            powers |= {"rpm": turns, "minute": powers.get("minute", 0) + turns}
        unit = Unit({name: power for name, power in powers.items() if power}, written)
        if unit.is_temperature and len(powers) == 1 and not unit.is_difference:
            return Unit(unit.powers, written, tidy(conversion(written, "K")[1]))
        return unit

    @property
    def dimensions(self) -> Powers:
        total: dict[str, Fraction] = {}
        for name, power in self.powers.items():
            for dimension, exponent in _base(name).dimensions.items():
                total[dimension] = total.get(dimension, 0) + power * Fraction(exponent)
        return {dimension: power for dimension, power in total.items() if power}

    @property
    def size(self) -> float:
        return math.prod(math.pow(_base(name).size, power) for name, power in self.powers.items())

    @property
    def is_temperature(self) -> bool:
        return self.dimensions == {"[temperature]": 1}

    @property
    def is_difference(self) -> bool:
        return any(name.startswith("delta_") for name in self.powers)

    @property
    def is_share(self) -> bool:
        """Whether this is %, mg/g or the like."""
        return not self.dimensions and self.size != 1

    def scale_to(self, other: "Unit") -> float:
        """Return the factor from this unit to `other`, or raise UnitError, with a reason if it is not obvious."""
        ours, theirs = self.written, other.written
        known = not any(name.startswith("?") for name in (*self.powers, *other.powers))
        if ours is not None and theirs is not None and known and not self.is_temperature and "pH" not in ours + theirs:
            try:  # which also tells a speed from a rate, and knows the volume that vvm refers to
                return tidy(conversion_in_reactor(ours, theirs)[0])
            except UnitError as error:
                raise UnitError(str(error).partition(": ")[2] or str(error).partition("; ")[2]) from None
        if self.dimensions != other.dimensions:
            raise UnitError("")
        return tidy(self.size / other.size)

    def times(self, other: "Unit", exponent: float = 1) -> tuple["Unit", float]:
        """Return this unit times a power of `other`, simplified, and the factor that a value takes on by that."""
        if other == PLAIN or (self.powers and not other.powers):
            return self, 1.0
        if exponent == 1 and (self == PLAIN or (other.powers and not self.powers)):
            return other, 1.0
        powers, factor = dict(self.powers), 1.0
        for name, power in other.powers.items():
            power *= Fraction(exponent).limit_denominator()
            twins = (each for each in powers if _base(each).dimensions == _base(name).dimensions)
            twin = name if name in powers else next(twins, name)
            powers[twin] = powers.get(twin, 0) + power
            if abs(powers[twin]) > HIGHEST_EXPONENT:
                raise ValueError(f"a unit's exponent can be at most {HIGHEST_EXPONENT}; divide by a quantity first")
            factor *= math.pow(_base(name).size / _base(twin).size, power)
        for name in [name for name in powers if not _base(name).dimensions]:
            if powers[name] != 1 or sum(power > 0 for power in powers.values()) > 1:  # % of g/L is g/L, but %/h stays
                factor *= math.pow(_base(name).size, powers.pop(name))
        unit = Unit({name: power for name, power in powers.items() if power})
        if len(unit.powers) > 1 and not unit.dimensions:  # rpm times min
            return Unit({}), tidy(factor * unit.size)
        return unit, tidy(factor)

    def __str__(self) -> str:
        if self.written is not None:
            return self.written
        above, below = (
            [_raised(_base(name).symbol, sign * power) for name, power in self.powers.items() if sign * power > 0]
            for sign in (1, -1)
        )
        below.sort(key=lambda symbol: symbol in ("s", "min", "h", "d"))  # g/L/h
        return "/".join(["*".join(above) or "1", *below]) if self.powers else ""


PLAIN = Unit({}, "")
KELVIN = Unit({"kelvin": Fraction(1)}, "K")


def _raised(symbol: str, power: Fraction) -> str:
    return symbol if power == 1 else f"{symbol}^{float(power):g}"


@lru_cache(maxsize=1024)
def _base(name: str) -> _Base:
    if name in ("rpm", "vvm"):
        return _Base(name, 1 / 60, {"[time]": -1})
    if name.startswith("?"):
        return _Base(name[1:] if name[1:].isalpha() else f"({name[1:]})", 1.0, {name: 1})
    units: Any = registry()
    symbol = units.get_symbol(name)
    symbol = f"{symbol[:-1]}L" if name.endswith("liter") else name if name.startswith("delta_") else symbol
    size, root = units.get_root_units(name, check_nonmult=False)
    dimensions = dict(units.get_dimensionality(name))
    if not dimensions and name not in ("percent", "permille", "ppm", "count"):  # an angle or a decibel is no share
        dimensions = {str(root): 1} if "radian" in str(root) else {name: 1}
    return _Base({"cell": "cells", "virion": "virions", "OD": "AU"}.get(symbol, symbol), float(size), dimensions)
