"""A level or weight, compared with what the pumps add up to. Volumes are in L."""

import math
from collections.abc import Iterator

from controller_service.runtime.monitors.finding import Finding
from controller_service.runtime.station import Station
from controller_service.settings.sections.safeguards import GaugePlan, VesselPlan
from drivers.contract import Quality
from process_models.equipment.conduct import Level, Trip
from process_models.equipment.delivery import Exchange

# Shares of the working volume:
_BAND = 0.02  # beyond which it steers the partner of a silent pump, until it is half as far off
_JUMP = 0.05  # that no pump explains
_STRETCH = 0.04  # of feed, over which a shortfall is judged
_SHORT = 0.7  # of that feed
_PATIENCE = 30.0  # s, so that a touch of the balance is no alarm


class Gauge:
    """During a run it corrects the balance only in small steps. A jump may be a tare, foam or a broken wire."""

    def __init__(self, station: Station, vessel: VesselPlan, plan: GaugePlan) -> None:
        self.level: Level | None = None
        self.disputed = 0.0  # what it shows, while that is not believed
        self._station, self._vessel, self._plan = station, vessel, plan
        pairs = station.plan.actuation.exchanges
        self._pumps = next((each for each in pairs if each.harvest not in vessel.dip_tubes), None)  # which hide a stall
        self._reading = math.nan  # the last that was taken
        self._agreed_at = self._reviewed_at = station.clock.now()
        self._fed = self._missing = 0.0  # in this stretch

    def findings(self) -> Iterator[Finding]:
        inventory, now, name = self._station.inventory, self._station.clock.now(), self._plan.measurement
        reading, slack = self._station.sensors[name].latest, _JUMP * self._vessel.working
        shown, is_good = self._plan.to_litres.to_value(reading.value), reading.quality == Quality.GOOD
        fits = self._station.run_log.run is None or inventory.least - slack <= shown <= inventory.most + slack
        seconds, self._reviewed_at = now - self._reviewed_at, now
        self.disputed = shown if is_good and not fits else 0.0
        if is_good and fits:
            self._agreed_at = now
            self._follow(reading.value, shown, seconds)
        else:
            self.level = None
        problem = (
            f"{name} shows {shown:.3g} L, and the pumps add up to {inventory.volume:.3g} L. It is not used until "
            "they agree: check it, and record what was added or taken, or correct the volume"
            if is_good
            else f"There is no good reading of {name}, so a pump that confirms and does not pump would go unnoticed"
        )
        if self._station.run_log.run is None or self._agreed_at == now:
            yield Finding("volume.gauge")
        elif now - self._agreed_at > _PATIENCE or "volume.gauge" in self._station.alarms.active:
            yield Finding("volume.gauge", problem)
        if self._pumps:
            yield from self._judge_feed(self._pumps)

    def _follow(self, reading: float, shown: float, seconds: float) -> None:
        inventory = self._station.inventory
        self._fed += seconds * sum(map(inventory.flow, self._pumps.feeds if self._pumps else ()))
        if reading != self._reading:  # or a gauge that sticks would hide what the pumps add up to
            self._reading, self._missing = reading, self._missing + inventory.volume - shown
            inventory.take_gauge(shown)
        offset = inventory.volume / self._vessel.working - 1
        side = Level.LOW if offset < 0 else Level.HIGH
        self.level = side if abs(offset) > _BAND / (2 if self.level is side else 1) else Level.NORMAL

    def _judge_feed(self, pumps: Exchange) -> Iterator[Finding]:
        inventory = self._station.inventory
        if self._station.run_log.run is None or self._station.gate.halted:
            self._fed = self._missing = 0.0
            inventory.doubt_feeds(())
        elif self._fed >= _STRETCH * self._vessel.working:
            inventory.doubt_feeds(pumps.feeds if self._missing > _SHORT * self._fed else ())
            self._fed = self._missing = 0.0
        names = " and ".join(pumps.feeds)
        problem = (
            f"{self._plan.measurement} shows that little or nothing arrives of {names}. Check the bottle and tubing"
        )
        yield Finding(f"pump.{pumps.feeds[0]}", problem if inventory.stalled else "")
        if inventory.stalled and self.level is Level.LOW:
            yield Finding("", trip=Trip((pumps.harvest,), keep_feed=True))
