"""The set points of a run. The schedule, a recipe, the operator and outer loops all move them here."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from itertools import takewhile
from typing import Any, TypeVar

from controller_service.control.controller import Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.core.failures import explain
from controller_service.core.key_errors import look_up
from controller_service.runtime.timing.solver_thread import SolverThread
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.plugins import is_plug_in
from controller_service.settings.sections.loops.plan import controllers_of, followers_among
from controller_service.settings.sections.schedule import (
    Step,
    as_followed,
    check_transition,
    followed_as,
    with_equivalents,
)

T = TypeVar("T")


class Setpoints:
    """The reactor's set points over time.

    Their clock stops outside automatic mode, so that they do not run away from a stopped culture. For the same reason
    one of them can wait, while the others go on.
    """

    def __init__(self, plan: ReactorPlan) -> None:
        self._schedule = plan.schedule
        self.controllers = controllers_of(plan.loops)  # each loop keeps its own entry current
        self._asking: dict[str, SolverThread] = {}
        self.reset()

    def reset(self) -> None:
        self.references = dict(self._schedule.references)  # as they are followed: one that waits is constant
        self.step = ""  # of the schedule, in words
        self._planned = {name: each for name, each in self.references.items() if self.followed(name) == name}
        self._moves = list(self._schedule.moves)
        self._steps = list(self._schedule.steps)
        self._waiting: dict[str, float] = {}  # since which hour
        self._is_changed = False  # from the config's
        self._banked_h = 0.0
        self._running_since: float | None = None

    def time_h(self, moment: float) -> float:
        running = 0.0 if self._running_since is None else max(0.0, moment - self._running_since)
        return self._banked_h + running / 3600

    def set_running(self, running: bool, moment: float) -> None:
        self._banked_h = self.time_h(moment)
        self._running_since = moment if running else None

    def leave_out(self, seconds: float) -> None:
        """Do not count this much of the time that has just passed."""
        if self._running_since is not None:
            self._running_since += seconds

    def state(self, moment: float) -> dict[str, Any]:
        """A schedule that is unchanged is not saved, since it comes from the config."""
        state: dict[str, Any] = {"time_h": self.time_h(moment), "step": self.step, "steps_left": len(self._steps)}
        if self._is_changed:
            state["moves"] = [[signal, asdict(each)] for signal, each in self._moves]
            state["references"] = {name: asdict(each) for name, each in self._planned.items()}
            state["steps"] = [[start_h, text, list(signals)] for start_h, text, signals in self._steps]
            state["waiting"] = dict(self._waiting)
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        """Their time stands still until it is set running."""
        self.reset()
        self._banked_h, self.step = state["time_h"], state["step"]
        del self._steps[: len(self._steps) - state["steps_left"]]
        if "moves" in state:
            self._moves = [(signal, Transition(**each)) for signal, each in state["moves"]]
            self._steps = [Step(start_h, text, tuple(signals)) for start_h, text, signals in state.get("steps", ())]
            self._waiting = dict(state.get("waiting", {}))
            for name in self._planned:
                saved = state["references"][name]
                self._lay(name, Reference(saved["initial"], tuple(Transition(**each) for each in saved["transitions"])))

    def steps_begun(self, time_h: float) -> Iterator[str]:
        """Yield each step of the schedule once, when its time has come."""
        for step in list(takewhile(lambda step: step.start_h <= time_h + 1e-9, self._steps)):
            if self._waiting.keys().isdisjoint(step.signals):
                self._steps.remove(step)
                self.step = step.text
                yield step.text

    def under_way(self, time_h: float) -> list[tuple[str, Transition]]:
        """Return the transitions that have begun and not ended, each in the signal in which it was given."""
        moves = (
            (signal, each.delayed(time_h - self._waiting.get(self.followed(signal), time_h)))
            for signal, each in self._moves
        )
        return [(signal, each) for signal, each in moves if each.start_h <= time_h + 1e-12 < each.end_h]

    @property
    def scheduled(self) -> list[str]:
        """The set points for which the schedule has not ended."""
        return [signal for step in self._steps for signal in step.signals]

    def is_waiting(self, signal: str) -> bool:
        return self.followed(signal) in self._waiting

    def followed(self, signal: str) -> str:
        """Return the set point that the controllers follow, of which this one may be an equivalent."""
        return followed_as(signal, self._schedule.equivalents)

    def followers(self, signal: str) -> list[str]:
        """Return the loops whose present controllers follow a set point."""
        return [loop for loop, each in self.controllers.items() if self.followed(signal) in each.setpoints]

    def as_followed(self, signal: str, transition: Transition) -> tuple[str, Transition]:
        """Return a transition in the signal that the controllers follow."""
        return as_followed(signal, transition, self._schedule.equivalents)

    def propose(self, signal: str, target: float, duration_h: float, moment: float, linear: bool = False) -> Transition:
        """Return the transition from the set point as it is now. Raises ValueError, or Infeasible with the nearest."""
        reference = look_up(signal, self.references, "set point")
        if not (math.isfinite(target) and 0 < duration_h < math.inf):
            raise Infeasible("A transition needs a finite target, and a duration above zero.")
        time_h = self.time_h(moment)
        transition = Transition(reference.at(time_h)[0], target, duration_h, time_h, linear)
        self._check(signal, transition)
        return transition

    def check_value(self, signal: str, value: float) -> None:
        """Raise Infeasible unless the set point can be held at this value."""
        if not math.isfinite(value):
            raise Infeasible("A set point must be a finite number.")
        self._check(signal, Transition(value, value, 1.0))

    def shortest_duration(self, signal: str, transition: Transition) -> float | None:
        """Return the least hours that it could take. None if no controller can tell, or no duration is enough."""
        followed, path = self.as_followed(signal, transition)
        controllers = followers_among(self.controllers).get(followed, [])
        durations = self._ask(
            followed, lambda: [each.shortest_duration(followed, path.origin, path.target) for each in controllers]
        )
        shortest = max((each for each in durations if isinstance(each, int | float)), default=math.inf)
        return shortest if math.isfinite(shortest) else None

    def value(self, signal: str, moment: float) -> float:
        return self.references[signal].at(self.time_h(moment))[0]

    def values(self, moment: float) -> dict[str, float]:
        return {name: self.value(name, moment) for name in self.references}

    def take_over(self, signal: str, transition: Transition) -> None:
        """Start a transition, in place of all that was planned for this set point."""
        followed, path = self.as_followed(signal, transition)
        self._replace(followed, Reference(path.origin, (path,)), path.start_h)
        self._moves.append((signal, transition))

    def set(self, signal: str, value: float, moment: float) -> None:
        """Go to a value at once, in place of all that was planned for this set point."""
        followed, path = self.as_followed(signal, Transition(value, value, 1.0))
        self._replace(followed, Reference(path.target), self.time_h(moment))

    def freeze(self, signals: Iterable[str], moment: float) -> None:
        """Keep these set points where they are, in place of all that was planned for them."""
        for followed in dict.fromkeys(map(self.followed, signals)):
            self._replace(followed, Reference(self.value(followed, moment)), self.time_h(moment))

    def wait(self, signal: str, moment: float) -> None:
        """Halt a set point's transition and its steps of the schedule."""
        followed = self.followed(signal)
        self._waiting.setdefault(followed, self.time_h(moment))
        self._lay(followed, self._planned[followed])

    def go_on(self, signal: str, moment: float) -> None:
        """Take up a set point that waits, from where it was halted."""
        if (since_h := self._waiting.pop(followed := self.followed(signal), None)) is None:
            return
        hours, planned = self.time_h(moment) - since_h, self._planned[followed]
        self._moves = [
            (name, each.delayed(hours) if self.followed(name) == followed else each) for name, each in self._moves
        ]
        self._steps = sorted(
            each._replace(start_h=each.start_h + hours) if followed in each.signals else each for each in self._steps
        )
        self._lay(followed, replace(planned, transitions=tuple(each.delayed(hours) for each in planned.transitions)))

    def _replace(self, followed: str, reference: Reference, time_h: float) -> None:
        """The schedule ends with the last set point that it has anything left for."""
        self._moves = [move for move in self._moves if self.followed(move[0]) != followed]
        is_concerned = any(followed in step.signals for step in self._steps)
        steps = (step._replace(signals=tuple(s for s in step.signals if s != followed)) for step in self._steps)
        self._steps = [step for step in steps if step.signals]
        if not self._steps and (is_concerned or len(self._planned) == 1):
            self.step = ""
        if followed in self._waiting:
            self._waiting[followed] = time_h
        self._lay(followed, reference)

    def _lay(self, followed: str, reference: Reference) -> None:
        self._planned[followed], self._is_changed = reference, True
        if followed in self._waiting:
            reference = Reference(reference.at(self._waiting[followed])[0])
        self.references.update(with_equivalents({**self.references, followed: reference}, self._schedule.equivalents))

    def _check(self, signal: str, transition: Transition) -> None:
        following, schedule = followers_among(self.controllers), self._schedule
        check = partial(check_transition, signal, transition, following, schedule.equivalents, schedule.limits)
        self._ask(self.followed(signal), check)

    def _ask(self, followed: str, question: Callable[[], T]) -> T:
        """Put a question to the controllers that follow a set point. A plug-in that fails to answer refuses."""
        if not any(map(is_plug_in, followers_among(self.controllers).get(followed, []))):
            return question()
        try:
            return self._asking.setdefault(followed, SolverThread(followed)).ask(question)
        except ValueError:
            raise
        except Exception as error:
            raise Infeasible(f"The controller of {followed} cannot judge a transition ({explain(error)}).") from error
