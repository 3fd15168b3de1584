"""Runs a controller, falls back when it cannot run, and changes between the two without a bump."""

import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from controller_service.control.controller import Controller, Cycle, Decision, Optimiser
from controller_service.core.failures import explain
from controller_service.runtime.loops.isolation import Isolated, as_message
from controller_service.runtime.timing.solver_thread import caught
from controller_service.settings.sections.loops.plan import LoopPlan


class _Law(Enum):
    STARTING = auto()  # a run's first cycle, which has nothing to take over from
    OFF = auto()
    CLOSED = auto()
    OPEN = auto()
    SAFE = auto()


class Advice(NamedTuple):
    """All that a controller has to say in one cycle."""

    decision: Decision | None  # its step's, or else its open loop's
    cause: str  # why it could not step, if it could not
    findings: Mapping[str, str] | None  # None if it did not answer


class Steer(NamedTuple):
    inputs: Mapping[str, float]  # those that are left out go to their safe values
    problem: str = ""
    stage: str = ""  # of the problem


class BlindTime:
    """The seconds for which a loop has run without feedback. Only as long a time with feedback makes up for them."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._since: float | None = None  # the last cycle, if it left the loop running blind

    def count(self, moment: float, *, running: bool) -> None:
        """Add the time since the last cycle. `running` is whether the loop goes on blind."""
        if self._since is not None:
            self.seconds += max(moment - self._since, 0.0)
        self._since = moment if running else None

    def state(self, moment: float, utc: float) -> dict[str, Any]:
        running = self._since is not None
        extra = 0.0 if self._since is None else max(moment - self._since, 0.0)
        return {"seconds": self.seconds + extra, "running_at": utc if running else None}

    def restore(self, state: Mapping[str, Any], utc: float) -> None:
        """The pumps ran on while the service was away."""
        running_at = state.get("running_at")
        self.seconds = state.get("seconds", 0.0) + (0.0 if running_at is None else max(utc - running_at, 0.0))
        self._since = None


class BumplessTransfer:
    """When the law changes, the gap between the applied input and the new law's fades out over the handover time."""

    def __init__(self, loop: str, controller: Controller, plan: LoopPlan) -> None:
        self.controller = controller
        self.isolated = Isolated(controller, loop)
        self.handovers = 0  # so that advice can be told to be out of date
        self._loop, self._plan = loop, plan
        self.reset()

    def reset(self) -> None:
        self.isolated.restore(None)
        self.isolated.forget_findings()
        self.blind = BlindTime()
        self.handovers += 1
        is_kept = any(each.is_kept for each in self._plan.inputs.values())  # then its device has a value to take over
        self._law = _Law.OFF if is_kept else _Law.STARTING
        self._own_law = ""  # as the controller names it
        self._gaps: dict[str, float] = {}
        self._gaps_at = 0.0
        self.offsets: dict[str, float] = {}  # what the fading gaps added in the last cycle

    @property
    def is_closed(self) -> bool:
        """Whether the controller's own step set the inputs in the last cycle, and still does."""
        return self._law is _Law.CLOSED

    @property
    def has_fallen_back(self) -> bool:
        """Whether the last cycle left the inputs without feedback, or safe."""
        return self._law in (_Law.OPEN, _Law.SAFE)

    def succeeded_by(self, controller: Controller) -> "BumplessTransfer":
        """Return the transfer of another controller. The time without feedback runs on."""
        successor = BumplessTransfer(self._loop, controller, self._plan)
        successor._law = _Law.STARTING if self._law is _Law.STARTING else _Law.OFF
        successor.blind = self.blind
        return successor

    def go_on_from(self, offsets: Mapping[str, float], moment: float) -> None:
        """Take up a handover that a restart has cut off."""
        self._gaps, self._gaps_at = dict(offsets), moment

    def disengage(self, moment: float) -> None:
        """Note that something else is setting the inputs."""
        self.blind.count(moment, running=False)
        self.handovers += 1
        self._law, self._gaps, self.offsets = _Law.OFF, {}, {}

    async def consult(self, cycle: Cycle, outcome: object, *, steers: bool, is_automatic: bool) -> Advice:
        """An optimiser is given the `outcome` of its solve. `is_automatic` is whether it has all of its inputs."""
        advice = await self.isolated.call(partial(self._advise, cycle, outcome, self._law, steers, is_automatic))
        if isinstance(advice, Exception):
            held = Decision({name: cycle.applied[name] for name in self.controller.inputs})
            return Advice(held, f"the controller failed ({explain(advice)})", None)
        return advice

    def steer(self, advice: Advice, cycle: Cycle, moment: float) -> Steer:
        decision = advice.decision
        if advice.cause or decision is None:
            return self._fall_back(advice, cycle, moment)
        if self._law is _Law.CLOSED:
            self.blind.seconds = max(min(self.blind.seconds, self._plan.open_loop_for) - 3600 * cycle.elapsed_h, 0.0)
        else:
            self.blind.count(moment, running=False)
        return Steer(self._hand_over(_Law.CLOSED, decision, cycle, moment), decision.problem, decision.law)

    def without_offsets(self, cycle: Cycle) -> Cycle:
        """Hide the handover from the law, which would take it for a disturbance."""
        if not (offsets := self.offsets):
            return cycle
        return cycle._replace(applied={name: value - offsets.get(name, 0.0) for name, value in cycle.applied.items()})

    def _advise(self, cycle: Cycle, outcome: object, law: _Law, steers: bool, is_automatic: bool) -> Advice:
        """This may run in a thread, so it changes nothing but the controller."""
        controller, isolated = self.controller, self.isolated
        missing = [name for name in controller.needs if name not in cycle.values]
        decision, cause = None, f"there is no good value of {', '.join(missing)}" if missing else ""
        if steers and not missing:
            before = caught(controller.state)
            stepped = caught(partial(self._step, cycle, outcome, law))
            if isinstance(stepped, Decision):
                decision = stepped
            elif isinstance(stepped, Exception):
                cause = f"the controller failed ({explain(stepped)})"
                if isinstance(before, Mapping):
                    controller.restore(before)
        if decision is None:
            seen = self.without_offsets(cycle) if law is _Law.OPEN else cycle
            decision = isolated.optional("open_loop", lambda: self._checked(controller.open_loop(seen)))
        elif isolated.faults:
            isolated.faults.pop("open_loop", None)
        findings = isolated.diagnose(partial(controller.diagnose, cycle, is_automatic), watching=not missing)
        return Advice(decision, cause, findings)

    def _step(self, cycle: Cycle, outcome: object, law: _Law) -> Decision:
        if law not in (_Law.CLOSED, _Law.STARTING):
            self.controller.engage(cycle)
        else:
            cycle = self.without_offsets(cycle)
        if isinstance(self.controller, Optimiser):
            return self._checked(self.controller.conclude(cycle, outcome))
        return self._checked(self.controller.step(cycle))

    def _checked(self, decision: Decision) -> Decision:
        if not isinstance(decision, Decision):
            raise TypeError(f"it must return a Decision, not {type(decision).__name__}")
        if lacking := [name for name in self.controller.inputs if name not in decision.inputs]:
            raise ValueError(f"its Decision has no value for {lacking[0]}")
        if not all(math.isfinite(decision.inputs[name]) for name in self.controller.inputs):
            raise ArithmeticError("its answer is not a finite number")
        if not self.isolated.is_plug_in:
            return decision
        inputs = {name: float(decision.inputs[name]) for name in self.controller.inputs}
        signals = {name: float(decision.signals[name]) for name in self.controller.signals if name in decision.signals}
        return Decision(inputs, signals, as_message(decision.problem), as_message(decision.law))

    def _fall_back(self, advice: Advice, cycle: Cycle, moment: float) -> Steer:
        self.blind.count(moment, running=False)
        moved, decision = self.controller.inputs, advice.decision
        kept = [name for name in moved if name not in self._plan.dosing]
        if decision is None or not kept or self.blind.seconds >= self._plan.open_loop_for:
            self._law, self._gaps, self.offsets = _Law.SAFE, {}, {}
            return Steer({}, f"{self._made_safe(moved)}: {advice.cause}", "safe")
        self.blind.count(moment, running=True)
        inputs = self._hand_over(_Law.OPEN, decision, cycle, moment)
        problem = f"{' and '.join(kept)} is running without feedback"
        if cut := [name for name in moved if name not in kept]:
            problem += f", and {self._made_safe(cut)}"
        return Steer({name: inputs[name] for name in kept}, f"{problem}: {advice.cause}", "open loop")

    def _made_safe(self, names: Sequence[str]) -> str:
        left = [name for name in names if self._plan.inputs[name].is_kept]
        groups = {"went to its safe value": [name for name in names if name not in left], "is left as it is": left}
        return ", and ".join(f"{' and '.join(group)} {fate}" for fate, group in groups.items() if group)

    def _hand_over(self, law: _Law, decision: Decision, cycle: Cycle, moment: float) -> dict[str, float]:
        inputs = {name: each.limits.clip(decision.inputs[name]) for name, each in self._plan.inputs.items()}
        if self._law is not _Law.STARTING and (self._law, self._own_law) != (law, decision.law):
            self._gaps = {name: cycle.applied[name] - value for name, value in inputs.items()}
            self._gaps_at = moment
        self._law, self._own_law = law, decision.law
        if moment - self._gaps_at >= self._plan.handover:
            self._gaps = {}
        self.offsets = {
            name: gap * (1 - (moment - self._gaps_at) / self._plan.handover) for name, gap in self._gaps.items()
        }
        return {name: value + self.offsets.get(name, 0.0) for name, value in inputs.items()}
