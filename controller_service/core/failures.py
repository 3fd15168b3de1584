"""Failures in words for the operator."""

import asyncio
from collections.abc import Sequence

from drivers.contract import DriverError


class Refused(ValueError):
    """A command was not carried out. The message says why."""


def explain(error: BaseException) -> str:
    """A driver's own errors are written for the operator; any other is named, for whoever has to mend it."""
    if isinstance(error, DriverError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def ends_the_task(error: BaseException) -> bool:
    """Return whether the running task is being ended, and it is no plug-in's own CancelledError or SystemExit."""
    if isinstance(error, asyncio.CancelledError):
        task = asyncio.current_task()
        return task is None or task.cancelling() > 0
    return isinstance(error, GeneratorExit | KeyboardInterrupt)


def in_words(seconds: float) -> str:
    """Return a length of time, roughly."""
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def listed(names: Sequence[str], joint: str = "and") -> str:
    return f"{', '.join(names[:-1])} {joint} {names[-1]}" if len(names) > 1 else names[0]
