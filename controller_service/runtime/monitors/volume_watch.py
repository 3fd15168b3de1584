"""Checks the vessel's volume against its limits."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from controller_service.runtime.monitors.finding import Finding
from controller_service.runtime.monitors.gauge import Gauge
from controller_service.runtime.station import Station
from controller_service.settings.sections.safeguards import VesselPlan
from process_models.equipment.conduct import Level, Trip

_RESUME_SHARE = 0.1  # of the room between the working volume and a limit, which must be free again before pumps resume
# Shares of the working volume:
_ROOM_WITHOUT_A_LIMIT = 0.1  # above it
_LOW_WITHOUT_A_LIMIT = 0.5
_WIDEST_RANGE = 0.1


class VolumeWatch:
    def __init__(self, station: Station, vessel: VesselPlan) -> None:
        self._station = station
        self._vessel = vessel
        self._gauge = Gauge(station, vessel, vessel.gauge) if vessel.gauge else None
        self._too_full = self._too_empty = False

    @property
    def level(self) -> Level | None:
        return self._gauge.level if self._gauge else None

    @property
    def is_brimming(self) -> bool:
        """Whether the vessel may have no room left."""
        if math.isfinite(self._vessel.limit):
            return self._too_full
        return self._station.inventory.most >= (1 + _ROOM_WITHOUT_A_LIMIT) * self._vessel.working

    def findings(self) -> Iterator[Finding]:
        if self._gauge:
            yield from self._gauge.findings()
        if math.isfinite(self._vessel.limit):
            yield self._check_limit()
        if self._vessel.floor:
            yield self._check_floor()
        yield Finding("volume", self._doubt())

    def state(self) -> dict[str, Any]:
        return {"too_full": self._too_full, "too_empty": self._too_empty}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._too_full, self._too_empty = state["too_full"], state["too_empty"]

    def _check_limit(self) -> Finding:
        vessel, inventory = self._vessel, self._station.inventory
        threshold = vessel.limit - vessel.margin
        if self._too_full:
            threshold -= max(vessel.margin, _RESUME_SHARE * (vessel.limit - vessel.working))
        self._too_full = max(inventory.most, self._gauge.disputed if self._gauge else 0.0) >= threshold
        if not self._too_full:
            return Finding("interlock.volume")
        verb = "has" if inventory.volume >= threshold else "may have"
        cause = f"the volume {verb} reached its limit of {vessel.limit:g} L; check and correct it"
        makes_room = inventory.volume > vessel.working and inventory.least > self._lowest
        return Finding("interlock.volume", cause, Trip(vessel.inflows, keep_harvest=makes_room), "all inflows")

    def _check_floor(self) -> Finding:
        """It goes by `volume`, not `least`: to stop the harvest on a doubt could flood the vessel."""
        vessel = self._vessel
        threshold = vessel.floor + self._too_empty * _RESUME_SHARE * (vessel.working - vessel.floor)
        self._too_empty = self._station.inventory.volume <= threshold
        if not self._too_empty:
            return Finding("interlock.min-volume")
        cause = "the volume has fallen to min_volume; check and correct it"
        return Finding("interlock.min-volume", cause, Trip(vessel.outflows, keep_feed=True), "all outflows")

    @property
    def _lowest(self) -> float:
        return self._vessel.floor or _LOW_WITHOUT_A_LIMIT * self._vessel.working

    def _doubt(self) -> str:
        vessel, inventory = self._vessel, self._station.inventory
        slack = 0.01 * vessel.working * ("volume" in self._station.alarms.active)  # so that noise cannot toggle it
        is_wide = inventory.is_guessing and inventory.most - inventory.least > _WIDEST_RANGE * vessel.working - slack
        is_low = inventory.least < self._lowest + slack and not self._too_empty
        is_high = math.isinf(vessel.limit) and inventory.most > (1 + 2 * _ROOM_WITHOUT_A_LIMIT) * vessel.working - slack
        if not (is_wide or is_low or is_high):
            return ""
        held = f"{inventory.volume:.3g} L"
        if inventory.most - inventory.least > 0.005 * vessel.working:
            held = f"between {inventory.least:.3g} and {inventory.most:.3g} L"
        return f"The vessel holds {held}, and should hold {vessel.working:g} L; check and correct the volume"
