"""TOML and JSON from outside, within limits that keep reading them quick and small."""

import json
import re
import tomllib
import unicodedata
from typing import Any

from drivers.units.spelling import shortened

LONGEST_DOCUMENT = 1_000_000  # characters
DEEPEST = 32  # levels of tables and lists
MOST_VALUES = 20_000
LONGEST_KEY = 200  # characters
LONGEST_TOML_STRING = 10_000  # characters

_TOO_DEEP = f"keys or brackets are nested too deeply; the limit is {DEEPEST} levels"
_TOO_MANY = f"there are too many keys and values; the limit is {MOST_VALUES:,}"
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
# Strings and comments, to skip them, and punctuation. A closing quote is optional, so that no match backtracks.
_TOML_TOKEN = re.compile(
    r'"""(?:[^"\\]+|\\.|"(?!""))*(?:"{3,5})?'
    r"|'''(?:[^']+|'(?!''))*(?:'{3,5})?"
    r'|"(?:[^"\\\n]+|\\.)*"?'
    r"|'[^'\n]*'?|#[^\n]*|[][{}.=,\n]",
    re.DOTALL,
)


class UnstorableText(ValueError):
    """Text has NUL, which PostgreSQL refuses, or half a character, which nothing can store."""


def read_toml(text: str) -> dict[str, Any]:
    """Return the tables, or raise a ValueError that has the line or key, and the fix."""
    if len(text) > LONGEST_DOCUMENT:
        raise ValueError(f"the text is longer than the limit of {LONGEST_DOCUMENT:,} characters")
    check_storable(text)
    _check_punctuation(text)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {str(error)[-300:]}; {_syntax_fix(text, str(error))}") from error
    except ValueError as error:  # from int()
        raise ValueError("not valid TOML: a number has too many digits") from error
    check_values(tables, LONGEST_TOML_STRING)
    return tables


def read_json(text: str | bytes) -> Any:
    """Return the value. Raises json.JSONDecodeError for bad syntax, and another ValueError past a limit."""
    try:
        value = json.loads(text)
    except RecursionError as error:
        raise ValueError(_TOO_DEEP) from error
    except json.JSONDecodeError:
        raise
    except ValueError as error:
        raise ValueError("the JSON is not UTF-8, or a number in it has too many digits") from error
    check_values(value)
    return value


def check_storable(text: str) -> None:
    """Raises UnstorableText."""
    if found := _UNSTORABLE.search(text):
        kind = "control characters such as NUL" if found[0] == "\0" else "half of a character"
        raise UnstorableText(f"text cannot hold {kind} (U+{ord(found[0]):04X}); remove it")


def check_values(document: object, longest_string: int = LONGEST_DOCUMENT) -> None:
    """Raise a ValueError that names the first key which is past a limit, or has text that cannot be stored."""
    found: list[tuple[tuple[str | int, ...], object]] = [((), document)]
    for path, value in found:  # which grows as it goes
        try:
            _check_value(value, len(path), longest_string)
        except ValueError as error:
            place = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path[:8])[1:]
            raise type(error)(f"{place}: {error}" if place and isinstance(path[0], str) else str(error)) from None
        if isinstance(value, dict | list):
            if len(found) + len(value) > MOST_VALUES:
                raise ValueError(_TOO_MANY)
            inner = value.items() if isinstance(value, dict) else enumerate(value)
            found += [((*path, step), each) for step, each in inner]


def _check_value(value: object, depth: int, longest_string: int) -> None:
    if depth > DEEPEST:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, str):
        check_storable(value)
        if len(value) > longest_string:
            raise ValueError(f"the text is longer than the limit of {longest_string:,} characters")
    elif isinstance(value, int) and value.bit_length() > 128:
        raise ValueError("the number has too many digits")
    elif isinstance(value, dict):
        for key in value:
            check_storable(key)
            if len(key) > LONGEST_KEY:
                raise ValueError(f"the key '{shortened(key)}' is longer than the limit of {LONGEST_KEY} characters")


def _check_punctuation(text: str) -> None:
    """The parser's time and memory grow with the square of a dotted key's length, so that is refused beforehand."""
    brackets = dots = values = 0
    for token in _TOML_TOKEN.finditer(text):
        if (mark := text[token.start()]) in "\"'#":
            continue
        dots = dots + 1 if mark == "." else 0
        brackets += (mark in "[{") - (mark in "]}")
        values += mark in "=,[."
        if max(brackets, dots) > DEEPEST or values > 3 * MOST_VALUES:
            line = text.count("\n", 0, token.start()) + 1
            raise ValueError(f"line {line}: {_TOO_MANY if values > 3 * MOST_VALUES else _TOO_DEEP}")


def _syntax_fix(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+), column (\d+)", complaint)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found and not found.isprintable() and not found.isascii():
        return f"there is an invisible character there ({unicodedata.name(found, 'unnamed').lower()}); retype the line"
    if found == "`":
        return "remove the backticks that were copied with the text"
    if found == ",":
        return 'write a number with a decimal point, and a quantity in straight quotes, as in volume = "2 L"'
    if re.search("twice|overwrite", complaint):
        return "a key or table can be given only once, so merge the two"
    return 'text and quantities go in straight quotes, as in volume = "2 L"'
