"""The set points of a run: its schedule, until the operator or a recipe takes over."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

from controller_service.control.controller import Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.core.failures import explain
from controller_service.core.key_errors import look_up
from controller_service.runtime.loops.isolation import ask
from controller_service.runtime.loops.solver_thread import SolverThread
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.plugins import is_plug_in
from controller_service.settings.sections.setpoints.schedule import (
    as_followed,
    check_transition,
    controllers_of,
    followers_among,
    with_equivalents,
)

T = TypeVar("T")


class Setpoints:
    """Its time passes only in automatic mode, so that a set point does not run away from a stopped culture."""

    def __init__(self, plan: ReactorPlan) -> None:
        self._schedule = plan.schedule
        self.controllers = controllers_of(plan.loops)  # each loop keeps its own entry current
        self._asking: dict[str, SolverThread] = {}
        self.reset()

    def reset(self) -> None:
        self.references = dict(self._schedule.references)
        self._moves = list(self._schedule.moves)
        self.step = ""  # of the schedule, in words
        self._announcements = deque(self._schedule.announcements)
        self._banked_h = 0.0
        self._taken_over = False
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
        """The schedule's own transitions are not saved, since they come from the config."""
        state: dict[str, Any] = {
            "time_h": self.time_h(moment),
            "step": self.step,
            "steps_left": len(self._announcements),
        }
        if self._taken_over:
            state["moves"] = [[signal, asdict(each)] for signal, each in self._moves]
            state["references"] = {name: asdict(each) for name, each in self.references.items()}
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        """Its time stands still until it is set running."""
        self.reset()
        self._banked_h, self.step, self._taken_over = state["time_h"], state["step"], "moves" in state
        while len(self._announcements) > state["steps_left"]:
            self._announcements.popleft()
        if self._taken_over:
            self._moves = [(signal, Transition(**each)) for signal, each in state["moves"]]
            for name, saved in state["references"].items():
                self.references[name] = Reference(
                    saved["initial"], tuple(Transition(**each) for each in saved["transitions"])
                )

    def steps_begun(self, time_h: float) -> Iterator[str]:
        """Yield each step of the schedule once, when its time has come."""
        while self._announcements and self._announcements[0][0] <= time_h + 1e-9:
            self.step = self._announcements.popleft()[1]
            yield self.step

    def under_way(self, time_h: float) -> list[tuple[str, Transition]]:
        """Return the transitions that have begun and not ended, each in the signal in which it was given."""
        return [(signal, each) for signal, each in self._moves if each.start_h <= time_h < each.end_h]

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
        following, schedule = followers_among(self.controllers), self._schedule
        check = partial(check_transition, signal, transition, following, schedule.equivalents, schedule.limits)
        self._ask(self.as_followed(signal, transition)[0], check)
        return transition

    def shortest_duration(self, signal: str, transition: Transition) -> float | None:
        """Return the least hours that it could take. None if no controller can tell, or no duration is enough."""
        followed, path = self.as_followed(signal, transition)
        controllers = followers_among(self.controllers).get(followed, [])
        durations = self._ask(
            followed, lambda: [each.shortest_duration(followed, path.origin, path.target) for each in controllers]
        )
        shortest = max((each for each in durations if isinstance(each, int | float)), default=math.inf)
        return shortest if math.isfinite(shortest) else None

    def take_over(self, signal: str, transition: Transition) -> None:
        """End the schedule. Other set points finish the transition they are in, and then hold."""
        followed, path = self.as_followed(signal, transition)
        self._end_schedule(path.start_h, {followed: Reference(path.origin, (path,))})
        self._moves.append((signal, transition))

    def values(self, moment: float) -> dict[str, float]:
        return {name: reference.at(self.time_h(moment))[0] for name, reference in self.references.items()}

    def hold(self, signals: Iterable[str], moment: float) -> None:
        """End the schedule, and keep these set points where they are."""
        equivalents, values = self._schedule.equivalents, self.values(moment)
        followed = {equivalents[name].followed if name in equivalents else name for name in signals}
        self._end_schedule(self.time_h(moment), {name: Reference(values[name]) for name in followed})

    def _ask(self, followed: str, question: Callable[[], T]) -> T:
        """Put a question to the controllers that follow a set point. A plug-in that fails to answer refuses."""
        if not any(map(is_plug_in, followers_among(self.controllers).get(followed, []))):
            return question()
        try:
            return ask(self._asking.setdefault(followed, SolverThread(followed)), question)
        except ValueError:
            raise
        except Exception as error:
            raise Infeasible(f"The controller of {followed} cannot judge a transition ({explain(error)}).") from error

    def _end_schedule(self, time_h: float, replaced: Mapping[str, Reference]) -> None:
        self._moves = [move for move in self.under_way(time_h) if self.as_followed(*move)[0] not in replaced]
        references = {name: reference.cut_at(time_h) for name, reference in self.references.items()}
        self.references.update(with_equivalents({**references, **replaced}, self._schedule.equivalents))
        self._announcements.clear()
        self._taken_over = True
        self.step = ""
