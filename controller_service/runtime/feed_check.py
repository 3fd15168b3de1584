"""Finds a feed pump that confirms and delivers nothing, from the culture, before the harvest has drained the vessel.

When the feed fails, biomass rises as if growth had doubled. A richer medium can look the same, so that is only a
suspicion. It is tested by pausing both pumps, which can neither flood nor drain: biomass must then rise faster than
it does with the feed on. Lengths of time are in turnover, the share of the volume that has been exchanged.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from statistics import fmean, linear_regression
from typing import Any, NamedTuple

from controller_service.control.controller import Controller
from controller_service.runtime.interlocks import Finding, Hold
from controller_service.runtime.journal import SERVICE
from controller_service.runtime.station import Station
from process_models.chemostat import Chemostat
from process_models.delivery import FeedAndHarvest

_STRETCH = 0.03  # of turnover, over which one slope is taken
_POINTS = 12  # in a stretch
_LONGEST_STRETCH_H = 0.5
_LONGEST_PAUSE_H = 0.095  # so that a test that passes raises no alarm for an unfed culture
_LEAP = 0.15  # of the biomass, from one point to the next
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


def feed_checks(station: Station, pairs: Sequence[FeedAndHarvest]) -> dict[str, "FeedCheck"]:
    """It needs a chemostat whose biomass is measured. A gauge shows the same sooner.

    A controller that learns the pump's gain reports a failure itself, and a pause would spoil what it learns.
    """
    plan, vessel = station.plan, station.plan.safeguards.vessel
    model = plan.model.lumped
    if not (vessel and vessel.check_feed and not vessel.gauge and isinstance(model, Chemostat)):
        return {}
    controllers = [type(loop.controller) for loop in plan.loops.values() if loop.controller]
    if "estimate.pump_gain" in plan.units and any(each.diagnose is not Controller.diagnose for each in controllers):
        return {}
    simple = [each for each in pairs if len(each.feeds) == 1 and each.dilution_rate == "dilution_rate"]
    return {each.feed: FeedCheck(station, each, model) for each in simple if "biomass" in plan.measurements}


class FeedCheck:
    def __init__(self, station: Station, pumps: FeedAndHarvest, model: Chemostat) -> None:
        self._station = station
        self._pumps = pumps
        self._model = model
        self._window = station.sensors["biomass"].open_window()
        parameters = station.plan.parameters
        # Below this rate the culture leaves too little substrate for a pause to show.
        self._slowest = max(0.0, self._growth_at((1 - _STRETCH) * model.highest_biomass(parameters)))
        self._wildest = 2 * model.highest_biomass(parameters)
        self._reading = math.nan  # the last
        self._points: deque[_Point] = deque(maxlen=2 * _POINTS)
        self._step, self._since_h = _Step.WATCHING, 0.0
        self._paused: _Trend | None = None
        self._fed: list[_Trend] = []  # before the pause and after it, so that growth that slows down cancels out
        self._dilution = 0.0  # at which the suspicion came
        self._failures = 0  # tests in a row that found no feed
        self._is_tested = False  # whether the feed has been seen to work, so that the model alone casts no doubt on it
        self._entries = station.inventory.entries
        self._marked = self._now()

    def findings(self) -> Iterator[Finding]:
        station, pumps = self._station, self._pumps
        if self._step is not _Step.WATCHING and (station.gate.halted or self._entries != station.inventory.entries):
            self._trust()  # a person has come
            self._points.clear()
        self._entries = station.inventory.entries
        if station.journal.run and self._add_point():
            self._advance()
        both = Hold((pumps.feed, pumps.harvest), spares_trials=True, yields=True)
        if not self._failures:
            yield Finding(f"pump.{pumps.feed}", hold=both if self._step is _Step.PAUSING else None)
            return
        yield Finding(
            f"pump.{pumps.feed}",
            f"{pumps.feed} seems to deliver nothing, so {pumps.harvest} is held back from draining the vessel. "
            "Check the bottle, the tubing and the pump; then record the bottle's level or correct the volume",
        )
        harvest = Hold((pumps.harvest,), keep_feed=True, yields=True)
        yield Finding("", hold=harvest if self._step is _Step.TRYING else both)

    def state(self) -> dict[str, Any]:
        return {"failures": self._failures, "dilution": self._dilution}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._failures, self._dilution = int(state["failures"]), float(state["dilution"])
        if self._failures:
            self._station.inventory.doubt_feeds([self._pumps.feed])
            self._begin(_Step.STALLED)

    def _now(self) -> tuple[float, float]:
        return self._station.clock.now() / 3600, self._station.gate.integrals()["dilution_rate"] / 3600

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
        points, waited_h = list(self._points), self._marked[0] - self._since_h
        if self._step is _Step.WATCHING:
            if len(points) >= _POINTS and self._is_suspect(points):
                message = f"Biomass rises as if {self._pumps.feed} delivered nothing. Both pumps pause, to test that"
                self._station.journal.event("feed-check", SERVICE, message, result="suspected")
                self._fed = [_trend(points[-_POINTS // 2 :])]
                self._begin(_Step.PAUSING)
        elif self._step is _Step.STALLED:
            if self._failures <= _RETRIES and 3600 * waited_h >= _FIRST_RETRY * 2 ** (self._failures - 1):
                self._fed = []
                self._begin(_Step.PAUSING)
        elif len(points) >= _POINTS and self._step is _Step.PAUSING:
            self._paused = _trend(points)
            self._begin(_Step.TRYING)
        elif len(points) >= _POINTS:
            self._conclude(_trend(points))
        elif waited_h > 2 * (_LONGEST_PAUSE_H if self._step is _Step.PAUSING else _LONGEST_STRETCH_H):
            self._conclude(None)  # the probe is lost

    def _is_suspect(self, points: Sequence[_Point]) -> bool:
        recent = _trend(points[-_POINTS:])
        expected = self._growth_at(math.exp(fmean(each.log_biomass for each in points[-_POINTS:])))
        if recent.dilution <= self._slowest or not recent.error < 0.1 * recent.dilution:
            return False
        if expected - recent.slope > _SUSPECT_BELOW * recent.dilution or recent.slope > 2 * recent.dilution:
            return False
        if len(points) < 2 * _POINTS and self._is_tested:
            return False
        before = _trend(points[:_POINTS]).growth if len(points) == 2 * _POINTS else expected
        self._dilution = recent.dilution
        return recent.growth - before > _SURGE * recent.dilution

    def _conclude(self, tried: _Trend | None) -> None:
        """A test that shows neither leaves things as they were."""
        is_stalled = bool(self._failures)
        if tried and self._paused and tried.dilution > self._slowest:
            fed = [*self._fed, tried]
            dilution = fmean(each.dilution for each in fed)
            share = (self._paused.slope - fmean(each.slope for each in fed)) / dilution
            margin = math.hypot(self._paused.error, *(each.error / len(fed) for each in fed)) / dilution
            if abs(share - _STALLED_BELOW) > margin:
                is_stalled = share < _STALLED_BELOW
        if is_stalled:
            missed = 0.0 if self._failures else 2 * _STRETCH * self._pumps.volume
            self._station.inventory.doubt_feeds([self._pumps.feed], missed)
            self._failures += 1
            self._begin(_Step.STALLED)
            return
        message = f"The test found no fault of {self._pumps.feed}, and the pumps go on"
        self._station.journal.event("feed-check", SERVICE, message, result="passed")
        self._trust()

    def _trust(self) -> None:
        self._failures, self._step, self._is_tested = 0, _Step.WATCHING, self._step is _Step.TRYING
        self._station.inventory.doubt_feeds(())

    def _begin(self, step: _Step) -> None:
        self._marked = self._now()
        self._step, self._since_h = step, self._marked[0]
        self._points.clear()
        self._window.close()

    def _growth_at(self, biomass: float) -> float:
        parameters = self._station.plan.parameters
        if biomass >= self._model.highest_biomass(parameters):
            return 0.0
        return float(self._model.balanced_growth_rate(biomass, parameters)) / self._model.pump_gain(parameters)


def _trend(points: Sequence[_Point]) -> _Trend:
    times, values = [each.time_h - points[0].time_h for each in points], [each.log_biomass for each in points]
    slope, start = linear_regression(times, values)
    scatter = sum((value - start - slope * time) ** 2 for time, value in zip(times, values, strict=True))
    middle = fmean(times)
    error = math.sqrt(scatter / (len(points) - 2) / sum((time - middle) ** 2 for time in times))
    return _Trend(slope, error, (points[-1].turnover - points[0].turnover) / times[-1])
