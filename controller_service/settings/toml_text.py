"""Reads TOML as people write it, and names the file in every error."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from controller_service.key_errors import at_key
from drivers.secrets import check_no_secrets


class ConfigError(ValueError):
    """Each line names the file, the key or line, and the fix."""


def read_tables(text: str) -> dict[str, Any]:
    check_no_secrets(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}; {_syntax_fix(text, str(error))}") from error
    except RecursionError as error:
        raise ValueError("not valid TOML: brackets are nested too deeply") from error


def _syntax_fix(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+), column (\d+)", complaint)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found and not found.isprintable() and not found.isascii():
        return f"there is an invisible character there ({unicodedata.name(found, 'unnamed').lower()}); retype the line"
    if found == "`":
        return "remove the backticks that were copied with the text"
    if re.search("twice|overwrite", complaint):
        return "a key or table can be given only once, so merge the two"
    return 'text and quantities go in straight quotes, as in volume = "2 L"'


@contextmanager
def blame(source: str) -> Iterator[None]:
    try:
        with at_key():
            yield
    except ValueError as error:
        raise ConfigError("\n".join(f"{source}: {line}" for line in str(error).splitlines())) from error
