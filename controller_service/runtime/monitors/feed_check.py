"""Finds a feed pump that confirms and delivers nothing, from the culture, before the harvest has drained the vessel.

When the feed fails, biomass rises as if growth had doubled. A richer medium can look the same, so that is only a
suspicion. It is tested by pausing both pumps, which can neither flood nor drain: biomass must then rise faster than
it does with the feed on. A culture that leaves no substrate fails that test too, so the pumps are stopped only if this
one has been seen to leave some. Lengths of time are in turnover, the share of the volume that has been exchanged.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from statistics import fmean, linear_regression
from typing import Any, NamedTuple

from controller_service.control.controller import Controller
from controller_service.core.estimates import estimate_of
from controller_service.runtime.monitors.finding import Finding
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.station import Station
from process_models.equipment.conduct import Trip
from process_models.equipment.delivery import Exchange
from process_models.model import FeedResponse

_STRETCH = 0.03  # of turnover, over which one slope is taken
_POINTS = 12  # in a stretch
_LONGEST_STRETCH_H = 0.5
_LONGEST_PAUSE_H = 0.095  # so that a test that passes raises no alarm for an unfed culture
_LEAP = 0.15  # of the biomass, from one point to the next
_STEADY = 0.15  # of the dilution rate, within which biomass neither rises nor falls
_RESPONSE = 0.02  # of the biomass: the least by which the feed must be seen to keep it down
_SURGE = 0.4  # of the dilution rate, by which growth must seem to have jumped
_SUSPECT_BELOW = 0.5  # share of the feed that arrives, if the model is right
_STALLED_BELOW = 0.35  # share of the feed that the test finds
_FIRST_RETRY, _RETRIES = 1800.0, 5  # s, doubled each time. A retry runs the feed alone, so they must be few


class _Point(NamedTuple):
    time_h: float
    turnover: float
    log_biomass: float


class _Trend(NamedTuple):
    """All in 1/h."""

    slope: float
    error: float  # of the slope
    dilution: float

    @property
    def growth(self) -> float:
        return self.slope + self.dilution


class _Step(Enum):
    WATCHING = auto()
    PAUSING = auto()
    TRYING = auto()
    STALLED = auto()
    UNRESPONSIVE = auto()  # the test has failed, and may have been bound to


def feed_checks(station: Station, pairs: Sequence[Exchange]) -> dict[str, "FeedCheck"]:
    """It needs a model that has a `feed_response`, and a sensor of its culture.

    A gauge shows the same sooner, unless a dip tube keeps the level.
    A controller that learns the pump's gain reports a failure itself, and a pause would spoil what it learns.
    """
    plan, vessel = station.plan, station.plan.safeguards.vessel
    if not (vessel and vessel.check_feed):
        return {}
    responses = filter(None, (each.model.lumped.feed_response(each.parameters) for each in plan.models.values()))
    measured = [each for each in responses if each.amount in plan.measurements]
    controllers = [type(loop.controller) for loop in plan.loops.values() if loop.controller]
    if any(each.diagnose is not Controller.diagnose for each in controllers):
        measured = [each for each in measured if estimate_of(each.pump_gain, plan.units) not in plan.units]
    cultures = {each.dilution_rate: each for each in reversed(measured)}
    pairs = [each for each in pairs if not vessel.gauge or each.harvest in vessel.dip_tubes]
    simple = [each for each in pairs if len(each.feeds) == 1 and each.dilution_rate in cultures]
    return {each.feeds[0]: FeedCheck(station, each, cultures[each.dilution_rate]) for each in simple}


class FeedCheck:
    def __init__(self, station: Station, pumps: Exchange, culture: FeedResponse) -> None:
        self._station = station
        self._pumps, self._feed = pumps, pumps.feeds[0]
        self._growth_at = culture.holding_rate
        self._window = station.sensors[culture.amount].open_window()
        # Below this rate the culture leaves too little substrate for a pause to show.
        self._slowest = max(0.0, self._growth_at((1 - _STRETCH) * culture.highest))
        self._wildest = 2 * culture.highest
        self._reading = math.nan  # the last
        self._points: deque[_Point] = deque(maxlen=2 * _POINTS)
        self._step, self._since = _Step.WATCHING, self._now()
        self._paused: list[_Trend] = []
        self._fed: list[_Trend] = []  # before the pause and after it, so that growth that slows down cancels out
        self._dilution = 0.0  # at which the suspicion came
        self._failures = 0  # tests in a row that found no feed
        self._is_tested = False  # whether the feed has been seen to work, so that the model alone casts no doubt on it
        self._steady: tuple[float, float] | None = None  # the last dilution rate and log biomass that were in balance
        self._risen_to = 0.0  # log biomass at the end of the last test
        self._entries = self._count_entries()
        self._marked = self._now()

    def findings(self) -> Iterator[Finding]:
        station, feed, harvest = self._station, self._feed, self._pumps.harvest
        entries, self._entries = self._entries, self._count_entries()
        if station.run_log.run is None:
            self._steady, self._is_tested = None, False
        if self._step is not _Step.WATCHING and (station.gate.halted or entries != self._entries):
            self._is_tested = self._step is _Step.UNRESPONSIVE  # a person has come
            self._trust()
            self._points.clear()
        if station.gate.outputs[feed].problem:  # it could not be paused
            if self._step in (_Step.WATCHING, _Step.PAUSING, _Step.TRYING):
                self._begin(_Step.STALLED if self._failures else _Step.WATCHING)
        elif station.run_log.run and self._add_point():
            self._advance()
        problem, trip = "", Trip((feed, harvest), spares_pump_tests=True)
        advice = "Check the bottle, the tubing and the pump; then record the bottle's level or correct the volume"
        if self._failures:
            problem = f"{feed} seems to deliver nothing, so {harvest} is held back from draining the vessel. {advice}"
        elif self._step is _Step.UNRESPONSIVE:
            problem = (
                f"Biomass does not respond to {feed}. Either that delivers nothing, and {harvest} is draining the "
                f"vessel, or the culture leaves less substrate than its model says. {advice}"
            )
        yield Finding(f"pump.{feed}", problem)
        if self._step in (_Step.PAUSING, _Step.STALLED):
            yield Finding("", trip=trip)
        elif self._failures:
            yield Finding("", trip=Trip((harvest,), keep_feed=True))

    def state(self) -> dict[str, Any]:
        return {
            "failures": self._failures,
            "dilution": self._dilution,
            "steady": self._steady,
            "is_tested": self._is_tested,
            "unresponsive_at": self._risen_to if self._step is _Step.UNRESPONSIVE else None,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._failures, self._dilution, self._is_tested = state["failures"], state["dilution"], state["is_tested"]
        self._steady = state["steady"] and tuple(state["steady"])
        if self._failures:
            self._station.inventory.doubt_feeds([self._feed])
            self._begin(_Step.STALLED)
        elif state["unresponsive_at"] is not None:
            self._risen_to = state["unresponsive_at"]
            self._begin(_Step.UNRESPONSIVE)

    def _count_entries(self) -> int:
        return self._station.inventory.entries[self._feed]

    def _now(self) -> tuple[float, float]:
        return self._station.clock.now() / 3600, self._station.gate.integrals()[self._pumps.dilution_rate] / 3600

    def _add_point(self) -> bool:
        time_h, turnover = now = self._now()
        hours, turned = time_h - self._marked[0], turnover - self._marked[1]
        pace = _STRETCH / _LONGEST_STRETCH_H
        if self._step is _Step.PAUSING:
            pace = max(self._dilution, _STRETCH / _LONGEST_PAUSE_H)
        if max(turned, pace * hours) < _STRETCH / _POINTS:
            return False
        measured, self._marked = self._window.close(), now
        before, self._reading = self._reading, measured.value if measured.fresh else self._reading
        if measured.fresh and (abs(measured.value - before) > _LEAP * abs(before) or measured.value > self._wildest):
            # That is the probe and not the culture. What was judged on readings that were too high is void.
            if measured.value < before or not self._failures:
                self._trust()
            self._points.clear()
        elif measured.fresh and measured.value > 0 and hours < _LONGEST_STRETCH_H:
            self._points.append(_Point(time_h - hours / 2, turnover - turned / 2, math.log(measured.value)))
        elif self._step is _Step.WATCHING:
            self._points.clear()
        return True

    def _advance(self) -> None:
        points = list(self._points)
        waited_h, turned = self._marked[0] - self._since[0], self._marked[1] - self._since[1]
        if self._step is _Step.WATCHING:
            self._watch(points)
        elif self._step is _Step.UNRESPONSIVE:
            if len(points) >= _POINTS and _level(points[-_POINTS:]) < self._risen_to - _RESPONSE:
                self._trust()
        elif self._step is _Step.STALLED:
            if self._failures <= _RETRIES and 3600 * waited_h >= _FIRST_RETRY * 2 ** (self._failures - 1):
                self._fed, self._paused = [], []
                self._begin(_Step.PAUSING)
        elif len(points) >= _POINTS and self._step is _Step.PAUSING:
            self._paused.append(_trend(points))
            self._begin(_Step.TRYING)
        elif len(points) >= _POINTS:
            self._risen_to = _level(points)
            self._conclude(_trend(points))
        elif turned > 2 * _STRETCH or waited_h > 2 * (
            _LONGEST_PAUSE_H if self._step is _Step.PAUSING else _LONGEST_STRETCH_H
        ):
            self._conclude(None)  # the probe is lost

    def _watch(self, points: Sequence[_Point]) -> None:
        if len(latest := points[-_POINTS // 2 :]) < _POINTS // 2:
            return
        trend, level = _trend(latest), _level(latest)
        is_steady = trend.dilution > self._slowest and abs(trend.slope) + trend.error < _STEADY * trend.dilution
        if is_steady and self._growth_at(math.exp(level)) > _SUSPECT_BELOW * trend.dilution:
            self._steady = trend.dilution, level
        elif len(points) >= _POINTS and self._is_suspect(points):
            message = f"Biomass rises as if {self._feed} delivered nothing. Both pumps pause, to test that"
            self._station.run_log.event("feed-check", SERVICE, message, result="suspected")
            self._fed, self._paused = [trend], []
            self._begin(_Step.PAUSING)

    def _is_suspect(self, points: Sequence[_Point]) -> bool:
        recent, level = _trend(points[-_POINTS:]), _level(points[-_POINTS:])
        expected, dilution = self._growth_at(math.exp(level)), recent.dilution
        if dilution <= self._slowest or not recent.error < 0.1 * dilution or recent.slope > 2 * dilution:
            return False
        if expected - recent.slope > _SUSPECT_BELOW * dilution or (len(points) < 2 * _POINTS and self._is_tested):
            return False
        before = _trend(points[:_POINTS]).growth if len(points) == 2 * _POINTS else expected
        has_risen = recent.slope > _SURGE * dilution or self._was_kept_lower(dilution, level)
        self._dilution = dilution
        return has_risen and recent.growth - before > _SURGE * dilution

    def _was_kept_lower(self, dilution: float, level: float) -> bool:
        """Return whether about this much feed, or less, has been seen to keep the biomass below this level."""
        return self._steady is not None and self._steady[0] < 1.5 * dilution and self._steady[1] < level - _RESPONSE

    def _conclude(self, tried: _Trend | None) -> None:
        """A first test that shows neither is repeated, and both count. Such a retry leaves things as they were."""
        has_failed, dilution = bool(self._failures), 0.0
        if tried and self._paused and tried.dilution > self._slowest:
            fed, paused = [*self._fed, tried], self._paused
            dilution = fmean(each.dilution for each in fed)
            share = abs(_mean_slope(paused) - _mean_slope(fed)) / dilution  # feeding may also raise it
            margin = math.hypot(*(each.error / len(trends) for trends in (paused, fed) for each in trends)) / dilution
            if abs(share - _STALLED_BELOW) > margin or len(paused) > 1:
                has_failed = share < _STALLED_BELOW
            elif not has_failed:
                self._fed = fed
                self._begin(_Step.PAUSING)
                return
        if not has_failed:
            message = f"The test found no fault of {self._feed}, and the pumps go on"
            self._station.run_log.event("feed-check", SERVICE, message, result="passed")
            self._is_tested = tried is not None
            self._trust()
        elif self._failures or self._was_kept_lower(dilution, self._risen_to):
            missed = 0.0 if self._failures else 2 * _STRETCH * self._pumps.volume
            self._station.inventory.doubt_feeds([self._feed], missed)
            self._failures += 1
            self._begin(_Step.STALLED)
        else:
            self._begin(_Step.UNRESPONSIVE)

    def _trust(self) -> None:
        self._failures, self._step = 0, _Step.WATCHING
        self._station.inventory.doubt_feeds(())

    def _begin(self, step: _Step) -> None:
        self._step, self._since = step, self._now()
        self._marked = self._since
        self._points.clear()
        self._window.close()


def _mean_slope(trends: Sequence[_Trend]) -> float:
    return fmean(each.slope for each in trends)


def _level(points: Sequence[_Point]) -> float:
    return fmean(each.log_biomass for each in points)


def _trend(points: Sequence[_Point]) -> _Trend:
    times, values = [each.time_h - points[0].time_h for each in points], [each.log_biomass for each in points]
    slope, start = linear_regression(times, values)
    scatter = sum((value - start - slope * time) ** 2 for time, value in zip(times, values, strict=True))
    middle = fmean(times)
    error = math.sqrt(scatter / (len(points) - 2) / sum((time - middle) ** 2 for time in times))
    return _Trend(slope, error, (points[-1].turnover - points[0].turnover) / times[-1])
