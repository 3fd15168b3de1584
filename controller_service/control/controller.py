"""What the runtime asks of a controller."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from controller_service.control.reference import Reference, Transition
from controller_service.loop_spec import LoopSpec
from drivers.settings import Settings


class Cycle(NamedTuple):
    """What is known at one control instant."""

    time_h: float  # on the references' time axis
    elapsed_h: float  # since the previous cycle
    values: Mapping[str, float]  # good measurements and estimates, by signal name
    applied: Mapping[str, float]  # the inputs that the devices are really delivering
    references: Mapping[str, Reference]


class Decision(NamedTuple):
    """What a controller wants until the next cycle."""

    inputs: Mapping[str, float]
    signals: Mapping[str, float] = MappingProxyType({})
    problem: str = ""  # an alarm for the operator, for as long as it is given


class Infeasible(ValueError):
    """A set point or transition cannot be followed. The message says why, and what could be."""

    def __init__(self, reason: str, nearest: Transition | None = None) -> None:
        super().__init__(reason)
        self.nearest = nearest


class Controller(ABC):
    """A control law with explicit state."""

    inputs: tuple[str, ...]  # that it moves
    needs: tuple[str, ...]  # the values without which it cannot step
    setpoints: tuple[str, ...] = ()  # the signals whose references it follows
    signals: Mapping[str, str] = MappingProxyType({})  # what else it reports: unit by name

    @abstractmethod
    def step(self, cycle: Cycle) -> Decision:
        """Decide the inputs."""

    @abstractmethod
    def engage(self, cycle: Cycle) -> None:
        """Prepare to step again after something else has been setting the inputs."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return all that it remembers, as values that JSON can hold."""

    @abstractmethod
    def restore(self, state: Mapping[str, Any]) -> None:
        """Go back to what `state` returned."""

    def open_loop(self, cycle: Cycle) -> Decision:
        """Decide the inputs while a needed value is missing, changing no state. By default they stay as they are."""
        return Decision({name: cycle.applied[name] for name in self.inputs})

    def check_transition(self, signal: str, transition: Transition) -> None:
        """Raise Infeasible if it cannot be followed. A law with no model takes them all."""
        return


class ControllerSettings(Settings, ABC):
    """The keys of a `controller` table. The entry point group `fermentd.controllers` lists these classes."""

    @abstractmethod
    def build(self, spec: LoopSpec) -> Controller:
        """Make the controller, or raise a ValueError that says what does not fit."""
