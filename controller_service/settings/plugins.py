"""Drivers, models, controllers and estimators by name. The built-in ones are found the same way as any other."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from controller_service.core.key_errors import look_up


@cache
def installed(kind: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"fermentd.{kind}s")}


def load_plugin(kind: str, name: str, base: type) -> Any:
    """Return the subclass of `base` that is installed under this name, or raise ValueError."""
    entry = look_up(name, installed(kind), kind)
    try:
        plugin = entry.load()
    except Exception as error:  # another package's import can fail in any way
        raise ValueError(f"the {kind} '{name}' ({entry.value}) cannot be loaded: {error}") from error
    if not (isinstance(plugin, type) and issubclass(plugin, base)):
        raise ValueError(f"the {kind} '{name}' ({entry.value}) is not a subclass of {base.__name__}")
    return plugin
