"""Plans the set points and their schedule."""

from collections.abc import Container, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TypeAlias

from controller_service.control.controller import Controller, Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.core.key_errors import at_key, look_up
from controller_service.settings.plan import LoopPlan, MeasurementPlan, ReactorPlan, Schedule
from controller_service.settings.sections.setpoints.equivalents import Equivalent
from controller_service.settings.sections.setpoints.limits import SetpointLimits, plan_limits, read_setpoint
from controller_service.settings.tables import ReactorFile, StepTable
from drivers.units import parse_quantity
from process_models.model import Model

_Followers: TypeAlias = Mapping[str, list[Controller]]
_Equivalents: TypeAlias = Mapping[str, Equivalent]
_Limits: TypeAlias = Mapping[str, SetpointLimits]

_SHORTEST_H, _LONGEST_H = 1e-12, 8760.0  # of a transition


def followers(loops: Mapping[str, LoopPlan]) -> dict[str, list[Controller]]:
    """Return the controllers that follow each set point."""
    return followers_among(controllers_of(loops))


def controllers_of(loops: Mapping[str, LoopPlan]) -> dict[str, Controller]:
    """Return the controllers by loop."""
    return {name: loop.controller for name, loop in loops.items() if loop.controller}


def followers_among(controllers: Mapping[str, Controller]) -> dict[str, list[Controller]]:
    following: dict[str, list[Controller]] = {}
    for controller in controllers.values():
        for signal in controller.setpoints:
            following.setdefault(signal, []).append(controller)
    return following


def inputs_steering(plan: ReactorPlan, signal: str) -> list[str]:
    """Return the inputs with which a set point is followed."""
    equivalent = plan.schedule.equivalents.get(signal)
    following = followers(plan.loops).get(equivalent.followed if equivalent else signal, [])
    return [name for controller in following for name in controller.inputs]


def describe(signal: str, transition: Transition, unit: str) -> str:
    """Return a transition in words."""
    return f"{signal} from {transition.origin:.4g} to {transition.target:g} {unit} in {transition.duration_h:g} h"


def as_followed(signal: str, transition: Transition, equivalents: _Equivalents) -> tuple[str, Transition]:
    """Return a transition in the signal that the controllers follow."""
    equivalent = equivalents.get(signal)
    return (equivalent.followed, equivalent.to_followed(transition)) if equivalent else (signal, transition)


def with_equivalents(references: Mapping[str, Reference], equivalents: _Equivalents) -> dict[str, Reference]:
    """Return the references, with each equivalent one made anew from the one that is followed."""
    return {**references, **{name: each.reference(references[each.followed]) for name, each in equivalents.items()}}


def check_transition(
    signal: str,
    transition: Transition,
    following: _Followers,
    equivalents: _Equivalents,
    limits: _Limits = MappingProxyType({}),
) -> None:
    """Raise Infeasible, in the signal that was given, unless it is within limits and every controller can follow it."""
    if not _SHORTEST_H <= transition.duration_h <= _LONGEST_H:
        raise Infeasible(f"A transition must last more than 0 and at most {_LONGEST_H:g} h, which is a year.")
    objection = _beyond_limits(signal, transition, equivalents, limits)
    try:
        _check_followers(signal, transition, following, equivalents)
    except Infeasible as refused:
        nearest = refused.nearest
        if nearest and (beyond := _beyond_limits(signal, nearest, equivalents, limits)):
            raise Infeasible(objection or f"{refused} But: {beyond}") from None
        raise Infeasible(f"{objection} {refused}".lstrip(), nearest) from None
    if objection:
        raise Infeasible(objection)


def _beyond_limits(signal: str, transition: Transition, equivalents: _Equivalents, limits: _Limits) -> str:
    followed, path = as_followed(signal, transition, equivalents)
    targets = {signal: transition.target, followed: path.target}
    targets |= {name: path.target * each.factor for name, each in equivalents.items() if each.followed == followed}
    objections = (limits[name].objection(name, target) for name, target in targets.items() if name in limits)
    return next(filter(None, objections), "")


def _check_followers(signal: str, transition: Transition, following: _Followers, equivalents: _Equivalents) -> None:
    followed, path = as_followed(signal, transition, equivalents)
    if followed not in following:
        raise Infeasible(f"After the change of controller, none follows the set point of {signal}.")
    try:
        for controller in following[followed]:
            controller.check_transition(followed, path)
    except Infeasible as refused:
        if signal in equivalents:
            raise equivalents[signal].refusal(transition, refused) from refused
        raise


def plan_setpoint_limits(
    file: ReactorFile, units: Mapping[str, str], measurements: Mapping[str, MeasurementPlan], model: Model
) -> dict[str, SetpointLimits]:
    limits, variables = {}, {each.name: each for each in model.observables}
    for signal, unit in units.items():
        ranges = {}
        if signal in measurements and (plausible := measurements[signal].plausible):
            ranges[f"measurements.{signal}.plausible"] = plausible.low, plausible.high
        if signal in variables:
            ranges["the model's range"] = variables[signal].low, variables[signal].high
        with at_key("setpoints", signal):
            table = read_setpoint(file.setpoints[signal]) if signal in file.setpoints else None
            limits[signal] = plan_limits(signal, unit, table, ranges)
    return limits


def plan_schedule(
    file: ReactorFile,
    loops: Mapping[str, LoopPlan],
    units: Mapping[str, str],
    equivalents: _Equivalents,
    limits: _Limits,
) -> Schedule:
    """Lay the steps end to end, and have each transition checked by the controllers that would follow it."""
    following = followers(loops)
    references = with_equivalents(_initial_references(file, following, units, equivalents, limits), equivalents)
    announcements, moves = [], []
    time_h = 0.0
    for index, step in enumerate(file.schedule):
        text = f"hold for {step.duration:g} h"
        with at_key("schedule", index):
            if move := _read_step(step, time_h, references, units):
                check_transition(*move, following, equivalents, limits)
                followed, path = as_followed(*move, equivalents)
                longer = replace(references[followed], transitions=(*references[followed].transitions, path))
                references = with_equivalents({**references, followed: longer}, equivalents)
                moves.append(move)
                text = describe(*move, units[move[0]])
        announcements.append((time_h, f"step {index + 1} of {len(file.schedule)}: {text}"))
        time_h += step.duration
    if announcements:
        announcements.append((time_h, "finished; the last set points are held"))
    return Schedule(references, announcements, time_h, equivalents, moves, limits)


def _initial_references(
    file: ReactorFile, following: _Followers, units: Mapping[str, str], equivalents: _Equivalents, limits: _Limits
) -> dict[str, Reference]:
    references = {}
    for signal, written in file.setpoints.items():
        with at_key("setpoints", signal):
            value = parse_quantity(read_setpoint(written).value, look_up(signal, units, "controlled signal"))
            hold = Transition(value, value, 1.0)
            check_transition(signal, hold, following, equivalents, limits)
            followed, path = as_followed(signal, hold, equivalents)
            if followed in references:
                raise ValueError(f"the set point of {followed} is already given, in another signal; remove one")
            references[followed] = Reference(path.target)
    for signal in sorted(following.keys() - references.keys()):
        with at_key("setpoints", signal):
            raise ValueError("this key is required, because a controller follows it")
    return references


def _read_step(
    step: StepTable, time_h: float, references: Mapping[str, Reference], units: Mapping[str, str]
) -> tuple[str, Transition] | None:
    if step.type == "hold":
        if step.signal is not None or step.target is not None:
            raise ValueError('a hold has only a duration; to move a set point use type = "transition"')
        return None
    if step.signal is None or step.target is None:
        raise ValueError("a transition needs a signal and a target")
    with at_key("signal"):
        reference = look_up(step.signal, references, "set point")
    with at_key("target"):
        target = parse_quantity(step.target, units[step.signal])
    return step.signal, Transition(reference.at(time_h)[0], target, step.duration, time_h)


def is_unsteered(plan: ReactorPlan, signal: str, held: Container[str]) -> bool:
    """Return whether these fixed inputs leave no loop to follow a set point."""
    return all(name in held for name in inputs_steering(plan, signal))
