"""A loop ready to run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from controller_service.control.controller import Controller
from controller_service.core.estimates import LoopNames
from controller_service.core.modes import LoopMode
from controller_service.estimation.estimator import Estimator
from controller_service.settings.sections.actuation.plan import InputPlan
from process_models.model import Model


@dataclass(frozen=True)
class LoopPlan:
    period: float  # s
    handover: float  # s
    open_loop_for: float  # s
    controller: Controller | None
    estimator: Estimator | None
    controller_table: Mapping[str, Any]  # as written, with its `type`; empty without a controller
    build_controller: Callable[[Mapping[str, Any]], Controller]  # from such a table
    build_estimator: Callable[[Mapping[str, float]], Estimator | None]  # with other start values of the states
    dosing: frozenset[str] = frozenset()  # the inputs that go to their safe values at once without feedback
    model: Model = field(default_factory=Model)  # its own, or else [model]
    parameters: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)  # of the states that have one, and of every input
    names: LoopNames = field(default_factory=LoopNames)  # its controller and estimator know only their own
    disturbances: Mapping[str, str] = field(default_factory=dict)  # the signal that each such input of its model takes
    inputs: Mapping[str, InputPlan] = field(default_factory=dict)  # that it moves; in a cascade, "setpoint.NAME"
    outer_loops: tuple[str, ...] = ()  # that write its set points
    mode: LoopMode = LoopMode.AUTOMATIC  # in which a run starts it

    @property
    def closed_mode(self) -> LoopMode:
        """The mode in which it is in charge, unless another is asked for."""
        return LoopMode.CASCADE if self.outer_loops else LoopMode.AUTOMATIC

    @property
    def signals(self) -> dict[str, str]:
        """The units of what its estimator and controller report, by the reactor's names."""
        parts = (part for part in (self.estimator, self.controller) if part)
        return {self.names.public(name): unit for part in parts for name, unit in part.signals.items()}

    @property
    def needs(self) -> set[str]:
        """The signals that the loop uses, by the reactor's names."""
        needed = {name for part in (self.controller, self.estimator) if part for name in part.needs}
        needed.update(self.controller.uses if self.controller else ())
        return {*map(self.names.public, needed), *self.disturbances.values()}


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


def unprefixed(loops: Mapping[str, LoopPlan]) -> dict[str, str]:
    """Return the plain name of each signal that was given a prefix."""
    return {full: name for loop in loops.values() for name, full in loop.names.renamed.items()}
