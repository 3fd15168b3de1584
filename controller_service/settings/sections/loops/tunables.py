"""The keys of a controller's table that can be changed during a run."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from pydantic.fields import FieldInfo

from controller_service.control.controller import ControllerSettings
from controller_service.core.key_errors import at_key, look_up
from controller_service.settings.plugins import load_plugin
from drivers.units import UnitError, split_quantity


class Tunable(NamedTuple):
    value: float
    unit: str
    description: str


def overlaid(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the table with these keys replaced. One of another `type` replaces it whole."""
    return dict(changes) if changes.get("type", table["type"]) != table["type"] else {**table, **changes}


def tunables(table: Mapping[str, Any]) -> dict[str, Tunable]:
    """Return the numbers of a controller's table, in the units they are written in. Inner keys are dotted."""
    found: dict[str, Tunable] = {}
    for name, field in load_plugin("controller", table["type"], ControllerSettings).model_fields.items():
        description = field.description or ""
        if name in table:
            found |= {key: Tunable(*number, description) for key, number in _numbers(name, table[name])}
        elif type(field.default) in (int, float):
            found[name] = Tunable(field.default, _held_unit(field), description)
    return found


def tuned(table: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """Return the table with other values of some of its `tunables`."""
    known, changed = tunables(table), dict(table)
    for key, value in values.items():
        with at_key(key):
            unit = look_up(key, known, "setting").unit
        written = f"{value!r} {unit}" if unit else int(value) if value == int(value) else value
        changed = _with(changed, key, written)
    return changed


def _numbers(key: str, written: object) -> Iterator[tuple[str, tuple[float, str]]]:
    if isinstance(written, dict):
        for name, inner in written.items():
            yield from _numbers(f"{key}.{name}", inner)
        return
    try:
        yield key, split_quantity(written)
    except UnitError:
        return


def _with(table: Mapping[str, Any], key: str, written: object) -> dict[str, Any]:
    head, _, rest = key.partition(".")
    if key in table or not rest:  # a signal's name may itself have a dot
        return {**table, key: written}
    return {**table, head: _with(table[head], rest, written)}


def _held_unit(field: FieldInfo) -> str:
    readers = (getattr(each, "func", None) for each in field.metadata)
    return next((str(each.keywords.get("unit", "")) for each in readers if isinstance(each, partial)), "")
