"""Watches measurements, the volume and the bottles, and tells the gate which outputs must stand still."""

import math
from collections.abc import Iterator

from controller_service.runtime.interlocks import Hold
from controller_service.runtime.station import Station
from controller_service.settings.safeguard_plan import InterlockPlan, VesselPlan
from drivers.contract import Quality

_LONGEST_PERIOD = 1.0  # s
_RESUME_SHARE = 0.1  # of the room above the working volume, which must be free again before inflows resume
_DRAIN_TO_SHARE = 0.5  # of the working volume, below which a level sensor that sticks cannot drain the vessel
_WARNING_CLEARS_AT = 1.25  # times its lead time, because the forecast moves with every change of a flow

Finding = tuple[str, str, Hold | None]  # an alarm's id, its message, and what is held


class Safeguarding:
    """It has a task of its own, so that it does not wait for a slow loop."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._plan = plan = station.plan.safeguards
        devices = {station.sensors[each.measurement].plan.device for each in plan.interlocks}
        self._period = min([_LONGEST_PERIOD, *(station.plan.devices[name].period for name in devices)])
        self._trips: dict[int, tuple[float, str]] = {}  # by interlock: when it was last out of bounds, and how
        self._too_full = False
        self._warned: set[str] = set()

    def begin(self) -> None:
        """Call it once the sensors have been read."""
        self._station.inventory.on_change = self.review
        self.review()

    async def run(self) -> None:
        while self._plan.configured:
            await self._station.clock.sleep(self._period)
            self.review()

    def review(self) -> None:
        self._station.inventory.advance()
        findings = list(self._findings())
        self._station.gate.hold([hold for _, _, hold in findings if hold])
        for alarm_id, message, _ in findings:
            self._station.alarms.report(alarm_id, message)

    def _findings(self) -> Iterator[Finding]:
        for index, interlock in enumerate(self._plan.interlocks):
            yield self._check_measurement(index, interlock)
        if self._plan.vessel and self._plan.limits_volume:
            yield self._check_volume(self._plan.vessel)
        for name in self._plan.bottles:
            yield from self._check_bottle(name)

    def _check_measurement(self, index: int, plan: InterlockPlan) -> Finding:
        sensor, now = self._station.sensors[plan.measurement], self._station.clock.now()
        alarm_id, reading = f"interlock.{plan.measurement}.{index + 1}", sensor.latest
        is_good = reading.quality == Quality.GOOD
        is_out = is_good and not plan.below <= reading.value <= plan.above
        if is_out:
            bound = f"above {plan.above:g}" if reading.value > plan.above else f"below {plan.below:g}"
            self._trips[index] = now, f"{plan.measurement} went {bound} {sensor.plan.unit}".rstrip()
        elif not is_good:
            self._trips[index] = now, f"there was no good reading of {plan.measurement}"
        tripped_at, cause = self._trips.get(index, (-math.inf, ""))
        if now - tripped_at > plan.resume_after:
            return alarm_id, "", None
        vessel = self._plan.vessel
        may_drain = vessel is not None and self._station.inventory.volume > _DRAIN_TO_SHARE * vessel.working
        hold = Hold(plan.stops, plan.keep_harvest and is_out and may_drain)
        return alarm_id, f"Stopped {' and '.join(plan.stops)}: {cause}", hold

    def _check_volume(self, vessel: VesselPlan) -> Finding:
        inventory, threshold = self._station.inventory, vessel.limit - vessel.margin
        if self._too_full:
            threshold -= max(vessel.margin, _RESUME_SHARE * (vessel.limit - vessel.working))
        self._too_full = inventory.most >= threshold
        if not self._too_full:
            return "interlock.volume", "", None
        verb = "has" if inventory.volume >= threshold else "may have"
        message = (
            f"Stopped all inflows: the volume {verb} reached its limit of {vessel.limit:g} L; check and correct it"
        )
        return "interlock.volume", message, Hold(vessel.inflows, keep_harvest=inventory.volume > vessel.working)

    def _check_bottle(self, name: str) -> Iterator[Finding]:
        bottle, hours = self._station.inventory.bottles[name], self._station.inventory.hours_left(name)
        state, remedy = ("full", "empty") if bottle.plan.is_waste else ("empty", "refill")
        lead = bottle.plan.warn_before_h * (_WARNING_CLEARS_AT if name in self._warned else 1)
        if hours and hours < lead:
            self._warned.add(name)
            yield f"bottle.{name}", f"The bottle '{name}' will be {state} in {hours:.1f} hours", None
        else:
            self._warned.discard(name)
            yield f"bottle.{name}", "", None
        if bottle.usable:
            yield f"interlock.bottle.{name}", "", None
        else:
            message = f"Stopped {' and '.join(bottle.plan.outputs)}: the bottle '{name}' is {state}; {remedy} it"
            yield f"interlock.bottle.{name}", message, Hold(bottle.plan.outputs, spares_trials=True)
