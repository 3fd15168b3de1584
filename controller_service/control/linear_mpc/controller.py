"""Each cycle: filter, find the target, and plan the way there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller_service.control.controller import Controller, Cycle, Decision
from controller_service.control.linear_mpc.linearised import Linearised, View
from controller_service.control.linear_mpc.observer import DisturbanceObserver
from controller_service.control.linear_mpc.regulator import Regulator, Target
from process_models.symbolic import Array, pack


@dataclass(frozen=True)
class Design:
    """All that is computed before a run."""

    linear: Linearised
    observer: DisturbanceObserver
    target: Target
    regulator: Regulator
    measured: View
    sources: tuple[str, ...]  # the signals that give `measured`
    held: View
    setpoints: tuple[str, ...]  # the names of `held`; none while a cycle is followed
    carried_over: Array  # takes the model's errors in `measured` to those in `held`
    moved: list[int]  # positions among the model's inputs
    low: Array
    high: Array
    orbit: Callable[[float], Array] | None  # the state to follow, by hour


class LinearMpc(Controller):
    """It works in deviations from a path that the model takes at nominal inputs: the equilibrium, or the cycle."""

    def __init__(self, design: Design, start_after_h: float, waiting: Mapping[str, float]) -> None:
        """`waiting` are the inputs until `start_after_h`."""
        self.design = design
        self.inputs = tuple(design.linear.model.inputs[index].name for index in design.moved)
        self.needs, self.setpoints = design.sources, design.setpoints
        self.start_after_h, self._waiting = start_after_h, {name: waiting[name] for name in self.inputs}
        self._estimate: Array | None = None
        self._stale = False

    def step(self, cycle: Cycle) -> Decision:
        design = self.design
        # Far from the equilibrium, as in a start-up, a linear filter would only learn false disturbances.
        if cycle.time_h < self.start_after_h - 1e-6 * design.linear.period_h:
            return Decision(self._waiting)
        applied = pack(cycle.applied, design.linear.model.inputs) - design.linear.nominal
        self._estimate, self._stale = self._filter(cycle, applied), False
        state, unchosen, sensor_errors = design.observer.split(self._estimate)
        unchosen = unchosen + applied
        unchosen[design.moved] -= applied[design.moved]
        nominal = design.linear.nominal[design.moved]
        low, high = design.low - nominal, design.high - nominal
        wanted = self._wanted(cycle) - design.carried_over @ sensor_errors
        settled, steady = design.target.find(wanted, unchosen, low, high)
        plan = design.regulator.plan(state - settled, applied[design.moved] - steady, low - steady, high - steady)
        inputs = np.clip(nominal + steady + plan[0], design.low, design.high)
        return Decision(dict(zip(self.inputs, inputs.tolist(), strict=True)))

    def engage(self, cycle: Cycle) -> None:
        self._stale = True

    def state(self) -> dict[str, Any]:
        estimate = None if self._estimate is None else self._estimate.tolist()
        return {"estimate": estimate, "stale": self._stale}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._estimate = None if state["estimate"] is None else np.array(state["estimate"])
        self._stale = state["stale"]

    def _filter(self, cycle: Cycle, applied: Array) -> Array:
        design, estimate = self.design, self._estimate
        path = design.orbit(cycle.time_h - self.start_after_h) if design.orbit else design.linear.equilibrium
        if estimate is None:
            estimate = design.observer.start(design.linear.equilibrium - path, None)
        elif self._stale:  # the culture has moved on unseen, but what was learned of the model's errors still holds
            estimate = design.observer.start(np.zeros_like(path), estimate)
        else:
            for _ in range(round(cycle.elapsed_h / design.linear.period_h)):
                estimate = design.observer.predict(estimate, applied)
        measured = np.hstack([cycle.values[source] for source in design.sources])
        level = design.measured.exact(path)
        if design.observer.is_astray(estimate, np.abs(measured) + np.abs(level)):
            estimate = design.observer.start(np.zeros_like(path), None)
        return design.observer.correct(estimate, applied, measured - level)

    def _wanted(self, cycle: Cycle) -> Array:
        level = self.design.held.level
        if self.design.orbit:
            return np.zeros_like(level)
        return np.asarray([cycle.references[name].at(cycle.time_h)[0] for name in self.setpoints] - level)
