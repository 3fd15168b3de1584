"""The safety gate: the only way to an output."""

import math
from collections.abc import Iterable, Mapping, Sequence

from controller_service.historian.records import Sample
from controller_service.loop_spec import Limits
from controller_service.runtime.alarms import Alarms
from controller_service.runtime.clock import Clock
from controller_service.runtime.failures import Refused
from controller_service.runtime.writer import Output, Writer
from controller_service.settings.plan import Actuation
from drivers.contract import Quality
from process_models.delivery import Delivery

OPERATOR = "the operator"


class SafetyGate:
    """An input obeys its one owner, within its limits and rate limit. An input with no owner is safe, and stays so.

    The outputs of a delivery move together: while any of its inputs is safe, all of its outputs are.
    """

    def __init__(self, actuation: Actuation, writers: Sequence[Writer], alarms: Alarms, clock: Clock) -> None:
        self.outputs = {output.name: output for writer in writers for output in writer.outputs}
        self.owners: Mapping[str, str] = {}
        self.applied: dict[str, float] = {}  # the inputs, from the outputs that the devices have confirmed
        self._plan = actuation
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
        for writer in writers:
            writer.on_result = self._take_result

    def assign(self, owners: Mapping[str, str]) -> None:
        """Hand over the inputs as they stand. Those left without an owner go to their safe values."""
        self.owners = dict(owners)
        self.make_safe(name for name in self._plan.inputs if name not in owners)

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
        self._move(inputs)

    def make_safe(self, inputs: Iterable[str]) -> None:
        """Write the safe values at once, whatever the rate limits."""
        for name in inputs:
            self._targets.pop(name, None)
            delivery = self._delivery_of[name]
            self._commanded |= {each: self._safe[each] for each in delivery.inputs}
            for output in (self.outputs[each] for each in delivery.outputs):
                self._writer_of[output.name].set(output, output.plan.safe, urgent=True)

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
            samples[name] = _sample(self._commanded[name], self.applied[name], any(each.problem for each in outputs))
        return samples

    def _move(self, inputs: Iterable[str]) -> None:
        for delivery in {id(self._delivery_of[name]): self._delivery_of[name] for name in inputs}.values():
            if all(name in self._targets for name in delivery.inputs):
                self._deliver(delivery)

    def _deliver(self, delivery: Delivery) -> None:
        now = self._clock.now()
        for name in delivery.inputs:
            plan, value = self._plan.inputs[name], self._targets[name]
            if math.isfinite(plan.max_rate):
                reach, last = plan.max_rate * (now - self._moved_at[name]), self._commanded[name]
                value = plan.limits.clip(Limits(last - reach, last + reach).clip(value))
            self._commanded[name], self._moved_at[name] = value, now
        for name, value in delivery.to_outputs(self._commanded).items():
            self._writer_of[name].set(self.outputs[name], value)

    def _take_result(self, output: Output) -> None:
        self.integrals()
        delivery = self._delivery_of[output.name]
        self.applied |= delivery.to_inputs({name: self.outputs[name].confirmed for name in delivery.outputs})
        problem = output.problem and f"{output.name} cannot be set on {output.plan.device}: {output.problem}"
        self._alarms.report(f"output.{output.name}", problem)


def _sample(commanded: float, confirmed: float, failing: bool) -> Sample:
    return Sample(confirmed, Quality.STALE) if failing else Sample(commanded)
