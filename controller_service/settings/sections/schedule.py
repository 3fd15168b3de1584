"""`[[schedule]]`, and the checks of any move of a set point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Literal, NamedTuple, TypeAlias

from controller_service.control.controller import Controller, Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.core.key_errors import at_key, look_up
from controller_service.core.modes import LoopMode
from controller_service.core.signals import setpoint_in
from controller_service.loop_spec import Quantity
from controller_service.settings.keys import Hours
from controller_service.settings.phases import Action, Hold, MoveSetpoint, RampInput, SetLoop
from controller_service.settings.sections.loops.plan import LoopPlan, controllers_of, followers, followers_among
from controller_service.settings.sections.setpoints import Equivalent, SetpointLimits, read_setpoint
from drivers.settings import Settings
from drivers.units import parse_quantity

_Followers: TypeAlias = Mapping[str, list[Controller]]
_Equivalents: TypeAlias = Mapping[str, Equivalent]
_Limits: TypeAlias = Mapping[str, SetpointLimits]
_SHORTEST_H, _LONGEST_H = 1e-12, 8760.0  # of a transition


class StepTable(Settings):
    """One step of the schedule."""

    type: Literal["hold", "transition"]
    """A hold keeps the set points; a transition moves one smoothly."""
    duration: Hours
    """How long the step takes."""
    signal: str | None = None
    """The set point that a transition moves."""
    target: Quantity = None
    """Where a transition ends."""


class Step(NamedTuple):
    """One step of the schedule, to be announced."""

    start_h: float
    text: str
    signals: tuple[str, ...]  # the set points whose schedule it is part of


@dataclass(frozen=True)
class Schedule:
    references: Mapping[str, Reference]
    steps: Sequence[Step]
    duration_h: float
    equivalents: Mapping[str, Equivalent]  # of those references that no controller follows itself
    moves: Sequence[tuple[str, Transition]]  # each in the signal in which it was given
    limits: Mapping[str, SetpointLimits] = field(default_factory=dict)


def followed_as(signal: str, equivalents: _Equivalents) -> str:
    """Return the set point that the controllers follow, of which this one may be an equivalent."""
    return equivalents[signal].followed if signal in equivalents else signal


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
    tables: Sequence[StepTable],
    setpoints: Mapping[str, object],
    loops: Mapping[str, LoopPlan],
    units: Mapping[str, str],
    equivalents: _Equivalents,
    limits: _Limits,
) -> Schedule:
    """Its steps are a recipe's holds and transitions. All are laid out at once, so that a controller can look ahead."""
    starts = _read_starts(setpoints, followers(loops), units, equivalents, limits)
    timeline, begun = Timeline(starts, controllers_of(loops), equivalents, limits), []
    for index, table in enumerate(tables):
        start_h, text, signals = timeline.time_h, f"hold for {table.duration:g} h", tuple[str, ...]()
        with at_key("schedule", index):
            timeline.add(action := _read_step(table, units))
        if isinstance(action, MoveSetpoint):
            text = describe(*timeline.moves[-1], units[action.signal])
            signals = (followed_as(action.signal, equivalents),)
        begun.append(Step(start_h, f"step {index + 1} of {len(tables)}: {text}", signals))
    if begun:
        begun.append(Step(timeline.time_h, "finished; the last set points are held", ()))
    moved = tuple(dict.fromkeys(signal for step in begun for signal in step.signals)) or tuple(starts)
    steps = [step._replace(signals=step.signals or moved) for step in begun]
    return Schedule(timeline.references(), steps, timeline.time_h, equivalents, timeline.moves, limits)


def _read_starts(
    setpoints: Mapping[str, object],
    following: _Followers,
    units: Mapping[str, str],
    equivalents: _Equivalents,
    limits: _Limits,
) -> dict[str, float]:
    starts = {}
    for signal, written in setpoints.items():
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


def check_cascades(loops: Mapping[str, LoopPlan], schedule: Schedule) -> None:
    """An outer loop may ask for any value within the set point's limits, and nothing else may move it."""
    following = followers(loops)
    for outer, signal in ((n, s) for n, loop in loops.items() for each in loop.inputs if (s := setpoint_in(each))):
        limits = schedule.limits[signal]
        with at_key("setpoints", signal):
            if not (limits.low.is_known and limits.high.is_known):
                raise ValueError(
                    f"the loop '{outer}' writes it, so it needs limits: {{ value = ..., min = ..., max = ... }}"
                )
            for end in (limits.low.value, limits.high.value):
                check_transition(signal, Transition(end, end, 1.0), following, schedule.equivalents)
        inner = [each for each in loops.values() if each.controller and signal in each.controller.setpoints]
        modes = {each.mode for each in inner}
        if modes >= {LoopMode.CASCADE, LoopMode.AUTOMATIC}:
            raise ValueError(f"the loops that follow {signal} cannot start one in cascade and one in automatic mode")
        if LoopMode.CASCADE in modes and schedule.references[signal].transitions:
            with at_key("schedule"):
                raise ValueError(f"the loop '{outer}' writes the set point of {signal}; move that loop's own instead")
