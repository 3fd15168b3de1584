"""Reads a recipe's phases in the names and units of a reactor, and warns of what may not be meant."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from controller_service.core.key_errors import KeyPath, at_key, look_up
from controller_service.core.modes import LoopMode
from controller_service.core.signals import SETPOINT, look_up_signal, setpoint_in
from controller_service.loop_spec import check_range, read_values
from controller_service.settings.phases import (
    Action,
    FixInputs,
    Hold,
    MoveSetpoint,
    Phase,
    Prompt,
    RampInput,
    Recipe,
    SetLoop,
    Timeout,
    Turnover,
    WaitUntil,
    fixed_by,
)
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipes import tables
from controller_service.settings.sections.loops.tunables import overlaid
from controller_service.settings.sections.schedule import followed_as, read_move
from drivers.units import parse_quantity
from process_models.model import Variable

_Read = tuple[Action, str]  # and in words


def plan_recipe(file: tables.RecipeFile, text: str, plan: ReactorPlan) -> Recipe:
    """Raises BadKeys. Whether its set points can be followed is for its Timeline."""
    phases = list(islice(_written_out(file.phases, (), plan), tables.MOST_PHASES + 1))
    if len(phases) > tables.MOST_PHASES:
        raise ValueError(f"with its repeats, the recipe has more than {tables.MOST_PHASES} phases; repeat fewer times")
    setpoints, loops = _owned([phase.action for phase in phases], plan)
    return Recipe(file.name, file.description, text, phases, setpoints=setpoints, loops=loops)


def _owned(actions: Sequence[Action], plan: ReactorPlan) -> tuple[frozenset[str], frozenset[str]]:
    """Return the set points and the loops that it names. One that names neither holds every set point as it is."""
    fixed = {name for action in actions for name in fixed_by(action)}
    loops = {name for name, loop in plan.loops.items() if fixed.intersection(loop.inputs)}
    loops.update(action.loop for action in actions if isinstance(action, SetLoop))
    named = {action.signal for action in actions if isinstance(action, MoveSetpoint)}
    loops.update(name for signal in named for name in _loops_moving(signal, plan))
    named.update(plan.variable_of(each.signal) for each in actions if isinstance(each, WaitUntil) and each.within)
    named.update(signal for name in loops if (each := plan.loops[name].controller) for signal in each.setpoints)
    followed = (followed_as(name, plan.schedule.equivalents) for name in named or plan.schedule.references)
    return frozenset(followed), frozenset(loops)


def _loops_moving(signal: str, plan: ReactorPlan) -> Iterator[str]:
    """Yield the loops on whose modes a set point's move depends: its followers, their inner loops, and its writer."""
    followed = followed_as(signal, plan.schedule.equivalents)
    for name, loop in plan.loops.items():
        if SETPOINT + followed in loop.inputs:
            yield name
        if loop.controller and followed in loop.controller.setpoints:
            yield name
            for inner in filter(None, map(setpoint_in, loop.inputs)):
                yield from _loops_moving(inner, plan)


def _written_out(listed: Sequence[tables.Phase], place: KeyPath, plan: ReactorPlan) -> Iterator[Phase]:
    for index, table in enumerate(listed):
        key = (*place, "phases", index)
        if isinstance(table, tables.RepeatTable):
            inner = list(islice(_written_out(table.phases, (*key, table.type), plan), tables.MOST_PHASES + 1))
            for number in range(1, table.times + 1):
                count = f"{table.name or 'round'} {number} of {table.times}"
                yield from (replace(phase, name=f"{phase.name} ({count})") for phase in inner)
            continue
        with at_key(*key, table.type):
            action, words = _read(table, plan)
        timeout = None
        if isinstance(table, tables.WaitingTable) and table.timeout:
            timeout = Timeout(table.timeout, table.on_timeout)
            words += f" (after {_hours(timeout.hours)}: {timeout.then})"
        name = table.name or table.type.replace("-", " ").capitalize()
        yield Phase(name, table.type, words, (*key, table.type), action, timeout)


def _read(table: tables.PhaseTable, plan: ReactorPlan) -> _Read:
    match table:
        case tables.HoldTable(duration=float(hours)):
            return Hold(hours), f"Hold for {_hours(hours)}"
        case tables.HoldTable(residence_times=float(count)):
            return Turnover(count, _dilution_rate(plan)), f"Hold for {count:g} residence times"
        case tables.RampTable(input=str(name)):
            target, amount = _input_value(name, table.target, plan, "input", "target")
            return RampInput(name, target, table.duration), f"Ramp {name} to {amount} in {_hours(table.duration)}"
        case tables.RampTable(signal=str(signal)) | tables.TransitionTable(signal=signal):
            return _read_move(signal, table, plan)
        case tables.InputsTable():
            with at_key("values"):
                read = {name: _input_value(name, each, plan, name, name) for name, each in table.values.items()}
            words = ", ".join(f"{name} at {amount}" for name, (_, amount) in read.items())
            return FixInputs({name: value for name, (value, _) in read.items()}), f"Fix {words}"
        case tables.ControllerTable():
            return _read_controller(table, plan)
        case tables.WaitUntilTable():
            return _read_wait(table, plan)
    assert isinstance(table, tables.PromptTable)
    return _read_prompt(table, plan)


def _dilution_rate(plan: ReactorPlan) -> str:
    name = next((each.dilution_rate for each in plan.actuation.exchanges), plan.model.culture_names.dilution_rate)
    if name not in plan.actuation.inputs or plan.actuation.inputs[name].unit != "1/h":
        raise ValueError("residence_times needs a reactor that sets a dilution rate; give a duration")
    return name


def _input_value(name: str, written: object, plan: ReactorPlan, name_key: str, value_key: str) -> tuple[float, str]:
    with at_key(name_key):
        limited = look_up(name, plan.actuation.inputs, "input")
    with at_key(value_key):
        value = check_range(parse_quantity(written, limited.unit), Variable(name, limited.unit, 0.0, *limited.limits))
    return value, _amount(value, limited.unit)


def _read_move(signal: str, table: tables.RampTable | tables.TransitionTable, plan: ReactorPlan) -> _Read:
    units = {name: plan.units[SETPOINT + name] for name in plan.schedule.references}
    move = read_move(signal, table.target, table.duration, units, linear=table.type == "ramp")
    verb = "Ramp" if move.linear else "Move"
    return move, f"{verb} {signal} to {_amount(move.target, units[signal])} in {_hours(table.duration)}"


def _read_controller(table: tables.ControllerTable, plan: ReactorPlan) -> _Read:
    with at_key("loop"):
        steering = {name: loop for name, loop in plan.loops.items() if loop.controller}
        loop = look_up(table.loop, steering, "loop with a controller")
    with at_key("mode"):
        if (mode := table.mode or loop.closed_mode) is LoopMode.CASCADE and not loop.outer_loops:
            raise ValueError(f"no loop writes a set point of the loop '{table.loop}', so it has no cascade mode")
    words = f"Put the loop '{table.loop}' in " + (f"{mode} mode" if table.mode else "charge")
    words = f"Switch the loop '{table.loop}' off" if mode is LoopMode.OFF else words
    if table.settings is None:
        return SetLoop(table.loop, None, mode), words
    with at_key("settings"):
        choice = plan.choose_controller(table.loop, overlaid(loop.controller_table, table.settings))
    changes = ", ".join(f"{key} = {value}" for key, value in table.settings.items()) or "the config's settings"
    return SetLoop(table.loop, choice, mode), f"{words}, with {changes}"


def _read_wait(table: tables.WaitUntilTable, plan: ReactorPlan) -> _Read:
    with at_key("signal"):
        signal = look_up_signal(table.signal, plan.signals)
    bounds = {}
    for key in ("above", "below", "within"):
        if (written := getattr(table, key)) is not None:
            with at_key(key):
                bounds[key] = signal.read(written, difference=key == "within")
    action = WaitUntil(
        table.signal, bounds.get("above", -math.inf), bounds.get("below", math.inf), bounds.get("within"), table.lasting
    )
    if action.above >= action.below:
        raise ValueError("both bounds must hold at once, so above must be less than below")
    if action.within is not None:
        with at_key("within"):
            look_up(plan.variable_of(table.signal), plan.schedule.references, "set point")
            if action.within <= 0:
                raise ValueError("must be above zero")
    condition = " and ".join(f"{key} {_amount(value, signal.unit)}" for key, value in bounds.items())
    condition += " of its set point" if "within" in bounds else ""
    return action, f"Wait until {table.signal} is {condition}" + (f" for {_hours(table.lasting)}" * bool(table.lasting))


def _read_prompt(table: tables.PromptTable, plan: ReactorPlan) -> _Read:
    with at_key("culture"):
        culture = read_values(
            table.culture, [state for each in plan.models.values() for state in each.model.starts], "state"
        )
        for loop in plan.loops.values() if culture else ():
            loop.build_estimator(culture)
    return Prompt(table.message, culture), f"Ask the operator: {table.message}"


def _amount(value: float, unit: str) -> str:
    return f"{value:g} {unit}".rstrip()


def _hours(hours: float) -> str:
    return f"{hours:g} h" if hours >= 1 else f"{60 * hours:g} min" if hours >= 1 / 60 else f"{3600 * hours:g} s"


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
