"""Keeps a loop from acting on what it learned from wild readings."""

from collections.abc import Mapping
from typing import Any

from controller_service.runtime.loops.bumpless_transfer import BumplessTransfer
from controller_service.runtime.loops.estimator_runner import EstimatorRunner
from controller_service.runtime.loops.excursions import Excursion, Excursions
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.station import Station
from controller_service.settings.sections.loops.plan import LoopPlan

_LASTING_H = 1 / 60  # longer than a bubble


class Relearning:
    """After an excursion, controller and estimator go back to their states before it.

    Where there is no such state, and reason to doubt the estimator, that starts again from the readings.
    """

    def __init__(self, loop: str, plan: LoopPlan, estimator_runner: EstimatorRunner | None, station: Station) -> None:
        self._loop, self._plan, self._estimating, self._station = loop, plan, estimator_runner, station
        self._excursions = Excursions()
        self._mark: dict[str, Any] | None = None  # the controller's state before the excursion
        self._doubt = ""  # why the estimator is to start again
        self._is_restored = False

    def look(self, transfer: BumplessTransfer | None, readings: Mapping[str, float], elapsed_h: float) -> bool:
        """Call it before the estimator's step. Return whether that should go back to its mark."""
        estimator_runner, before = self._estimating, self._excursions.current
        over = self._excursions.look(readings, elapsed_h)
        current = self._excursions.current
        if over:
            if transfer and self._mark is not None:
                transfer.isolated.restore(self._mark)
            if over.hours >= _LASTING_H and not current and (transfer or estimator_runner):
                what = f"{over.signal} leapt away from {over.origin:.4g}, and back after {60 * over.hours:.0f} min"
                self._tell(f"{what}. The loop '{self._loop}' forgets what it learned meanwhile; check the probe")
            return True
        if current is not before or current is None:
            self._mark = transfer.isolated.state() if transfer and current else None
            if estimator_runner:
                estimator_runner.set_mark(current is not None)
        if estimator_runner and (current or self._doubt or self._is_restored):
            self._review(estimator_runner, current, readings)
        return False

    def doubt(self, reason: str) -> None:
        """Have the estimator start again at its next readings."""
        self._doubt = reason

    def forget_controller(self) -> None:
        self._mark = None

    def state(self) -> dict[str, Any]:
        mark = self._estimating.mark if self._estimating else None
        return {**self._excursions.state(), "controller": self._mark, "estimator": mark}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.reset()
        self._excursions.restore(state)
        self._mark, self._is_restored = state.get("controller"), True
        if self._estimating:
            self._estimating.mark = state.get("estimator")

    def reset(self) -> None:
        self._excursions.restore({})
        self._mark, self._doubt, self._is_restored = None, "", False

    def _review(
        self, estimator_runner: EstimatorRunner, current: Excursion | None, readings: Mapping[str, float]
    ) -> None:
        if not readings.keys() & estimator_runner.estimator.needs:
            return
        if self._is_restored and not (current or estimator_runner.is_credible(readings)):
            self._doubt = "its state from before the restart cannot be right"
        if current and not current.judged and current.hours >= _LASTING_H:
            current.judged = True
            setpoint = self._station.setpoints.values(self._station.clock.now()).get(current.signal)
            if setpoint is not None and abs(current.extreme - setpoint) < abs(current.origin - setpoint) / 4:
                self._doubt = f"{current.signal} leapt from {current.origin:.4g} to near its set point"
        reason, self._doubt, self._is_restored = self._doubt, "", False
        if reason:
            states = self._plan.model.lumped.states
            start = {each.name: max(readings[each.name], each.low) for each in states if each.name in readings}
            if (fresh := self._plan.build_estimator(start)) is not None:
                mark = estimator_runner.mark
                estimator_runner.reset(estimator_runner.isolated.ask("state", fresh.state))
                estimator_runner.mark = mark
                self._tell(f"The estimator of the loop '{self._loop}' starts again: {reason}")

    def _tell(self, message: str) -> None:
        self._station.run_log.event("warning", SERVICE, message, loop=self._loop)
