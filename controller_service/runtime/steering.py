"""Runs a controller, falls back when it cannot run, and changes between the two without a bump."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from controller_service.control.controller import Controller, Cycle, Decision, Optimiser
from controller_service.runtime.failures import explain
from controller_service.settings.plan import LoopPlan


class _Law(Enum):
    STARTING = auto()  # a run's first cycle, which has nothing to take over from
    OFF = auto()
    CLOSED = auto()
    OPEN = auto()
    SAFE = auto()


class Steer(NamedTuple):
    inputs: Mapping[str, float] | None  # None asks for the safe values
    signals: Mapping[str, float]
    problem: str = ""


class Steering:
    """When the law changes, the gap between the applied input and the new law's fades out over the handover time."""

    def __init__(self, controller: Controller, plan: LoopPlan) -> None:
        self.controller = controller
        self._plan = plan
        self._initial = controller.state()
        self.reset()

    def reset(self) -> None:
        self.controller.restore(self._initial)
        self._law = _Law.STARTING
        self._own_law = ""  # as the controller names it
        self._failing_since: float | None = None
        self._gaps: dict[str, float] = {}
        self._gaps_at = 0.0
        self._offsets: dict[str, float] = {}  # what the fading gaps added in the last cycle

    @property
    def is_closed(self) -> bool:
        """Whether the controller's own step set the inputs in the last cycle, and still does."""
        return self._law is _Law.CLOSED

    def succeeded_by(self, controller: Controller) -> "Steering":
        """Return the steering of another controller. The time without feedback runs on."""
        successor = Steering(controller, self._plan)
        successor._law = _Law.STARTING if self._law is _Law.STARTING else _Law.OFF
        successor._failing_since = self._failing_since
        return successor

    def disengage(self) -> None:
        """Note that something else is setting the inputs."""
        self._law, self._failing_since, self._gaps, self._offsets = _Law.OFF, None, {}, {}

    def watch(self, cycle: Cycle) -> Mapping[str, float]:
        """Return the controller's signals while it is not in charge."""
        fallback = self._open_loop(cycle)
        return fallback.signals if fallback else {}

    def steer(self, cycle: Cycle, moment: float, outcome: object = None) -> Steer:
        """An optimiser is given the `outcome` of its solve."""
        missing = [name for name in self.controller.needs if name not in cycle.values]
        if missing:
            return self._fall_back(cycle, moment, f"there is no good value of {', '.join(missing)}")
        before = self.controller.state()
        try:
            decision = self._step(cycle, outcome)
        except Exception as error:  # a controller may be anyone's code
            self.controller.restore(before)
            return self._fall_back(cycle, moment, f"the controller failed ({explain(error)})")
        self._failing_since = None
        return Steer(self._hand_over(_Law.CLOSED, decision, cycle, moment), decision.signals, decision.problem)

    def _step(self, cycle: Cycle, outcome: object) -> Decision:
        if self._law not in (_Law.CLOSED, _Law.STARTING):
            self.controller.engage(cycle)
        else:
            cycle = self.without_offsets(cycle)
        if isinstance(self.controller, Optimiser):
            return self._checked(self.controller.conclude(cycle, outcome))
        return self._checked(self.controller.step(cycle))

    def without_offsets(self, cycle: Cycle) -> Cycle:
        """Hide the handover from the law, which would take it for a disturbance."""
        if not self._offsets:
            return cycle
        applied = {name: value - self._offsets.get(name, 0.0) for name, value in cycle.applied.items()}
        return cycle._replace(applied=applied)

    def _checked(self, decision: Decision) -> Decision:
        if not all(math.isfinite(decision.inputs[name]) for name in self.controller.inputs):
            raise ArithmeticError("its answer is not a finite number")
        return decision

    def _open_loop(self, cycle: Cycle) -> Decision | None:
        try:
            return self._checked(self.controller.open_loop(cycle))
        except Exception:
            return None

    def _fall_back(self, cycle: Cycle, moment: float, cause: str) -> Steer:
        if self._failing_since is None:
            self._failing_since = moment
        decision = self._open_loop(self.without_offsets(cycle) if self._law is _Law.OPEN else cycle)
        moved = " and ".join(self.controller.inputs)
        if decision is None or moment - self._failing_since >= self._plan.open_loop_for:
            self._law, self._gaps, self._offsets = _Law.SAFE, {}, {}
            return Steer(None, decision.signals if decision else {}, f"{moved} went to its safe value: {cause}")
        inputs = self._hand_over(_Law.OPEN, decision, cycle, moment)
        return Steer(inputs, decision.signals, f"{moved} is running without feedback: {cause}")

    def _hand_over(self, law: _Law, decision: Decision, cycle: Cycle, moment: float) -> dict[str, float]:
        inputs = {name: decision.inputs[name] for name in self.controller.inputs}
        if self._law is not _Law.STARTING and (self._law, self._own_law) != (law, decision.law):
            self._gaps = {name: cycle.applied[name] - value for name, value in inputs.items()}
            self._gaps_at = moment
        self._law, self._own_law = law, decision.law
        if moment - self._gaps_at >= self._plan.handover:
            self._gaps = {}
        self._offsets = {
            name: gap * (1 - (moment - self._gaps_at) / self._plan.handover) for name, gap in self._gaps.items()
        }
        return {name: value + self._offsets.get(name, 0.0) for name, value in inputs.items()}
