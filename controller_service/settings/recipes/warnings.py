"""Finds the phases of a valid recipe that would not do what they seem to."""

import math
from collections.abc import Iterator, Mapping, Sequence

from controller_service.core.key_errors import KeyPath, at_key
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipes.recipe import (
    Action,
    CloseLoop,
    FixInputs,
    Hold,
    MoveSetpoint,
    Phase,
    RampInput,
    Recipe,
    Turnover,
)
from controller_service.settings.sections.setpoints.schedule import is_unsteered

_HARMLESS_STRETCH = 1.05


def doubts_about(recipe: Recipe, plan: ReactorPlan, held: Mapping[str, float] | None) -> tuple[str, ...]:
    """Return warnings, and raise BadKeys for a phase without end. `held` are the fixed inputs of a run under way."""
    moved = {name: loop.controller.inputs for name, loop in plan.loops.items() if loop.controller}
    if held is None:
        looped = {name for inputs in moved.values() for name in inputs}
        held = {name: each.initial for name, each in plan.actuation.inputs.items() if name not in looped}
    found: dict[tuple[KeyPath, str], str] = {}  # by place in the file, so that a repeat is warned of once
    for number, phase in enumerate(recipe.phases, 1):
        with at_key(*phase.key):
            for warning in _warnings(phase, plan, held):
                found.setdefault((phase.key, warning), f"Phase {number}, '{phase.name}', {warning}")
        held = _held_after(phase.action, held, moved)
    return tuple(found.values())


def _warnings(phase: Phase, plan: ReactorPlan, held: Mapping[str, float]) -> Iterator[str]:
    action = phase.action
    if isinstance(action, Turnover) and held.get(action.input) == 0 and not phase.timeout:
        raise ValueError(
            f"it would never end, since {action.input} is fixed at 0; start the feed first, or give it a timeout"
        )
    if isinstance(action, MoveSetpoint) and is_unsteered(plan, action.signal, held):
        yield f'moves only the set point of {action.signal}: its loop is off until a phase of type "controller"'
    if isinstance(action, Hold | MoveSetpoint | RampInput):
        period, wanted = min(loop.period for loop in plan.loops.values()), 3600 * action.duration_h
        lasting = period * math.ceil(wanted / period - 1e-6)
        if lasting > _HARMLESS_STRETCH * wanted:
            yield f"lasts {lasting:g} s, not {wanted:g} s: a phase ends with a cycle, which takes {period:g} s"


def _held_after(action: Action, held: Mapping[str, float], moved: Mapping[str, Sequence[str]]) -> Mapping[str, float]:
    """An input that stays wherever its loop left it is NaN."""
    match action:
        case CloseLoop(loop):
            return {name: value for name, value in held.items() if name not in moved[loop]}
        case FixInputs(values):
            fixed = values
        case RampInput(name, target):
            fixed = {name: target}
        case _:
            return held
    left = {name: math.nan for inputs in moved.values() if fixed.keys() & inputs for name in inputs}
    return {**left, **held, **fixed}
