"""Plans the set points and their schedule."""

from collections.abc import Container, Mapping
from types import MappingProxyType
from typing import TypeAlias

from controller_service.control.controller import Controller, Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.core.key_errors import at_key, look_up
from controller_service.settings.plan import LoopPlan, MeasurementPlan, ReactorPlan, Schedule, Step
from controller_service.settings.plan.equivalents import Equivalent
from controller_service.settings.plan.recipe import Action, Hold, MoveSetpoint, RampInput, SetLoop
from controller_service.settings.plan.setpoint_limits import SetpointLimits, plan_limits, read_setpoint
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


def followed_as(signal: str, equivalents: _Equivalents) -> str:
    """Return the set point that the controllers follow, of which this one may be an equivalent."""
    return equivalents[signal].followed if signal in equivalents else signal


def inputs_steering(plan: ReactorPlan, signal: str) -> list[str]:
    """Return the inputs with which a set point is followed."""
    following = followers(plan.loops).get(followed_as(signal, plan.schedule.equivalents), [])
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
    file: ReactorFile, measurements: Mapping[str, MeasurementPlan], model: Model, signal: str, unit: str
) -> SetpointLimits:
    ranges = {}
    if signal in measurements and (plausible := measurements[signal].plausible):
        ranges[f"measurements.{signal}.plausible"] = plausible.low, plausible.high
    for variable in (each for each in model.observables if (each.name, each.unit) == (signal, unit)):
        ranges["the model's range"] = variable.low, variable.high
    with at_key("setpoints", signal):
        table = read_setpoint(file.setpoints[signal]) if signal in file.setpoints else None
        return plan_limits(signal, unit, table, ranges)


class Timeline:
    """Set points laid out in time, by a schedule or a recipe. The controllers check each move as it is added."""

    def __init__(
        self,
        starts: Mapping[str, float],
        controllers: Mapping[str, Controller],
        equivalents: _Equivalents,
        limits: _Limits,
    ) -> None:
        self.time_h = 0.0
        self.moves: list[tuple[str, Transition]] = []  # each in the signal in which it was given
        self._starts = {name: value for name, value in starts.items() if name not in equivalents}
        self._values, self._controllers = dict(self._starts), dict(controllers)
        self._equivalents, self._limits = equivalents, limits

    def add(self, action: Action) -> None:
        """Raises Infeasible. An action whose length is not known beforehand takes no time."""
        match action:
            case MoveSetpoint(signal, target, duration_h, linear):
                other = self._equivalents.get(signal)
                origin = self._values[other.followed] * other.factor if other else self._values[signal]
                move = Transition(origin, target, duration_h, self.time_h, linear)
                check_transition(signal, move, followers_among(self._controllers), self._equivalents, self._limits)
                followed, path = as_followed(signal, move, self._equivalents)
                self._values[followed] = path.target
                self.moves.append((signal, move))
            case SetLoop(loop, choice) if choice:
                self._controllers[loop] = choice.controller
                for signal in choice.controller.setpoints:
                    choice.controller.check_transition(signal, Transition(value := self._values[signal], value, 1.0))
        if isinstance(action, Hold | MoveSetpoint | RampInput):
            self.time_h += action.duration_h

    def references(self) -> dict[str, Reference]:
        paths = [as_followed(*move, self._equivalents) for move in self.moves]
        references = {
            name: Reference(start, tuple(path for followed, path in paths if followed == name))
            for name, start in self._starts.items()
        }
        return with_equivalents(references, self._equivalents)


def read_move(signal: str, target: object, duration_h: float, units: Mapping[str, str], linear: bool) -> MoveSetpoint:
    """Read a transition of a schedule or recipe. `units` are those of the set points."""
    with at_key("signal"):
        unit = look_up(signal, units, "set point")
    with at_key("target"):
        return MoveSetpoint(signal, parse_quantity(target, unit), duration_h, linear)


def plan_schedule(
    file: ReactorFile,
    loops: Mapping[str, LoopPlan],
    units: Mapping[str, str],
    equivalents: _Equivalents,
    limits: _Limits,
) -> Schedule:
    """Its steps are a recipe's holds and transitions. All are laid out at once, so that a controller can look ahead."""
    starts = _read_starts(file, followers(loops), units, equivalents, limits)
    timeline, begun = Timeline(starts, controllers_of(loops), equivalents, limits), []
    for index, table in enumerate(file.schedule):
        start_h, text, signals = timeline.time_h, f"hold for {table.duration:g} h", tuple[str, ...]()
        with at_key("schedule", index):
            timeline.add(action := _read_step(table, units))
        if isinstance(action, MoveSetpoint):
            text = describe(*timeline.moves[-1], units[action.signal])
            signals = (followed_as(action.signal, equivalents),)
        begun.append(Step(start_h, f"step {index + 1} of {len(file.schedule)}: {text}", signals))
    if begun:
        begun.append(Step(timeline.time_h, "finished; the last set points are held", ()))
    moved = tuple(dict.fromkeys(signal for step in begun for signal in step.signals)) or tuple(starts)
    steps = [step._replace(signals=step.signals or moved) for step in begun]
    return Schedule(timeline.references(), steps, timeline.time_h, equivalents, timeline.moves, limits)


def _read_starts(
    file: ReactorFile, following: _Followers, units: Mapping[str, str], equivalents: _Equivalents, limits: _Limits
) -> dict[str, float]:
    starts = {}
    for signal, written in file.setpoints.items():
        with at_key("setpoints", signal):
            value = parse_quantity(read_setpoint(written).value, look_up(signal, units, "controlled signal"))
            hold = Transition(value, value, 1.0)
            check_transition(signal, hold, following, equivalents, limits)
            followed, path = as_followed(signal, hold, equivalents)
            if followed in starts:
                raise ValueError(f"the set point of {followed} is already given, in another signal; remove one")
            starts[followed] = path.target
    for signal in sorted(following.keys() - starts.keys()):
        with at_key("setpoints", signal):
            raise ValueError("this key is required, because a controller follows it")
    return starts


def _read_step(step: StepTable, units: Mapping[str, str]) -> Hold | MoveSetpoint:
    if step.type == "hold":
        if step.signal is not None or step.target is not None:
            raise ValueError('a hold has only a duration; to move a set point use type = "transition"')
        return Hold(step.duration)
    if step.signal is None or step.target is None:
        raise ValueError("a transition needs a signal and a target")
    return read_move(step.signal, step.target, step.duration, units, linear=False)


def is_unsteered(plan: ReactorPlan, signal: str, held: Container[str]) -> bool:
    """Return whether these fixed inputs leave no loop to follow a set point."""
    return all(name in held for name in inputs_steering(plan, signal))
