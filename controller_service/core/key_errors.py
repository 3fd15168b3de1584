"""Errors that know which key of a config they are about."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from drivers.settings import MOST_TOLD, suggest

T = TypeVar("T")
KeyPath = tuple[str | int, ...]


class BadKeys(ValueError):
    """One or more keys are wrong."""

    def __init__(self, problems: Sequence[tuple[KeyPath, str]]) -> None:
        self.problems = problems
        lines = [f"{_dotted(path)}: {text}" if path else text for path, text in problems[:MOST_TOLD]]
        more = [f"and {len(problems) - MOST_TOLD} more"] if len(problems) > MOST_TOLD else []
        super().__init__("\n".join(lines + more))


@contextmanager
def at_key(*path: str | int) -> Iterator[None]:
    """Blame this key for any ValueError in the block. Blocks nest.

    >>> with at_key("limits", "max"):
    ...     raise ValueError("must be above min")
    Traceback (most recent call last):
    controller_service.core.key_errors.BadKeys: limits.max: must be above min
    """
    try:
        yield
    except BadKeys as error:
        raise BadKeys([((*path, *inner), text) for inner, text in error.problems]) from None
    except ValidationError as error:
        raise BadKeys([((*path, *each["loc"]), _in_plain_words(each)) for each in error.errors()]) from None
    except ValueError as error:
        raise BadKeys([(path, str(error))]) from error


def look_up(name: str, known: Mapping[str, T], kind: str) -> T:
    """Return `known[name]`, or raise a ValueError that suggests the nearest name.

    >>> look_up("heeter", {"heater": "W"}, "input")
    Traceback (most recent call last):
    ValueError: there is no input 'heeter'; did you mean 'heater'?
    """
    if name not in known:
        raise ValueError(f"there is no {kind} '{name}'; {suggest(name, known)}")
    return known[name]


def _in_plain_words(error: ErrorDetails) -> str:
    match error["type"]:
        case "missing":
            return "this key is required"
        case "model_type" | "dict_type":
            return "should be a table"
        case "list_type":
            return "should be a list; a list of tables is written with [[double brackets]]"
        case _:
            return error["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _dotted(path: KeyPath) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path if part != "[key]")
    return "".join(parts).lstrip(".")
