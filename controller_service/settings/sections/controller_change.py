"""Other controllers and tunings that a loop can be given during a run."""

import json
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from pydantic.fields import FieldInfo

from controller_service.control.controller import ControllerSettings
from controller_service.core.key_errors import at_key, look_up
from controller_service.core.signals import setpoint_in
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.plan.recipe import ControllerChoice
from controller_service.settings.plugins import load_plugin
from drivers.units import UnitError, split_quantity


class Tunable(NamedTuple):
    value: float
    unit: str
    description: str


def choose_controller(plan: ReactorPlan, loop: str, table: Mapping[str, Any]) -> ControllerChoice:
    """Build a controller that can stand in for the config's, or raise ValueError. This may take a second."""
    configured = plan.loops[loop].controller
    assert configured
    controller = plan.loops[loop].build_controller(table)
    if set(controller.inputs) != set(configured.inputs):
        raise ValueError(f"it must move what the loop '{loop}' moves: {', '.join(configured.inputs)}")
    followed = plan.schedule.references.keys() - plan.schedule.equivalents.keys()
    if unknown := set(controller.setpoints) - followed:
        raise ValueError(f"it needs a set point of {min(unknown)}, which no controller in the reactor's config follows")
    written = {
        signal for outer in plan.loops[loop].outer_loops for signal in map(setpoint_in, plan.loops[outer].inputs)
    }
    if dropped := [each for each in configured.setpoints if each in written and each not in controller.setpoints]:
        raise ValueError(f"it must follow the set point of {dropped[0]}, which another loop writes")
    try:
        stored = json.loads(json.dumps(table, allow_nan=False))  # as a checkpoint will hold it
    except (TypeError, ValueError) as error:
        raise ValueError("settings can hold only text, finite numbers, true, false, lists and tables") from error
    return ControllerChoice(stored, controller, controller.state())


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
