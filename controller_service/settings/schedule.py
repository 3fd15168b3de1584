"""Plans the set points and their schedule."""

from collections.abc import Mapping
from dataclasses import replace

from controller_service.control.controller import Controller
from controller_service.control.reference import Reference, Transition
from controller_service.key_errors import at_key, look_up
from controller_service.settings.plan import LoopPlan, Schedule
from controller_service.settings.schema import ReactorFile, StepTable
from drivers.units import parse_quantity


def followers(loops: Mapping[str, LoopPlan]) -> dict[str, list[Controller]]:
    """Return the controllers that follow each set point."""
    following: dict[str, list[Controller]] = {}
    for loop in loops.values():
        if loop.controller:
            for signal in loop.controller.setpoints:
                following.setdefault(signal, []).append(loop.controller)
    return following


def describe(signal: str, transition: Transition, unit: str) -> str:
    """Return a transition in words."""
    return f"{signal} from {transition.origin:.4g} to {transition.target:g} {unit} in {transition.duration_h:g} h"


def plan_schedule(file: ReactorFile, loops: Mapping[str, LoopPlan], units: Mapping[str, str]) -> Schedule:
    """Lay the steps end to end, and have each transition checked by the controllers that would follow it."""
    following = followers(loops)
    references = _initial_references(file, following, units)
    announcements = []
    time_h = 0.0
    for index, step in enumerate(file.schedule):
        with at_key("schedule", index):
            text = _add_step(step, time_h, references, following, units)
        announcements.append((time_h, f"step {index + 1} of {len(file.schedule)}: {text}"))
        time_h += step.duration
    if announcements:
        announcements.append((time_h, "finished; the last set points are held"))
    return Schedule(references, announcements, time_h)


def _initial_references(
    file: ReactorFile, following: Mapping[str, list[Controller]], units: Mapping[str, str]
) -> dict[str, Reference]:
    references = {}
    for signal, written in file.setpoints.items():
        with at_key("setpoints", signal):
            controllers = look_up(signal, following, "controlled signal")
            value = parse_quantity(written, units[signal])
            for controller in controllers:
                controller.check_transition(signal, Transition(value, value, 1.0))
            references[signal] = Reference(value)
    for signal in sorted(following.keys() - references.keys()):
        with at_key("setpoints", signal):
            raise ValueError("this key is required, because a controller follows it")
    return references


def _add_step(
    step: StepTable,
    time_h: float,
    references: dict[str, Reference],
    following: Mapping[str, list[Controller]],
    units: Mapping[str, str],
) -> str:
    if step.type == "hold":
        if step.signal is not None or step.target is not None:
            raise ValueError('a hold has only a duration; to move a set point use type = "transition"')
        return f"hold for {step.duration:g} h"
    if step.signal is None or step.target is None:
        raise ValueError("a transition needs a signal and a target")
    with at_key("signal"):
        reference = look_up(step.signal, references, "set point")
    with at_key("target"):
        target = parse_quantity(step.target, units[step.signal])
    transition = Transition(reference.at(time_h)[0], target, step.duration, time_h)
    for controller in following[step.signal]:
        controller.check_transition(step.signal, transition)
    references[step.signal] = replace(reference, transitions=(*reference.transitions, transition))
    return describe(step.signal, transition, units[step.signal])
