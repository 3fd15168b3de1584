"""Failures in words for the operator."""

from drivers.contract import DriverError


class Refused(ValueError):
    """A command was not carried out. The message says why."""


def explain(error: Exception) -> str:
    """A driver's own errors are written for the operator; any other is named, for whoever has to mend it."""
    return str(error) if isinstance(error, DriverError) else f"{type(error).__name__}: {error}"
