"""Watches signals, the volume and the bottles, and tells the gate which outputs must stand still."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from controller_service.runtime.monitors.feed_check import feed_checks
from controller_service.runtime.monitors.finding import Finding
from controller_service.runtime.monitors.unfed import UnfedWatch
from controller_service.runtime.monitors.volume_watch import VolumeWatch
from controller_service.runtime.station import Station
from controller_service.settings.sections.safeguards import InterlockPlan
from drivers.contract import Quality
from process_models.equipment.conduct import Trip

_LONGEST_PERIOD = 1.0  # s
_PERIOD_WITHOUT_LIMITS = 10.0  # s, where there are only alarms to raise
_DRAIN_TO_SHARE = 0.5  # of the working volume, below which a level sensor that sticks cannot drain the vessel
_WARNING_CLEARS_AT = 1.25  # times its lead time, because the forecast moves with every change of a flow
_DOUBT_WORTH_SAYING = 0.02  # of a bottle's capacity


class InterlockMonitor:
    """It is reviewed by a task of its own, so that it does not wait for a slow loop."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._plan = plan = station.plan.safeguards
        measurements = (name for each in plan.interlocks for name in station.plan.measurements_behind(each.signal))
        watched = {station.plan.measurements[name].device for name in measurements}
        fastest_loop = min(each.period for each in station.plan.loops.values())
        longest = _LONGEST_PERIOD if plan.configured else max(_PERIOD_WITHOUT_LIMITS, min(fastest_loop, 30.0))
        self.period = min([longest, *(station.plan.devices[name].period for name in watched)])
        self._trips: dict[int, tuple[float, str]] = {}  # by interlock: when it was last out of bounds, and how
        self._warned: set[str] = set()
        self._volume = VolumeWatch(station, plan.vessel) if plan.vessel else None
        pairs = station.plan.actuation.exchanges
        self._unfed = {each.dilution_rate: UnfedWatch(station, each) for each in pairs}
        self._checks = feed_checks(station, pairs)

    def review(self) -> None:
        self._station.inventory.advance()
        findings = list(self._findings())
        self._station.gate.trip(
            [each.trip for each in findings if each.trip], self._volume.level if self._volume else None
        )
        for each in findings:
            problem, stage = self._in_words(each) if each.trip and each.cause else (each.cause, "")
            self._station.alarms.report(each.alarm_id, problem, stage)
        for watch in self._unfed.values():
            watch.review()

    def state(self) -> dict[str, Any]:
        now = self._station.clock.now()
        return {
            "trips": {str(index): [now - moment, cause] for index, (moment, cause) in self._trips.items()},
            "volume": self._volume and self._volume.state(),
            "unfed": {name: each.state() for name, each in self._unfed.items()},
            "stalled": {name: each.state() for name, each in self._checks.items()},
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        now = self._station.clock.now()
        self._trips = {int(index): (now - age, cause) for index, (age, cause) in state["trips"].items()} | self._trips
        if self._volume and state["volume"]:
            self._volume.restore(state["volume"])
        for name in state["unfed"].keys() & self._unfed:
            self._unfed[name].restore(state["unfed"][name])
        for name in state["stalled"].keys() & self._checks:
            self._checks[name].restore(state["stalled"][name])

    def _in_words(self, finding: Finding) -> tuple[str, str]:
        """Return the message and the stage of its alarm. It says "stopped" of no output that may be running."""
        assert finding.trip
        outputs = self._station.gate.outputs
        running = [name for name in finding.trip.outputs if outputs[name].may_be_running]
        keeping_up = [
            name
            for name in finding.trip.outputs
            if finding.trip.yields and name not in running and outputs[name].wanted and not outputs[name].diverted
        ]
        if running:
            return f"{' and '.join(running)} CANNOT BE STOPPED, although {finding.cause}", "running"
        if keeping_up:
            names = " and ".join(keeping_up)
            return f"{names} keeps up with a feed that cannot be stopped, although {finding.cause}", "keeping up"
        return f"Stopped {finding.stopped or ' and '.join(finding.trip.outputs)}: {finding.cause}", ""

    def _findings(self) -> Iterator[Finding]:
        if self._volume:
            yield from self._volume.findings()
        for index, interlock in enumerate(self._plan.interlocks):
            yield self._check_signal(index, interlock)
        for name in self._plan.bottles:
            yield from self._check_bottle(name)
        for check in self._checks.values():
            yield from check.findings()

    def _check_signal(self, index: int, plan: InterlockPlan) -> Finding:
        """An estimate that a run has yet to make is no fault, or no pump could be tested between runs."""
        signals, now = self._station.signals, self._station.clock.now()
        alarm_id, reading = f"interlock.{plan.signal}.{index + 1}", signals.reading(plan.signal)
        is_good = reading.quality == Quality.GOOD
        is_out = is_good and not plan.below <= reading.value <= plan.above
        if is_out:
            bound = f"above {plan.above:g}" if reading.value > plan.above else f"below {plan.below:g}"
            self._trips[index] = now, f"{plan.signal} went {bound} {signals.specs[plan.signal].unit}".rstrip()
        elif not (is_good or signals.is_awaited(plan.signal)):
            self._trips[index] = now, f"there was no good reading of {plan.signal}"
        tripped_at, cause = self._trips.get(index, (-math.inf, ""))
        if now - tripped_at > plan.resume_after:
            return Finding(alarm_id)
        vessel = self._plan.vessel
        may_drain = vessel is not None and self._station.inventory.least > _DRAIN_TO_SHARE * vessel.working
        return Finding(
            alarm_id, cause, Trip(plan.stops, plan.keep_harvest and is_out and may_drain, yields=not is_good)
        )

    def _check_bottle(self, name: str) -> Iterator[Finding]:
        bottle = self._station.inventory.bottles[name]
        hours = self._station.inventory.hours_left(name) if bottle.plan.warn_before_h else None
        state, remedy = ("full", "empty") if bottle.plan.is_waste else ("empty", "refill")
        lead = bottle.plan.warn_before_h * (_WARNING_CLEARS_AT if name in self._warned else 1)
        if hours and hours < lead:
            self._warned.add(name)
            yield Finding(f"bottle.{name}", f"The bottle '{name}' will be {state} in {hours:.1f} hours")
        else:
            self._warned.discard(name)
            yield Finding(f"bottle.{name}")
        if bottle.usable:
            yield Finding(f"interlock.bottle.{name}")
            return
        cause = f"the bottle '{name}' is {state}; {remedy} it"
        if bottle.doubt > _DOUBT_WORTH_SAYING * bottle.plan.capacity:
            cause = f"the bottle '{name}' may be {state}, since its flow was not known for a time; record its level"
        is_brimming = self._volume is not None and self._volume.is_brimming  # then it is the bottle that overflows
        yield Finding(
            f"interlock.bottle.{name}", cause, Trip(bottle.plan.outputs, spares_pump_tests=True, yields=is_brimming)
        )
