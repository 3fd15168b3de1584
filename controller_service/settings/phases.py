"""A recipe ready to run: its phases and their actions, in plain floats. The schedule's steps are such actions too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from controller_service.control.controller import Controller
from controller_service.core.key_errors import KeyPath
from controller_service.core.modes import LoopMode

_ENDLESS_H = 1000.0  # after which a simulation gives up on a phase that has no bound of its own


@dataclass(frozen=True)
class ControllerChoice:
    table: Mapping[str, Any]  # as written, with its `type`
    controller: Controller
    fresh: Mapping[str, Any]  # its state before it has ever stepped


@dataclass(frozen=True)
class Hold:
    duration_h: float


@dataclass(frozen=True)
class Turnover:
    residence_times: float
    input: str  # the dilution rate, in 1/h


@dataclass(frozen=True)
class MoveSetpoint:
    signal: str
    target: float
    duration_h: float
    linear: bool


@dataclass(frozen=True)
class RampInput:
    input: str
    target: float
    duration_h: float


@dataclass(frozen=True)
class FixInputs:
    values: Mapping[str, float]


@dataclass(frozen=True)
class SetLoop:
    loop: str
    choice: ControllerChoice | None  # None keeps the controller that the loop has
    mode: LoopMode


@dataclass(frozen=True)
class WaitUntil:
    signal: str
    above: float
    below: float
    within: float | None
    lasting_h: float


@dataclass(frozen=True)
class Prompt:
    message: str
    culture: Mapping[str, float]


Action: TypeAlias = Hold | Turnover | MoveSetpoint | RampInput | FixInputs | SetLoop | WaitUntil | Prompt


def fixed_by(action: Action) -> Mapping[str, float]:
    """Return the inputs that an action leaves fixed, with their values."""
    if isinstance(action, RampInput):
        return {action.input: action.target}
    return action.values if isinstance(action, FixInputs) else {}


class Timeout(NamedTuple):
    hours: float
    then: str


@dataclass(frozen=True)
class Phase:
    name: str
    type: str
    text: str  # what it does, in words
    key: KeyPath  # where it is in the file
    action: Action
    timeout: Timeout | None


@dataclass(frozen=True)
class Recipe:
    """Its controllers have state, so it serves one reactor."""

    name: str
    description: str
    text: str
    phases: Sequence[Phase]
    warnings: Sequence[str] = ()  # what the check found that may be meant
    setpoints: frozenset[str] = frozenset()  # that it owns while it runs
    loops: frozenset[str] = frozenset()  # whose modes it owns while it runs

    @property
    def longest_h(self) -> float:
        """A bound on its length, if prompts are answered at once and nobody pauses it."""
        return sum(_longest_h(phase) for phase in self.phases)

    def reached_at_once(self, position: int) -> range:
        """Return the positions from this one to the first phase that takes time or asks something."""
        for last in range(position, len(self.phases)):
            if not isinstance(self.phases[last].action, FixInputs | SetLoop):
                return range(position, last + 1)
        return range(position, len(self.phases))

    @property
    def first_culture(self) -> Mapping[str, float]:
        """What it inoculates with, if it does so before any phase that takes time."""
        for phase in self.phases:
            if _longest_h(phase):
                break
            if isinstance(phase.action, Prompt) and phase.action.culture:
                return phase.action.culture
        return {}


def _longest_h(phase: Phase) -> float:
    if isinstance(phase.action, Hold | MoveSetpoint | RampInput):
        return phase.action.duration_h
    if isinstance(phase.action, Turnover | WaitUntil):
        return phase.timeout.hours if phase.timeout else _ENDLESS_H
    return 0.0
