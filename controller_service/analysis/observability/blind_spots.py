"""What an estimator cannot learn from its measurements, in plain words."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller_service.analysis.observability.doubts import Doubts
from controller_service.analysis.observability.trials import Trial, Trials
from controller_service.core.failures import listed
from controller_service.loop_spec import Limits
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.loops.plan import LoopPlan
from controller_service.settings.sections.model import model_title
from process_models.model import Variable

_MOST_STATES = 20
_SHORTEST_H = 24.0
_WEAK, _TOO_WEAK, _NONE = 2e-2, 1e-3, 1e-8  # effects on the readings, of a change by a variable's whole size
_MUCH_LONGER, _GONE = 30, 1e-4  # a fed-batch dilutes an error too, but never this far


class BlindSpot(NamedTuple):
    text: str
    is_harmful: bool = False


def blind_spots(plan: ReactorPlan) -> Iterator[BlindSpot]:
    """Judge each estimator of all of a model's states, and what one could do for a lab's own model that has none."""
    unestimated = {plan.model_key(name): loop for name, loop in plan.loops.items()}
    for name, loop in plan.loops.items():
        model = loop.model.lumped
        reported = {*loop.estimator.signals, *loop.estimator.vectors} if loop.estimator else set()
        if loop.estimator and model.states and all(f"estimate.{each.name}" in reported for each in model.states):
            unestimated.pop(plan.model_key(name), None)
            learned = [each for each in model.parameters if f"estimate.{each.name}" in reported]
            for text, is_harmful in _judge(plan, loop, loop.estimator.needs, learned):
                yield BlindSpot(f"In the loop '{name}', {text}", is_harmful)
    for key, loop in unestimated.items():
        is_own = not type(loop.model).__module__.startswith("process_models.")
        if is_own and any(each.name in plan.measurements for each in loop.model.observables):
            found = (each.text for each in _judge(plan, loop, plan.measurements, ()) if each.is_harmful)
            yield from (BlindSpot(f"For an estimator on {model_title(key)}, {text}") for text in found)


def _judge(
    plan: ReactorPlan, loop: LoopPlan, used: Collection[str], learned: Sequence[Variable]
) -> Iterator[BlindSpot]:
    model, unchecked = loop.model.lumped, "it was not checked what the sensors can determine: the model"
    if (size := sum(each.size for each in model.states)) > _MOST_STATES:
        yield BlindSpot(f"{unchecked} has {size} states, and the check takes {_MOST_STATES}.")
        return
    trials = Trials(model, {**loop.parameters, **loop.initial}, learned, max(_SHORTEST_H, plan.simulation.duration_h))
    measured, tried = [each.name for each in model.observables if each.name in used], []
    for trial in trials.run(_ranges(plan, loop)):
        tried.append(trial)
        if not Doubts(tried, measured, _WEAK if learned else _TOO_WEAK).vague:
            break
    if tried:
        names = [each.name for each in (*model.states, *learned) for _ in range(each.size)]
        yield from _Findings(trials, tried, names, measured, {*plan.measurements, *plan.calculated})
    else:
        yield BlindSpot(f"{unchecked} has no finite solution when its inputs move within their limits.")


def _ranges(plan: ReactorPlan, loop: LoopPlan) -> Mapping[str, Limits]:
    """An input that follows a signal, or has no limits, is taken to stay near its start value."""
    ranges = {}
    for each in loop.model.inputs:
        movable, start = plan.actuation.inputs.get(each.name), loop.initial[each.name]
        if movable and all(map(math.isfinite, movable.limits)):
            ranges[each.name] = movable.limits
        elif movable or each.name in loop.disturbances:
            reach = 0.2 * abs(start) or 1.0
            ranges[each.name] = Limits(max(start - reach, each.low), min(start + reach, each.high))
    return ranges


class _Findings:
    """Unknowns are given by their index in `names`: the entries of the state, then the learned parameters."""

    def __init__(
        self, trials: Trials, tried: list[Trial], names: list[str], measured: list[str], sensors: Collection[str]
    ) -> None:
        self._trials, self._tried, self._names = trials, tried, names
        self._measured, self._sensors = measured, sensors
        self._size = tried[0].start.size

    def __iter__(self) -> Iterator[BlindSpot]:
        sensors = listed(self._measured or ["the sensors"])
        doubts, weak = self._doubts(_TOO_WEAK), self._doubts(_WEAK)
        lasting = self._lasting(doubts)
        for group in doubts.groups(lasting, self._names):
            text = f"{self._what(group, doubts)}. {self._consequence(group)}{self._remedy(group, _TOO_WEAK)}"
            yield BlindSpot(f"{sensors} cannot determine {text}", is_harmful=True)
        for group in weak.groups([index for index in weak.vague if index >= self._size], self._names):
            if not {*group} & {*lasting}:
                risk = "A small error in the model can move the estimates far."
                yield BlindSpot(
                    f"{sensors} can hardly determine {self._what(group, weak)}. {risk}{self._remedy(group, _WEAK)}"
                )
        named = {self._names[index] for index in lasting}
        if settling := [index for index in self._doubts(_NONE).vague if self._names[index] not in named]:
            fate = "A wrong start value dies away, but the estimate is only as good as the model."
            yield BlindSpot(f"{sensors} cannot determine {self._listed(settling)}. {fate}")
        if summed := [i for i in Doubts(self._tried, self._measured, _TOO_WEAK).vague if i in self._trials.summed]:
            fate = "That follows from the inputs and the time, if its start value is right."
            yield BlindSpot(f"{sensors} cannot determine {self._listed(summed)}. {fate}")

    def _doubts(self, least_effect: float, *added: str) -> Doubts:
        return Doubts(self._tried, [*self._measured, *added], least_effect, self._trials.summed)

    def _lasting(self, doubts: Doubts) -> list[int]:
        """Return the states that keep an error of their own or share a vague parameter's, and those parameters."""
        states, parameters = self._split(doubts.vague)
        if not states:
            return parameters
        later = np.abs(self._trials.much_later(doubts.trial, _MUCH_LONGER))
        return [
            i for i in states if not (later[i, states] < _GONE).all() or doubts.links[i, parameters].any()
        ] + parameters

    def _what(self, group: Sequence[int], doubts: Doubts) -> str:
        states, parameters = self._split(group)
        if not parameters:
            return self._listed(states) + " separately" * (len({self._names[index] for index in states}) > 1)
        text = self._listed(parameters)
        if len(parameters) > 1:
            text += f" separately, only {doubts.combination(parameters)}"
        return f"{text}, nor {self._listed(states, 'or')}" if states else text

    def _consequence(self, group: Sequence[int]) -> str:
        if not (parameters := self._split(group)[1]):
            return "An error in the estimate is never corrected, and stays or grows."
        fix = "estimate fewer of these parameters" if len(parameters) > 1 else "do not estimate this parameter"
        return f"The estimates can stay wrong while the readings fit, so {fix}."

    def _remedy(self, group: Sequence[int], least_effect: float) -> str:
        others = (name for name in self._tried[0].slopes if name not in self._measured)
        helpful = [name for name in others if not {*group} & {*self._doubts(least_effect, name).vague}]
        if unused := [name for name in helpful if name in self._sensors]:
            return f" It would help if the estimator used the measurement {listed(unused, 'or')}."
        helpful = [name for name in helpful if name in self._names] or helpful  # a state before an output
        return f" It would help to measure {listed(helpful, 'or')}." if helpful else ""

    def _split(self, indices: Sequence[int]) -> tuple[list[int], list[int]]:
        return [index for index in indices if index < self._size], [index for index in indices if index >= self._size]

    def _listed(self, indices: Sequence[int], joint: str = "and") -> str:
        return listed(list(dict.fromkeys(self._names[index] for index in indices)), joint)
