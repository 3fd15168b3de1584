"""Finds the phases of a valid recipe that would not do what they seem to."""

import math
from collections.abc import Iterator, Mapping

from controller_service.core.key_errors import KeyPath, at_key
from controller_service.core.modes import LoopMode
from controller_service.core.signals import SETPOINT
from controller_service.settings.phases import (
    Action,
    Hold,
    MoveSetpoint,
    Phase,
    RampInput,
    Recipe,
    SetLoop,
    Turnover,
    fixed_by,
)
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.schedule import followed_as

_HARMLESS_STRETCH = 1.05


def recipe_warnings(
    recipe: Recipe, plan: ReactorPlan, held: Mapping[str, float] | None, modes: Mapping[str, LoopMode] | None
) -> tuple[str, ...]:
    """Return warnings, and raise BadKeys for a phase that cannot work.

    `held` are the inputs that no controller moves, and `modes` the loops' modes, in a run that is under way.
    """
    modes = dict(modes or {name: loop.mode for name, loop in plan.loops.items()})
    if held is None:
        looped = {name: loop.mode for loop in plan.loops.values() for name in loop.inputs}
        held = {
            name: each.safe if looped.get(name) is LoopMode.OFF else each.initial
            for name, each in plan.actuation.inputs.items()
            if not looped.get(name, LoopMode.MANUAL).is_closed
        }
    found: dict[tuple[KeyPath, str], str] = {}  # by place in the file, so that a repeat is warned of once
    for number, phase in enumerate(recipe.phases, 1):
        with at_key(*phase.key):
            for warning in _warnings(phase, plan, held, modes):
                found.setdefault((phase.key, warning), f"Phase {number}, '{phase.name}', {warning}")
        held = _take_effect(phase.action, plan, held, modes)
    return tuple(found.values())


def _warnings(
    phase: Phase, plan: ReactorPlan, held: Mapping[str, float], modes: Mapping[str, LoopMode]
) -> Iterator[str]:
    action = phase.action
    if isinstance(action, Turnover) and held.get(action.input) == 0 and not phase.timeout:
        raise ValueError(
            f"it would never end, since {action.input} is fixed at 0; start the feed first, or give it a timeout"
        )
    if isinstance(action, MoveSetpoint):
        _require_no_cascade(followed_as(action.signal, plan.schedule.equivalents), plan, modes)
        if plan.is_unsteered(action.signal, held):
            yield f'moves only the set point of {action.signal}: no loop follows it until a phase of type "controller"'
    if isinstance(action, Hold | MoveSetpoint | RampInput):
        period, wanted = plan.scan_period, 3600 * action.duration_h
        lasting = period * math.ceil(wanted / period - 1e-6)
        if lasting > _HARMLESS_STRETCH * wanted:
            yield f"lasts {lasting:g} s, not {wanted:g} s: a phase ends with a scan, every {period:g} s"


def _require_no_cascade(signal: str, plan: ReactorPlan, modes: Mapping[str, LoopMode]) -> None:
    for inner, loop in plan.loops.items():
        for outer in loop.outer_loops if modes.get(inner) is LoopMode.CASCADE else ():
            if SETPOINT + signal in plan.loops[outer].inputs and modes[outer] is not LoopMode.MANUAL:
                raise ValueError(
                    f"the loop '{outer}' writes the set point of {signal}; "
                    f'first add a phase of type "controller", with loop = "{inner}" and mode = "automatic"'
                )


def _take_effect(
    action: Action, plan: ReactorPlan, held: Mapping[str, float], modes: dict[str, LoopMode]
) -> Mapping[str, float]:
    """Update `modes`, and return the inputs that are then held. One that stays wherever its loop left it is NaN."""
    if isinstance(action, SetLoop):
        modes[action.loop], inputs = action.mode, plan.loops[action.loop].inputs
        if action.mode.is_closed:
            return {name: value for name, value in held.items() if name not in inputs}
        safe = {name: each.safe for name, each in inputs.items()} if action.mode is LoopMode.OFF else {}
        return {**dict.fromkeys(inputs, math.nan), **held, **safe}
    fixed = fixed_by(action)
    opened = [name for name, loop in plan.loops.items() if fixed.keys() & loop.inputs]
    modes |= dict.fromkeys(opened, LoopMode.MANUAL)
    return {**{name: math.nan for loop in opened for name in plan.loops[loop].inputs}, **held, **fixed}
