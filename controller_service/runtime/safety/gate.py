"""The safety gate: the only way to an output."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from controller_service.core.failures import Refused
from controller_service.core.key_errors import look_up
from controller_service.historian.records import Sample
from controller_service.loop_spec import Limits
from controller_service.runtime.alarms.states import Alarms
from controller_service.runtime.io.writer import Output, Writer
from controller_service.runtime.safety.interlocks import Hold, Interlocks, Level
from controller_service.runtime.safety.pump_test import PumpTrial
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.sections.actuation.plan import Actuation
from controller_service.settings.sections.safeguards.planning import highest_outputs
from drivers.contract import Quality
from process_models.equipment.delivery import Delivery

OPERATOR = "the operator"


class SafetyGate:
    """An input obeys its one owner, within its limits and rate limit. An input with no owner is safe, and stays so.

    The outputs of a delivery move together: while any of its inputs is safe, all of its outputs are.
    Interlocks have the last word, over every owner and over the safe values.
    A trial runs a single pump while no input has an owner.
    """

    def __init__(
        self, actuation: Actuation, writers: Sequence[Writer], alarms: Alarms, clock: Clock, flows: Collection[str]
    ) -> None:
        self.on_result: Callable[[Output], None] = lambda output: None
        self.outputs = {output.name: output for writer in writers for output in writer.outputs}
        self.owners: Mapping[str, str] = {}
        self.applied: dict[str, float] = {}  # the inputs, from the outputs that the devices have confirmed
        self.highest = highest_outputs(actuation)
        self.trials: dict[str, PumpTrial] = {}  # the latest of each output
        self._plan = actuation
        self._flows = flows
        self._alarms = alarms
        self._clock = clock
        self._writer_of = {output.name: writer for writer in writers for output in writer.outputs}
        self._delivery_of = {name: each for each in actuation.deliveries for name in (*each.inputs, *each.outputs)}
        self._targets: dict[str, float] = {}  # of the inputs that are not safe
        self._moved_at = dict.fromkeys(actuation.inputs, clock.now())
        self._integrals = dict.fromkeys(actuation.inputs, 0.0)
        self._integrated_at = clock.now()
        for delivery in actuation.deliveries:
            self.applied |= delivery.to_inputs({name: self.outputs[name].confirmed for name in delivery.outputs})
        self._safe = dict(self.applied)
        self._commanded = dict(self.applied)
        self._interlocks = Interlocks(self.outputs, flows, self.highest)
        self._asked = {name: output.plan.safe for name, output in self.outputs.items()}  # before the interlocks
        self._held: set[str] = set()  # inputs that an interlock has
        self._resting: set[str] = set()  # inputs that stay where an interlock put them until their next request
        for writer in writers:
            writer.on_result = self._take_result
        self._review()

    def assign(self, owners: Mapping[str, str], *, halted: bool = False) -> None:
        """Hand over the inputs as they stand. Those left without an owner go to their safe values.

        `halted` says that a person asked for that. A harvest then no longer keeps up with a feed that is silent.
        """
        self.owners, self._interlocks.halted = dict(owners), halted
        self._resting -= {name for name, owner in owners.items() if owner == OPERATOR}
        for trial in self.trials.values():
            trial.end("it was stopped early")
        self.make_safe(name for name in self._plan.inputs if name not in owners)
        for output in self.outputs.values():
            if owners and output.into_cup and output.problem:  # its tube must be back in the vessel now
                output.into_cup = False
                self._take_result(output)
        self._review()

    def request(self, owner: str, inputs: Mapping[str, float]) -> None:
        """Move inputs, as far and as fast as their limits allow. Raises Refused, and then moves none."""
        for name, value in inputs.items():
            if self.owners.get(name) != owner:
                holder = self.owners.get(name)
                raise Refused(f"{name} is set by {holder}" if holder else f"{name} is held at its safe value")
            if not math.isfinite(value):
                raise Refused(f"{name} cannot be set to {value}")
        for name, value in inputs.items():
            self._targets[name] = self._plan.inputs[name].limits.clip(value)
            self._resting.discard(name)
        self._move(inputs)

    def make_safe(self, inputs: Iterable[str]) -> None:
        """Write the safe values at once, whatever the rate limits."""
        for name in inputs:
            self._targets.pop(name, None)
            delivery = self._delivery_of[name]
            self._commanded |= {each: self._safe[each] for each in delivery.inputs}
            self._resting.difference_update(delivery.inputs)
            self._asked |= {each: self.outputs[each].plan.safe for each in delivery.outputs}
            self._send(delivery, urgent=True)

    def hold(self, holds: Sequence[Hold], level: Level | None = None) -> None:
        """Stop these outputs at once, and let go of all others."""
        if (holds, level) == (self._interlocks.holds, self._interlocks.level):
            return
        self._interlocks.holds, self._interlocks.level = holds, level
        for name, trial in self.trials.items():
            if self._bars_trial(name):
                trial.end("an interlock stopped it; see the alarms")
        self._review()

    def state(self) -> dict[str, Any]:
        """Return, as JSON, what the devices are known to do."""
        return {"outputs": {name: each.state() for name, each in self.outputs.items()}, **self._interlocks.state()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take a device that has not answered yet to go on as it did before the restart."""
        self._interlocks.restore(state)
        for name, saved in state["outputs"].items():
            if name in self.outputs:
                self.outputs[name].restore(saved)
        for output in self.outputs.values():
            if output.problem:
                self._take_result(output)

    def forget(self) -> None:
        """Note that nothing is known of what a flow did before the restart, unless it has confirmed since."""
        for name in self._flows:
            if not (output := self.outputs[name]).has_confirmed:
                output.may_have(self.highest[name])
                self._take_result(output)

    def note_switched_off(self, name: str) -> None:
        """Take a person's word that a pump which does not answer stands still. Raises ValueError."""
        output = look_up(name, self.outputs, "output")
        if not output.may_be_running:
            raise Refused(f"{name} is not taken to be running unconfirmed, so there is nothing to record")
        output.confirmed, output.possible = 0.0, Limits(0.0, 0.0)
        self._take_result(output)

    def start_trial(self, trial: PumpTrial) -> None:
        """Run one pump, at once and whatever the rate limits. Any `assign` ends it. Raises Refused."""
        output, name = trial.output, trial.output.name
        self.require_no_trial()
        if self.owners:
            raise Refused("a trial needs all outputs at their safe values")
        if not 0 < trial.value <= self.highest[name] * (1 + 1e-9):
            raise Refused(f"{name} must be above 0 and at most {self.highest[name]:g} {output.plan.unit}")
        if self._bars_trial(name):
            raise Refused(f"an interlock keeps {name} stopped; see the alarms")
        if output.problem:
            raise Refused(f"{name} cannot be set on {output.plan.device}: {output.problem}")
        self.trials[name], output.into_cup = trial, True
        trial.begin(lambda: self._send(self._delivery_of[name], urgent=True))
        self._writer_of[name].set(output, trial.value)

    def require_no_trial(self) -> None:
        for name, trial in self.trials.items():
            if trial.running:
                raise Refused(f"a trial of {name} is under way; wait for its end, or stop it")

    @property
    def halted(self) -> bool:
        """Whether the outputs are at their safe values because a person asked for that."""
        return self._interlocks.halted

    def is_held(self, name: str) -> bool:
        """Return whether an interlock overrides this input."""
        return name in self._held

    def makes_room(self, name: str) -> bool:
        """Return whether a held input still moves its harvest."""
        return self._interlocks.lets_harvest_run(self._delivery_of[name])

    def resumes_at(self, name: str) -> float | None:
        """Return the value to which a held input of the operator's returns when its interlock lets go."""
        return self.target(name) if name in self._held and self.owners.get(name) == OPERATOR else None

    def target(self, name: str) -> float | None:
        """Return what was last asked for, before rate limits and interlocks. None stands for the safe value."""
        return self._targets.get(name)

    def rest_until_asked(self, inputs: Iterable[str]) -> None:
        """Keep held inputs from jumping back to an old request when their interlock lets go."""
        self._resting.update(inputs)

    def is_safe(self, name: str) -> bool:
        """Return whether nobody has asked for this input to leave its safe value."""
        return name not in self._targets

    def companions(self, name: str) -> Iterable[str]:
        """Return the inputs that are delivered together with this one, itself included."""
        return self._delivery_of[name].inputs

    def advance(self) -> None:
        """Bring rate-limited inputs closer to their targets. Call it every cycle."""
        self._move([name for name, target in self._targets.items() if target != self._commanded[name]])
        self._moved_at = dict.fromkeys(self._moved_at, self._clock.now())  # standing still earns no larger step

    def integrals(self) -> Mapping[str, float]:
        """Return each applied input integrated over seconds, from which any mean follows."""
        now = self._clock.now()
        elapsed, self._integrated_at = now - self._integrated_at, now
        self._integrals = {name: total + elapsed * self.applied[name] for name, total in self._integrals.items()}
        return self._integrals

    def samples(self, inputs: Iterable[str]) -> dict[str, Sample]:
        """Return these inputs and their outputs. Where a device does not answer, what it last confirmed is stale."""
        samples = {}
        for name in inputs:
            outputs = [self.outputs[each] for each in self._delivery_of[name].outputs]
            for output in outputs:
                samples[output.name] = _sample(output.wanted, output.confirmed, bool(output.problem))
            value = self._commanded[name]
            is_diverted = name not in self.outputs and any(each.into_cup for each in outputs)
            if not is_diverted and any(each.wanted != self._asked[each.name] for each in outputs):
                value = self._delivery_of[name].to_inputs({each.name: each.wanted for each in outputs})[name]
            samples[name] = _sample(value, self.applied[name], any(each.problem for each in outputs))
        return samples

    def _review(self) -> None:
        for delivery in self._plan.deliveries:
            self._send(delivery)

    def _bars_trial(self, name: str) -> bool:
        return any(name in hold.outputs and not hold.spares_trials for hold in self._interlocks.holds)

    def _move(self, inputs: Iterable[str]) -> None:
        for delivery in {id(self._delivery_of[name]): self._delivery_of[name] for name in inputs}.values():
            if self._may_move(delivery):
                self._step(delivery)
                self._send(delivery)

    def _may_move(self, delivery: Delivery) -> bool:
        return all(name in self._targets and name not in self._resting for name in delivery.inputs)

    def _step(self, delivery: Delivery) -> None:
        now, is_failing = self._clock.now(), any(self.outputs[name].problem for name in delivery.outputs)
        for name in delivery.inputs:
            plan, value = self._plan.inputs[name], self._targets[name]
            if math.isfinite(plan.max_rate):
                reach = plan.max_rate * (now - self._moved_at[name])
                last = self.applied[name] if is_failing else self._commanded[name]  # or it would jump on its return
                value = plan.limits.clip(Limits(last - reach, last + reach).clip(value))
            self._commanded[name], self._moved_at[name] = value, now
        self._asked |= delivery.to_outputs(self._commanded)

    def _send(self, delivery: Delivery, *, urgent: bool = False) -> None:
        verdict = self._interlocks.judge(delivery, {name: self._asked[name] for name in delivery.outputs})
        if verdict.held:
            self._held.update(delivery.inputs)
        elif not self._held.isdisjoint(delivery.inputs):
            self._release(delivery)
            self._send(delivery, urgent=urgent)
            return
        for name, value in verdict.outputs.items():
            if name in self.trials and self.trials[name].wanted:
                continue
            output = self.outputs[name]
            is_stopped = value not in (self._asked[name], output.wanted) and value in (0, output.plan.safe)
            self._writer_of[name].set(output, value, urgent=urgent or is_stopped)
        self._alarms.report(f"interlock.{next(iter(delivery.inputs))}", verdict.problem, verdict.stage)

    def _release(self, delivery: Delivery) -> None:
        """A rate limit, and a loop's handover, count from where the interlock had put the inputs."""
        self._held.difference_update(delivery.inputs)
        if all(name in self._targets for name in delivery.inputs):
            self._asked |= self._interlocks.at_rest(delivery)
            self._commanded |= delivery.to_inputs(self._asked)
            self._moved_at |= dict.fromkeys(delivery.inputs, self._clock.now())
            if self._may_move(delivery):
                self._step(delivery)

    def _take_result(self, output: Output) -> None:
        self.integrals()
        delivery = self._delivery_of[output.name]
        self.applied |= delivery.to_inputs({name: self.outputs[name].confirmed for name in delivery.outputs})
        self._alarms.report(f"output.{output.name}", _failure_in_words(output))
        if trial := self.trials.get(output.name):
            trial.take_result()
        if not (output.problem or (trial and trial.running)):
            output.into_cup = False
        self.on_result(output)
        self._send(delivery)


def _failure_in_words(output: Output) -> str:
    if not output.problem:
        return ""
    problem = f"{output.name} cannot be set on {output.plan.device}: {output.problem}"
    if output.confirmed == output.plan.safe and not output.has_confirmed:
        return problem
    return f"{problem.rstrip('.')}. It last confirmed {output.confirmed:.4g} {output.plan.unit}".rstrip()


def _sample(commanded: float, confirmed: float, failing: bool) -> Sample:
    return Sample(confirmed, Quality.STALE) if failing else Sample(commanded)
