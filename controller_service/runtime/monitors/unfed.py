"""The alarm for a continuous culture that gets no feed although nobody asked for that."""

from collections.abc import Mapping
from typing import Any

from controller_service.core.modes import OPERATOR
from controller_service.loop_spec import Limits
from controller_service.runtime.station import Station
from drivers.contract import Quality
from process_models.equipment.delivery import Exchange

_PATIENCE = 540.0  # s
# Shares of the highest dilution rate:
_TRICKLE = 0.002  # as good as none
_AMPLE = 0.05  # ends the alarm at once


class UnfedWatch:
    """Time with a little feed counts against time with none, so that noise neither hides nor toggles the alarm."""

    def __init__(self, station: Station, pumps: Exchange) -> None:
        self._station = station
        self._input, self._feed = pumps.dilution_rate, pumps.feeds[0]
        self._highest = station.plan.actuation.inputs[self._input].limits.high
        self._trickle = _TRICKLE * self._highest
        self._unfed = 0.0  # s, up to the patience
        self._is_raised = False
        self._ran_unset = False  # whether it has run in manual mode with no value set, as to match a silent harvest
        self._reviewed_at = station.clock.now()

    def review(self) -> None:
        gate = self._station.gate
        rate, now = gate.applied[self._input], self._station.clock.now()
        if self._feed in self._station.inventory.stalled:
            rate = 0.0
        seconds, self._reviewed_at = now - self._reviewed_at, now
        is_unset = self._is_up_to_a_person() and gate.is_safe(self._input)
        self._ran_unset = is_unset and (self._ran_unset or rate > self._trickle)
        if self._is_asked_for() or (self._is_raised and rate > _AMPLE * self._highest):
            self._unfed = 0.0
        else:
            self._unfed = Limits(0.0, _PATIENCE).clip(self._unfed + (seconds if rate <= self._trickle else -seconds))
        self._is_raised = self._unfed > 0 if self._is_raised else self._unfed == _PATIENCE
        problem = f"The culture gets no feed: {self._cause()}" if self._is_raised else ""
        self._station.alarms.report(f"unfed.{self._input}", problem)

    def state(self) -> dict[str, Any]:
        return {"unfed_s": self._unfed, "is_raised": self._is_raised, "ran_unset": self._ran_unset}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._unfed, self._is_raised = float(state["unfed_s"]), bool(state["is_raised"])
        self._ran_unset = bool(state["ran_unset"])

    def _is_asked_for(self) -> bool:
        gate = self._station.gate
        if self._station.run_log.run is None or gate.halted:
            return True
        is_by_hand = self._is_up_to_a_person() and not self._ran_unset
        return is_by_hand and (gate.target(self._input) or 0.0) <= self._trickle

    def _is_up_to_a_person(self) -> bool:
        owner = self._station.gate.owners.get(self._input)
        return owner is not None and (owner == OPERATOR or owner.is_off)

    def _cause(self) -> str:
        gate = self._station.gate
        if (owner := gate.owners.get(self._input)) is None:
            return "the reactor waits in safe mode"
        if self._feed in self._station.inventory.stalled:
            return "its pump seems to deliver nothing"
        if gate.is_held(self._input):
            return "an interlock holds it"
        if companions := gate.waits_for(self._input):
            return f"{companions[0]}, which has the same pumps, is at its safe value"
        if gate.samples([self._input])[self._input].quality != Quality.GOOD:
            return "its pump does not confirm"
        return f"{owner} keeps {self._input} at or near zero"
