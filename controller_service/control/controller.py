"""What the runtime asks of a controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from types import MappingProxyType
from typing import Any, NamedTuple

from controller_service.control.reference import Reference, Transition
from controller_service.core.curves import Curves
from controller_service.loop_spec import LoopSpec
from drivers.settings import Settings
from process_models.model import Symbols


class Cycle(NamedTuple):
    """What is known at one control instant. Values are plain floats, in the units that `LoopSpec` gives.

    >>> cycle = Cycle(0.0, 0.0, {"ph": 5.25}, {"base": 0.0}, {"ph": Reference(5.5)})
    >>> setpoint, slope = cycle.references["ph"].at(cycle.time_h)
    >>> setpoint - cycle.values["ph"]
    0.25
    """

    time_h: float  # on the references' time axis
    elapsed_h: float  # since the previous cycle
    values: Mapping[str, Any]  # good measurements and estimates by signal name: floats, and lists for profiles
    applied: Mapping[str, float]  # the inputs that the devices are really delivering
    references: Mapping[str, Reference]


class Decision(NamedTuple):
    """What a controller wants until the next cycle: all of its `inputs`, and any of its `signals`.

    The inputs are still held to their limits, rate limits and interlocks. The next `Cycle.applied` tells the outcome.

    >>> Decision({"base": 2.0}, problem="The pH does not respond to base").inputs
    {'base': 2.0}
    """

    inputs: Mapping[str, float]
    signals: Mapping[str, float] = MappingProxyType({})
    problem: str = ""  # an alarm for the operator, for as long as it is given
    law: str = ""  # when this changes, the runtime hands the inputs over without a bump


class Infeasible(ValueError):
    """A set point or transition cannot be followed. The message says why, and `nearest` is one that could be.

    >>> Infeasible("the heater needs 2 h for that", Transition(25.0, 37.0, duration_h=2.0)).nearest.end_h
    2.0
    """

    def __init__(self, reason: str, nearest: Transition | None = None) -> None:
        super().__init__(reason)
        self.nearest = nearest


class Controller(ABC):
    """A control law with explicit state. It does no I/O, and takes its time only from the `Cycle`.

    Set the attributes below on the class or in its constructor. A plug-in's methods are called in a thread, and a
    cycle's calls may take 5 s in all. If `step` fails, the state is put back and the loop falls back to `open_loop`.

    >>> class Thermostat(Controller):
    ...     inputs, needs, setpoints = ("heater",), ("temperature",), ("temperature",)
    ...     is_on = False
    ...
    ...     def step(self, cycle):
    ...         error = cycle.references["temperature"].at(cycle.time_h)[0] - cycle.values["temperature"]
    ...         self.is_on = error > (-0.2 if self.is_on else 0.2)
    ...         return Decision({"heater": 100.0 * self.is_on})
    ...
    ...     def engage(self, cycle):
    ...         self.is_on = cycle.applied["heater"] > 0
    ...
    ...     def state(self):
    ...         return {"is_on": self.is_on}
    ...
    ...     def restore(self, state):
    ...         self.is_on = state["is_on"]
    >>> Thermostat().step(Cycle(0.0, 0.0, {"temperature": 29.0}, {}, {"temperature": Reference(30.0)})).inputs
    {'heater': 100.0}
    """

    inputs: tuple[str, ...]  # that it moves
    needs: tuple[str, ...]  # the values without which it cannot step
    uses: tuple[str, ...] = ()  # further values, which it can do without
    setpoints: tuple[str, ...] = ()  # the signals whose references it follows
    tunable: tuple[str, ...] = ()  # the keys that `retuned` takes
    signals: Mapping[str, str] = MappingProxyType({})  # what else it reports: unit by name
    ceilings: Mapping[str, float] = MappingProxyType({})  # of the inputs that it keeps below their own highest
    start_after_h: float = 0.0  # until which it only waits, so that resting at a limit is no fault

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

    def diagnose(self, cycle: Cycle, in_charge: bool) -> Mapping[str, str]:
        """Return what is wrong with the process: a message, or "", for each kind of alarm.

        It is called in every cycle of a run, also while something else sets the inputs.
        """
        return {}

    def check_transition(self, signal: str, transition: Transition) -> None:
        """Raise Infeasible if it cannot be followed. A law with no model takes them all."""
        return

    def shortest_duration(self, signal: str, origin: float, target: float) -> float | None:
        """Return the least hours that a transition can take, from the current estimates.

        It is infinite if no duration is enough, and None for a law with no model.
        """
        return None

    def static_law(self, at: Symbols, setpoints: Mapping[str, float]) -> Symbols | None:
        """Return the inputs as expressions of the model's variables, before their limits. None if it has a memory."""
        return None

    def retuned(self, name: str, value: float) -> "Controller":
        """Return a copy with another value of one of its `tunable` keys."""
        copied = copy(self)
        setattr(copied, name, value)
        return copied

    def curves(self) -> list[Curves]:
        """Return what there is to draw, such as planned inputs."""
        return []


LATE = object()  # the outcome of a solve that missed its deadline


class Optimiser(Controller):
    """A controller whose step has a slow part, which the service runs in a thread and with a deadline.

    Give `deadline`, `pose` and `conclude` in place of `step`:

        def pose(self, cycle):
            return functools.partial(solve, dict(cycle.values), list(self.plan))

        def conclude(self, cycle, outcome):
            if outcome is LATE or isinstance(outcome, Exception):
                return Decision({"feed": cycle.applied["feed"]}, problem="The solver gave no plan")
            self.plan = outcome
            return Decision({"feed": outcome[0]})
    """

    deadline: float  # s of real time

    @abstractmethod
    def pose(self, cycle: Cycle) -> Callable[[], object]:
        """Return the slow part. Neither this nor that changes the controller's state."""

    @abstractmethod
    def conclude(self, cycle: Cycle, outcome: object) -> Decision:
        """Decide the inputs from what the slow part returned or raised, or from LATE."""

    def step(self, cycle: Cycle) -> Decision:
        return self.conclude(cycle, self.pose(cycle)())


class ControllerSettings(Settings, ABC):
    """The keys of a `controller` table. The entry point group `fermentd.controllers` lists these classes.

    `build` is also called by `fermentd check`, so it does no I/O. Each call returns a new controller.

        class ThermostatSettings(ControllerSettings):
            band: Quantity = "0.2 K"

            def build(self, spec):
                unit = look_up("temperature", spec.measurements, "measurement")
                with at_key("band"):
                    return Thermostat(parse_quantity(self.band, unit, difference=True))
    """

    @abstractmethod
    def build(self, spec: LoopSpec) -> Controller:
        """Make the controller, or raise a ValueError that says what does not fit."""
