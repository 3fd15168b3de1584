"""The alarm for an input that its controller keeps at a limit, to no avail."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from controller_service.control.controller import Controller, Cycle, Decision
from controller_service.core.estimates import estimate_of
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.actuation.roles import InputRole, input_roles

_PATIENCE_H = 0.5  # at a limit, before the operator is told
_RELIEF_H = 0.1  # away from it, before the alarm clears
_NEAR = 0.02  # of an input's range: noise lifts a controller off its limit by this much
_MISS, _MISS_AT_REST = 0.002, 0.05  # of the set point
_ROUNDING = 1e-20  # in any unit: an estimate of nothing is not exactly its set point of zero
_TEMPERATURES, _DEGREES_AT_REST = ("degC", "°C", "K", "degF"), 1.5
_CLOSING, _MOVING = 0.1, 0.02  # of the error, or of the signal, from one half of the patience to the next


@dataclass
class _Watch:
    """One input at one of its limits."""

    high: bool
    hours: float = 0.0  # counted up at the limit and down away from it, so that noise neither hides nor toggles it
    told: bool = False
    sums: dict[str, list[float]] = field(default_factory=dict)  # hours and error × hours, in each half of the patience


class SaturationWatch:
    """A limit is a fault only while a set point is missed. A feed may rest while its culture grows toward one."""

    def __init__(self, plan: ReactorPlan, loop: str) -> None:
        self._plan = plan
        self._roles = input_roles(plan.loops[loop].controller, plan.actuation)
        self._inputs = plan.loops[loop].inputs
        self._watches: dict[str, _Watch] = {}
        self._messages: dict[str, str] = {}

    @property
    def problem(self) -> str:
        return ". ".join(self._messages.values())

    def review(self, controller: Controller, cycle: Cycle, decision: Decision, held: set[str]) -> None:
        """Call it in each cycle in which the controller has stepped."""
        for name in controller.inputs:
            low, high = self._inputs[name].limits
            high, value = controller.ceilings.get(name, high), decision.inputs[name]
            near = (_NEAR if controller.setpoints else 1e-6) * (high - low)
            at_limit = not low + near < value < high - near and low < high and cycle.time_h >= controller.start_after_h
            if (at_limit or name in self._watches) and name not in held:
                is_high = value > (low + high) / 2 if at_limit else None
                self._weigh(name, is_high, errors_of(controller, cycle, decision), cycle.elapsed_h)

    def look_on(self, controller: Controller, cycle: Cycle, decision: Decision | None) -> None:
        """While something else sets the inputs, an alarm stands until its set points are met."""
        errors = errors_of(controller, cycle, decision) if self._watches else {}
        for name, watch in list(self._watches.items()):
            if not watch.told:
                continue
            missed = {signal: each for signal, each in errors.items() if self._is_still_missed(watch, signal, *each)}
            if missed:
                self._messages[name] = f"{self._miss_in_words(missed)}; {name} was at its limit, and has no loop now"
            elif len(errors) == len(controller.setpoints):
                self._forget(name)

    def state(self) -> dict[str, Any]:
        watches = {
            name: {**vars(each), "sums": {signal: list(sums) for signal, sums in each.sums.items()}}
            for name, each in self._watches.items()
        }
        return {"watches": watches, "messages": dict(self._messages)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._watches = {name: _Watch(**each) for name, each in state.get("watches", {}).items()}
        self._messages = dict(state.get("messages", {}))

    def _weigh(self, name: str, high: bool | None, errors: Mapping[str, tuple[float, float]], hours: float) -> None:
        watch = self._watches.get(name)
        if high is not None and (watch is None or not (watch.told or watch.high == high)):
            watch = self._watches[name] = _Watch(high)
            hours = 0.0  # the time before this cycle was not spent there
        assert watch
        missed = {signal: each for signal, each in errors.items() if self._is_missed(name, watch, signal, *each)}
        if watch.told:
            stuck = high is not None and bool(missed or not errors)
            watch.hours = min(watch.hours + (hours if stuck else -hours), _RELIEF_H)
            if stuck and high is not None:
                watch.high, self._messages[name] = high, self._in_words(name, high, missed)
                watch.sums |= {signal: [1.0, error, 1.0, error] for signal, (error, _) in missed.items()}
        else:
            watch.hours += -hours if high is None else hours
            half = 2 if watch.hours > _PATIENCE_H / 2 else 0
            for signal, (error, _) in errors.items():
                sums = watch.sums.setdefault(signal, [0.0] * 4)
                sums[half] += hours
                sums[half + 1] += hours * error
            if watch.hours >= _PATIENCE_H - 1e-9:
                self._judge(name, watch, errors)
        if watch.hours <= 0 and (watch.told or high is None):
            self._forget(name)

    def _judge(self, name: str, watch: _Watch, errors: Mapping[str, tuple[float, float]]) -> None:
        missed = {}
        for signal, (_, setpoint) in errors.items():
            first_h, first, second_h, second = watch.sums[signal]
            error = second / second_h if second_h else 0.0
            gain = abs(first / first_h) - abs(error) if first_h else 0.0
            on_its_way = gain > min(_CLOSING * abs(error), _MOVING * abs(setpoint + error))
            if self._is_missed(name, watch, signal, error, setpoint) and not (on_its_way and self._rests(name, watch)):
                missed[signal] = error, setpoint
        if missed or not (errors or self._rests(name, watch)):  # with no set point, resting is part of the law
            watch.told, watch.hours, self._messages[name] = True, _RELIEF_H, self._in_words(name, watch.high, missed)
        else:  # look again after another half
            watch.hours = _PATIENCE_H / 2
            watch.sums = {signal: [*sums[2:], 0.0, 0.0] for signal, sums in watch.sums.items()}

    def _is_missed(self, name: str, watch: _Watch, signal: str, error: float, setpoint: float) -> bool:
        if abs(error) < _ROUNDING:
            return False
        if self._roles[name] is InputRole.AERATION and not watch.high and error > 0:
            return False  # a young culture needs less than the least aeration
        if not self._may_rest(name, watch):
            return abs(error) > _MISS * abs(setpoint)
        is_temperature = self._plan.units[f"setpoint.{signal}"] in _TEMPERATURES
        return abs(error) > (_DEGREES_AT_REST if is_temperature else _MISS_AT_REST * abs(setpoint))

    def _is_still_missed(self, watch: _Watch, signal: str, error: float, setpoint: float) -> bool:
        was = watch.sums.get(signal, [0.0])[-1]
        return error * was > 0 and abs(error) > _MISS * abs(setpoint)

    def _rests(self, name: str, watch: _Watch) -> bool:
        """Whether this limit is the one at which the input does least: that nearest to its safe value."""
        low, high = self._inputs[name].limits
        return watch.high == (self._inputs[name].safe > (low + high) / 2)

    def _may_rest(self, name: str, watch: _Watch) -> bool:
        """A heater or a base pump is often off, and rightly. A feed is not."""
        return self._roles[name] is not InputRole.FEED and self._rests(name, watch)

    def _forget(self, name: str) -> None:
        del self._watches[name]
        self._messages.pop(name, None)

    def _in_words(self, name: str, high: bool, missed: Mapping[str, tuple[float, float]]) -> str:
        text = f"{name} is stuck at its {'highest' if high else 'lowest'}"
        if missed:
            text += f", and {self._miss_in_words(missed)}"
        if self._roles[name] is InputRole.FEED and not high:
            return f"{text}; the culture may be starving"
        return f"{text}; check the probe and the equipment"

    def _miss_in_words(self, missed: Mapping[str, tuple[float, float]]) -> str:
        return " and ".join(
            f"{signal} is {setpoint + error:.4g}, {'above' if error > 0 else 'below'} its set point of "
            f"{setpoint:.4g} {self._plan.units[f'setpoint.{signal}']}".rstrip()
            for signal, (error, setpoint) in missed.items()
        )


def errors_of(controller: Controller, cycle: Cycle, decision: Decision | None) -> dict[str, tuple[float, float]]:
    """Return how far each signal is above its set point, and that set point. A measurement outranks an estimate."""
    values, errors = {**(decision.signals if decision else {}), **cycle.values}, {}
    for signal in controller.setpoints:
        value = values[signal] if signal in values else values.get(estimate_of(signal, values))
        if isinstance(value, int | float):
            setpoint = cycle.references[signal].at(cycle.time_h)[0]
            errors[signal] = value - setpoint, setpoint
    return errors
