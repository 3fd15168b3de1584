"""A unit as labs spell it, to one that Pint knows.

Pint evaluates a unit as arithmetic, so only names, brackets, products and small exponents may reach it.
"""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pint

LONGEST_UNIT = 60  # characters
HIGHEST_EXPONENT = 9

_BARE_EXPONENT = re.compile(r"(?<=[A-Za-z])-(?=\d)")  # as in "g L-1", which is what pasting from a paper gives
_EXPONENT = re.compile(r"\*\*\s*(?:[-+]?\d|\([-+]?\d\))(?![\w.]|\s*\*\*)")
_WORD = re.compile(r"[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*")
_WITHOUT_WORDS = re.compile(r"(?:[\s*/()%‰]|1(?=\s*/))*")
_SPELLINGS = {
    re.compile(pattern): meaning
    for pattern, meaning in {
        # Pint's own revolution is 2π, by which a stirrer's "100 1/min" would come out as 16 rpm.
        r"(?i)rpms?": "(shaft_turn/min)",
        r"(?i)rps": "(shaft_turn/s)",
        r"r|tr|(?i:(rev|revolution|turn)s?)": "shaft_turn",
        r"(?i)cycles?": "count",
        # Standard and normal litres are taken as litres: a gas controller's reference conditions are its own.
        r"(?i)[sn]?lpm|slm": "(L/min)",
        r"(?i)[sn]?lph": "(L/h)",
        r"(?i)s?ccm": "(mL/min)",
        r"[NsS][Ll]|[Ll]n": "L",
        r"[NsS]m[Ll]|m[Ll]n": "mL",
        r"(?i)vvm": "vvm",
    }.items()
}

_SMALL = {"femto", "pico", "nano", "micro", "milli", "centi", "deci"}
# Any other prefix on these is a slip: "ML" is a million litres, and "ph" a picohour.
_PREFIXES = {
    "liter": {*_SMALL, "hecto", "kilo"},
    **{name: {*_SMALL, "atto", "kilo"} for name in ("gram", "mole", "molar", "meter", "AU")},
    "second": {"nano", "micro", "milli"},
    **{name: set[str]() for name in ("minute", "hour", "day", "week", "year", "percent", "pH", "vvm")},
}
_SLIPS = {"ph": "pH", "PH": "pH", "hs": "h", "ds": "d", "gr": "g"}


class UnitError(ValueError):
    """A quantity cannot be read, or is of the wrong kind."""


class ParsedUnit(NamedTuple):
    unit: "pint.Unit"
    powers: Mapping[str, float]  # by Pint's name without a prefix; 0 for one that cancels, as in g/g


@cache
def registry() -> "pint.UnitRegistry[Any]":
    import pint  # takes a third of a second, which `--help` should not pay

    units: pint.UnitRegistry[Any] = pint.UnitRegistry(on_redefinition="ignore")
    counted = ("cell = [cells]", "virion = [virions]", "CFU = [colonies] = cfu")
    for definition in ("AU = [absorbance] = OD", "pH = [acidity]", "shaft_turn = 1", "vvm = [aeration]", *counted):
        units.define(definition)
    return units


def shortened(text: str) -> str:
    """Return as much of a text as an error should quote."""
    return text if len(text) <= LONGEST_UNIT else f"{text[: LONGEST_UNIT // 2]}…"


@lru_cache(maxsize=1024)
def parse_unit(written: str) -> ParsedUnit:
    """Raises UnitError, with the fix."""
    from pint.util import to_units_container

    if len(written) > LONGEST_UNIT:
        raise UnitError(f"'{shortened(written)}' is not a unit; one has at most {LONGEST_UNIT} characters")
    expression = _expression(written)
    try:
        unit = registry().parse_units(expression)
        names = {word: registry().parse_unit_name(word) for word in _WORD.findall(expression)}
        factors: Any = to_units_container(unit)
        bases = [(registry().parse_unit_name(name)[0][1], power) for name, power in factors.items()]
    except Exception as error:  # Pint's parser lets through whatever its tokenizer raises
        raise UnitError(_unknown(written)) from error
    powers: dict[str, float] = {}
    for word, meanings in names.items():
        for prefix, name, _ in meanings[:1]:
            _check_prefix(word, prefix, name)
            powers[name] = 0
    for base, power in bases:
        if abs(power) > HIGHEST_EXPONENT:
            raise UnitError(_bad_exponent(written))
        powers[base] = powers.get(base, 0) + float(power)
    return ParsedUnit(unit, powers)


def _expression(written: str) -> str:
    from pint.util import string_preprocessor

    if "," in written or "." in written:
        raise UnitError(_not_a_unit(written))
    spelled = _WORD.sub(_respelled, _BARE_EXPONENT.sub("**-", "".join(map(_plain, written)).strip()))
    expression = string_preprocessor(f"1{spelled}" if spelled.startswith("/") else spelled)
    rest = _WORD.sub(" ", _EXPONENT.sub(" ", expression))
    if "**" in rest:
        raise UnitError(_bad_exponent(written))
    if not _WITHOUT_WORDS.fullmatch(rest):
        raise UnitError(_not_a_unit(written) if re.search(r"\d", rest) else _unknown(written))
    return expression


def _plain(character: str) -> str:
    """Keyboards for Chinese and Japanese have ℃, ㎖ and full-width letters. Pint reads raised digits itself."""
    if character in "⁻⁰¹²³⁴⁵⁶⁷⁸⁹":
        return character
    return {"×": "*", "º": "°"}.get(character) or unicodedata.normalize("NFKC", character)


def _respelled(word: re.Match[str]) -> str:
    return next((meaning for pattern, meaning in _SPELLINGS.items() if pattern.fullmatch(word[0])), word[0])


def _check_prefix(word: str, prefix: str, name: str) -> None:
    if name != "grain" and (not prefix or name not in _PREFIXES or prefix in _PREFIXES[name]):
        return
    likely = _SLIPS.get(word) or (word[0].lower() + word[1:] if word[0] in "MP" and word[1:].isalpha() else "")
    fix = f"did you mean '{likely}'?" if likely else "check its spelling and its capitals"
    raise UnitError(f"'{word}' would be read as {prefix}{name}; {fix}")


def _not_a_unit(written: str) -> str:
    return f"'{written}' is not a unit; write one number, then its unit"


def _unknown(written: str) -> str:
    return f"'{written}' is not a known unit; write units as in g/L, mL/min, 1/h or degC"


def _bad_exponent(written: str) -> str:
    return f"'{written}' is not a unit; an exponent is one whole number from -{HIGHEST_EXPONENT} to {HIGHEST_EXPONENT}"
