"""Averages the measurements for the table of signals, and hands every signal to the historian at its own period."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller_service.core.signals import SETPOINT, Kind
from controller_service.historian.records import Sample
from controller_service.runtime.io.sensors import Means, as_samples
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.run_log import Run
from controller_service.runtime.station import Station
from drivers.contract import Quality


class _Row(NamedTuple):
    """Samples of one instant, which wait for the results of that instant's loops."""

    run: Run
    moment: float
    time_h: float  # on the set points' clock
    samples: dict[str, Sample]


class SignalGroup:
    """The signals that are recorded at one period. Its measurements reach the table at the `update_period`."""

    def __init__(self, period: float, names: Sequence[str], station: Station, loops: Sequence[ControlLoop]) -> None:
        def of_kind(*kinds: Kind) -> list[str]:
            return [name for name in names if station.signals.specs[name].kind in kinds]

        self.period, self.update_period = period, min(period, station.plan.longest_scan)
        self._station = station
        self._loops = [loop for loop in loops if loop.cycles.period == period]
        self._sensors = {name: station.sensors[name] for name in of_kind(Kind.MEASUREMENT)}
        self._means = Means(self._sensors)
        self._longer_means = Means(self._sensors) if period > self.update_period else None
        self._inputs, self._calculated = of_kind(Kind.INPUT), of_kind(Kind.CALCULATED)
        self._reported = of_kind(Kind.ESTIMATE, Kind.CONTROLLER)
        self._setpoints = {name: name.removeprefix(SETPOINT) for name in of_kind(Kind.SETPOINT)}
        self._has_volumes = bool(of_kind(Kind.VOLUME))
        self._observer = station.observer if of_kind(Kind.TRUE) else None
        self._latest: Mapping[str, Sample] = {}
        self._reports: Mapping[str, Sample] = {}
        self._row: _Row | None = None

    def update(self, moment: float) -> None:
        """Put the means since the last update in the table, and raise or clear the sensors' alarms."""
        self._latest = as_samples(self._means.close())
        self._station.signals.publish(self._latest, self._latest, moment, self.update_period)
        for name, sensor in self._sensors.items():
            problem = f"{name} cannot be read from {sensor.plan.device}: {sensor.reason}" if sensor.lost else ""
            self._station.alarms.report(f"sensor.{name}", problem)

    def begin_row(self, moment: float) -> None:
        """Take what must be known before the loops act. A row that still waits for a loop is recorded without it."""
        station, longer = self._station, self._longer_means
        self.end_row(waits=False)
        samples = as_samples(longer.close()) if longer else dict(self._latest)
        if self._observer:
            observed = {name: Sample(value) for name, value in self._observer.values().items()}
            station.signals.publish(observed, observed, moment, self.period)
            samples |= observed
        if run := station.run_log.run:
            self._row = _Row(run, moment, station.setpoints.time_h(moment), samples)

    def end_row(self, *, waits: bool = True) -> None:
        """Add what the loops have worked out and asked for, and record the row."""
        if self._row is None or (waits and any(loop.cycles.is_busy for loop in self._loops)):
            return
        station, (run, moment, time_h, samples) = self._station, self._row
        self._row = None
        if station.run_log.run is not run:
            return
        before, self._reports = self._reports, station.signals.reported(self._reported)
        for name, report in self._reports.items():  # a late loop's last good report is not recorded as a new one
            if report is not before.get(name) or report.quality is not Quality.GOOD:
                samples[name] = report
        for name, signal in self._setpoints.items():
            samples[name] = Sample(station.setpoints.references[signal].at(time_h)[0])
        if self._has_volumes:
            samples |= {name: Sample(value) for name, value in station.inventory.signals().items()}
        samples |= station.gate.samples(self._inputs)
        for name in self._calculated:
            samples[name] = station.signals.given(name, samples)
        station.run_log.record(samples, moment)


def signal_groups(station: Station, loops: Sequence[ControlLoop]) -> list[SignalGroup]:
    """Return them from the fastest. A simulated plant's own values go with the fastest."""
    periods, groups = station.plan.recording_periods(), dict[float, list[str]]()
    for name in station.signals.specs:
        groups.setdefault(periods.get(name, min(periods.values(), default=station.plan.scan_period)), []).append(name)
    return [SignalGroup(period, names, station, loops) for period, names in sorted(groups.items())]
