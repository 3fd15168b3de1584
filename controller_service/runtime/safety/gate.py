"""The safety gate: the only way to an output."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from controller_service.core.failures import Refused
from controller_service.core.key_errors import look_up
from controller_service.core.modes import OPERATOR, Owner
from controller_service.historian.records import Sample
from controller_service.loop_spec import Limits
from controller_service.runtime.alarms.states import Alarms
from controller_service.runtime.io.writer import Output, Writer
from controller_service.runtime.safety.pump_test import PumpTest
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.sections.actuation.plan import Actuation
from drivers.contract import Quality
from process_models.equipment.conduct import Level, Situation, Trip
from process_models.equipment.delivery import Delivery, DeliveryError, checked

_REMEMBERED = "oxygen_with_air"  # the checkpoint's key


class SafetyGate:
    """An input obeys its one owner, within its limits and rate limit. An input with no owner is safe, and stays so.

    The outputs of a delivery move together: while any of its inputs is safe, all of its outputs are.
    Interlocks have the last word, over every owner and over the safe values.
    An input that an interlock overrides is "held". A pump test runs a single pump while no input has an owner.
    The safe state of a kept output is NaN, which stands for "not written".
    """

    def __init__(
        self, actuation: Actuation, writers: Sequence[Writer], alarms: Alarms, clock: Clock, flows: Collection[str]
    ) -> None:
        self.on_result: Callable[[Output], None] = lambda output: None
        self.outputs = {output.name: output for writer in writers for output in writer.outputs}
        self.owners: Mapping[str, Owner] = {}
        # The inputs, from the outputs that the devices have confirmed. Only `samples` tells whether they are known.
        self.applied = {name: each.initial if each.is_kept else each.safe for name, each in actuation.inputs.items()}
        self.highest = {name: output.span.high for name, output in self.outputs.items()}
        self.pump_tests: dict[str, PumpTest] = {}  # the latest of each output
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
        self._commanded = {name: each.safe for name, each in actuation.inputs.items()}
        self._situation = Situation(self.outputs)
        self._undeliverable: dict[str, str] = {}  # by a delivery's first input: why its targets gave no outputs
        self._unknown: dict[str, str] = {}  # likewise: why its confirmed outputs gave no inputs
        self._asked = {name: output.plan.safe for name, output in self.outputs.items()}  # before the interlocks
        self._held: set[str] = set()  # inputs that an interlock has
        self._resting: set[str] = set()  # inputs that stay where an interlock put them until their next request
        for writer in writers:
            writer.on_result = self._take_result
        self._review()

    def assign(self, owners: Mapping[str, Owner], *, halted: bool = False) -> None:
        """Hand over the inputs as they stand. Those left without an owner go to their safe values.

        `halted` says that a person asked for that. A harvest then no longer keeps up with a feed that is silent.
        """
        self.owners, self._situation.halted = dict(owners), halted
        self._resting -= {name for name, owner in owners.items() if owner == OPERATOR}
        for test in self.pump_tests.values():
            test.end("it was stopped early")
        self.make_safe(name for name in self._plan.inputs if name not in owners)
        for output in self.outputs.values():
            if not owners:
                output.displaced = math.nan
            if owners and output.diverted and output.problem:  # its tube must be back in the vessel now
                output.diverted = False
                self._take_result(output)
        self._review()

    def request(self, owner: Owner, inputs: Mapping[str, float]) -> None:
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
            for other in self.companions(name):  # a delivery needs all of its inputs; a kept one stays where it is
                plan = self._plan.inputs[other]
                if not plan.is_preset and other not in self._targets and self.owners.get(other) == OPERATOR:
                    self._targets[other] = plan.limits.clip(self.applied[other])
        self._move(inputs)

    def make_safe(self, inputs: Iterable[str]) -> None:
        """Write the safe values at once, whatever the rate limits. A kept output is no longer written."""
        for name in inputs:
            self._targets.pop(name, None)
            delivery = self._delivery_of[name]
            self._resting.difference_update(delivery.inputs)
            self._note_fault(self._undeliverable, delivery, "")
            self._ask_safe(delivery)
            self._send(delivery, urgent=True)

    def trip(self, trips: Sequence[Trip], level: Level | None = None) -> None:
        """Stop these outputs at once, and let go of all others."""
        if (trips, level) == (self._situation.trips, self._situation.level):
            return
        self._situation.trips, self._situation.level = trips, level
        for name, test in self.pump_tests.items():
            if self._bars_pump_test(name):
                test.end("an interlock stopped it; see the alarms")
        self._review()

    def state(self) -> dict[str, Any]:
        """Return, as JSON, what the devices are known to do. A kept output is read anew after a restart."""
        outputs = {name: each.state() for name, each in self.outputs.items() if not each.is_kept}
        return {"outputs": outputs, _REMEMBERED: dict(self._situation.remembered)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take a device that has not answered yet to go on as it did before the restart."""
        self._situation.remembered = {**state.get(_REMEMBERED, {}), **self._situation.remembered}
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

    def start_pump_test(self, test: PumpTest) -> None:
        """Run one pump, at once and whatever the rate limits. Any `assign` ends it. Raises Refused."""
        output, name = test.output, test.output.name
        self.require_no_pump_test()
        if output.is_kept:
            raise Refused(f'{name} has safe = "keep", so nothing would stop it after a test')
        if self.owners:
            raise Refused("a pump test needs all outputs at their safe values")
        if not 0 < test.value <= self.highest[name] * (1 + 1e-9):
            raise Refused(f"{name} must be above 0 and at most {self.highest[name]:g} {output.plan.unit}")
        if self._bars_pump_test(name):
            raise Refused(f"an interlock keeps {name} stopped; see the alarms")
        if output.problem:
            raise Refused(f"{name} cannot be set on {output.plan.device}: {output.problem}")
        self.pump_tests[name], output.diverted = test, True
        test.begin(lambda: self._send(self._delivery_of[name], urgent=True))
        self._writer_of[name].set(output, test.value)

    def require_no_pump_test(self) -> None:
        for name, test in self.pump_tests.items():
            if test.running:
                raise Refused(f"a pump test of {name} is under way; wait for its end, or stop it")

    @property
    def halted(self) -> bool:
        """Whether the outputs are at their safe values because a person asked for that."""
        return self._situation.halted

    def stop_in_words(self) -> str:
        if kept := self._plan.kept:
            names = " and ".join(kept)
            return f'Stop: left {names} unchanged (safe = "keep"); all other outputs are sent their safe values'
        return "Stop: all outputs are sent their safe values"

    def is_held(self, name: str) -> bool:
        """Return whether an interlock overrides this input."""
        return name in self._held

    def makes_room(self, name: str) -> bool:
        """Return whether a held input still moves its harvest."""
        return self._delivery_of[name].makes_room(self._situation)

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

    def waits_for(self, name: str) -> list[str]:
        """Return the companions that keep an input from being delivered as asked, since they are safe."""
        return [] if self.is_safe(name) else [each for each in self.companions(name) if self.is_safe(each)]

    def advance(self) -> None:
        """Bring rate-limited inputs closer to their targets. Call it every scan."""
        self._move([name for name, target in self._targets.items() if target != self._commanded[name]])
        self._moved_at = dict.fromkeys(self._moved_at, self._clock.now())  # standing still earns no larger step

    def integrals(self) -> Mapping[str, float]:
        """Return each applied input integrated over seconds, from which any mean follows."""
        now = self._clock.now()
        elapsed, self._integrated_at = now - self._integrated_at, now
        self._integrals = {name: total + elapsed * self.applied[name] for name, total in self._integrals.items()}
        return self._integrals

    def samples(self, inputs: Iterable[str]) -> dict[str, Sample]:
        """Return these inputs and their outputs. Where a device does not answer, what it last confirmed is stale.

        An output that is not written shows what its device is set to, and has no value until that has been read.
        """
        samples = {}
        for name in inputs:
            delivery = self._delivery_of[name]
            outputs = [self.outputs[each] for each in delivery.outputs]
            for each in outputs:
                samples[each.name] = _sample(each.confirmed if each.is_left else each.wanted, each.confirmed, [each])
            applied = math.nan if any(math.isnan(each.confirmed) for each in outputs) else self.applied[name]
            value = self._commanded[name]
            is_diverted = name not in self.outputs and any(each.diverted for each in outputs)
            if any(each.is_left for each in outputs):
                value = applied
            elif not is_diverted and any(each.wanted != self._asked[each.name] for each in outputs):
                value = _inputs_of(delivery, {each.name: each.wanted for each in outputs}).get(name, math.nan)
            samples[name] = _sample(math.nan if self._unknown.get(_key(delivery)) else value, applied, outputs)
        return samples

    def _review(self) -> None:
        for delivery in self._plan.deliveries:
            self._send(delivery)

    def _bars_pump_test(self, name: str) -> bool:
        return any(not trip.spares_pump_tests for trip in self._situation.trips_of([name]))

    def _move(self, inputs: Iterable[str]) -> None:
        for delivery in {id(self._delivery_of[name]): self._delivery_of[name] for name in inputs}.values():
            if self._may_move(delivery):
                self._step(delivery)
                self._send(delivery)

    def _may_move(self, delivery: Delivery) -> bool:
        return all(name in self._targets and name not in self._resting for name in delivery.inputs)

    def _step(self, delivery: Delivery) -> None:
        now, outputs = self._clock.now(), [self.outputs[name] for name in delivery.outputs]
        is_adrift = any(each.problem or each.is_left for each in outputs)
        is_known = not any(math.isnan(each.confirmed) for each in outputs)
        for name in delivery.inputs:
            plan, value = self._plan.inputs[name], self._targets[name]
            if math.isfinite(plan.max_rate) and is_known:
                reach = plan.max_rate * (now - self._moved_at[name])
                last = self.applied[name] if is_adrift else self._commanded[name]  # or it would jump on its return
                value = plan.limits.clip(Limits(last - reach, last + reach).clip(value))
            self._commanded[name], self._moved_at[name] = value, now
        try:
            if self._undeliverable.get(_key(delivery)):  # or it would ramp up to the same fault again and again
                self._outputs_for(delivery, self._targets)
            self._asked |= self._outputs_for(delivery, self._commanded)
        except DeliveryError as error:
            self._ask_safe(delivery)
            self._note_fault(self._undeliverable, delivery, f"went to its safe state: {error}")
        else:
            self._note_fault(self._undeliverable, delivery, "")

    def _outputs_for(self, delivery: Delivery, inputs: Mapping[str, float]) -> dict[str, float]:
        """Raises DeliveryError, also for outputs of which the delivery could not tell what they deliver."""
        spans = {name: self.outputs[name].span for name in delivery.outputs}
        outputs = checked(delivery.to_outputs, {name: inputs[name] for name in delivery.inputs}, spans, within=spans)
        checked(delivery.to_inputs, outputs, delivery.inputs)
        return outputs

    def _ask_safe(self, delivery: Delivery) -> None:
        self._commanded |= {name: self._plan.inputs[name].safe for name in delivery.inputs}
        self._asked |= {name: self.outputs[name].safe for name in delivery.outputs}

    def _note_fault(self, faults: dict[str, str], delivery: Delivery, what: str) -> None:
        if (what or faults) and faults.get(key := _key(delivery), "") != what:
            faults[key] = what
            what = self._undeliverable.get(key) or self._unknown.get(key, "")
            self._alarms.report(f"output.{key}", what and f"{' and '.join(delivery.inputs)} {what}")

    def _send(self, delivery: Delivery, *, urgent: bool = False) -> None:
        result = delivery.conduct({name: self._asked[name] for name in delivery.outputs}, self._situation)
        if result.held:
            self._held.update(delivery.inputs)
        elif not self._held.isdisjoint(delivery.inputs):
            self._release(delivery)
            self._send(delivery, urgent=urgent)
            return
        for name, value in result.outputs.items():
            if name in self.pump_tests and self.pump_tests[name].wanted:
                continue
            output = self.outputs[name]
            is_stopped = value not in (self._asked[name], output.wanted) and value in (0, output.plan.safe)
            self._writer_of[name].set(output, value, urgent=urgent or is_stopped)
        self._alarms.report(f"interlock.{_key(delivery)}", result.problem, result.stage)

    def _release(self, delivery: Delivery) -> None:
        """A rate limit, and a loop's handover, count from where the interlock had put the inputs."""
        self._held.difference_update(delivery.inputs)
        if all(name in self._targets for name in delivery.inputs):
            rest = {name: self.outputs[name].rest for name in delivery.outputs}
            self._asked |= rest
            self._commanded |= _inputs_of(delivery, rest)
            self._moved_at |= dict.fromkeys(delivery.inputs, self._clock.now())
            if self._may_move(delivery):
                self._step(delivery)

    def _take_result(self, output: Output) -> None:
        self.integrals()
        delivery = self._delivery_of[output.name]
        self._take_confirmed(delivery)
        self._alarms.report(f"output.{output.name}", _failure_in_words(output))
        if test := self.pump_tests.get(output.name):
            test.take_result()
        if not (output.problem or (test and test.running)):
            output.diverted = False
        self.on_result(output)
        is_displaced = not (math.isnan(output.displaced) or math.isnan(self._asked[output.name]))
        if is_displaced and all(self.outputs[name].is_kept for name in delivery.outputs):
            self.make_safe(delivery.inputs)  # the device's own value stands until the next request
        self._send(delivery)

    def _take_confirmed(self, delivery: Delivery) -> None:
        confirmed = {name: self.outputs[name].confirmed for name in delivery.outputs}
        try:
            if not any(map(math.isnan, confirmed.values())):
                self.applied |= checked(delivery.to_inputs, confirmed, delivery.inputs)
        except DeliveryError as error:
            self._note_fault(self._unknown, delivery, f"is not known: {error}")
        else:
            self._note_fault(self._unknown, delivery, "")


def _key(delivery: Delivery) -> str:
    """Return the input after which its alarms are named."""
    return next(iter(delivery.inputs))


def _inputs_of(delivery: Delivery, outputs: Mapping[str, float]) -> dict[str, float]:
    """Return nothing if the delivery cannot tell."""
    try:
        return checked(delivery.to_inputs, outputs, delivery.inputs)
    except DeliveryError:
        return {}


def _failure_in_words(output: Output) -> str:
    if not math.isnan(output.displaced):
        change = f"from {output.displaced:.4g} to {output.confirmed:.4g} {output.unit}".rstrip()
        return f"{output.name} was changed on {output.plan.device} itself, {change}. It stays so until it is set again"
    if not output.problem:
        return ""
    problem = f"{output.name} cannot be set on {output.plan.device}: {output.problem}"
    if math.isnan(output.confirmed) or (output.confirmed == output.safe and not output.has_confirmed):
        return problem
    return f"{problem.rstrip('.')}. It last confirmed {output.confirmed:.4g} {output.plan.unit}".rstrip()


def _sample(value: float, confirmed: float, outputs: Iterable[Output]) -> Sample:
    if math.isnan(value) or any(each.is_in_doubt for each in outputs):
        return Sample(confirmed, Quality.BAD if math.isnan(confirmed) else Quality.STALE)
    return Sample(value)
