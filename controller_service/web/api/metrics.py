"""The service's state for Prometheus, gathered when it is asked for."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, product

from fastapi import APIRouter, Response
from prometheus_client import PROCESS_COLLECTOR, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from controller_service.core.modes import LoopMode
from controller_service.historian.writing.recorder import Recorder
from controller_service.runtime.reactor import Mode, Reactor
from controller_service.runtime.status import live_signals
from controller_service.runtime.timing.cycles import BOUNDS
from controller_service.settings.sections.alarms import Priority
from controller_service.web.service import TheService
from drivers.contract import Quality

router = APIRouter(tags=["service"])


@router.get("/metrics", response_class=Response)
async def metrics(service: TheService) -> Response:
    """In Prometheus's text format."""
    return Response(generate_latest(_Readings(service.reactors)), media_type="text/plain; version=0.0.4")


@dataclass
class _Readings(Collector):
    reactors: Mapping[str, Reactor]

    def collect(self) -> Iterator[Metric]:
        for part in (self._cycles, self._modes, self._signals, self._alarms, self._historian):
            yield from part()
        yield from PROCESS_COLLECTOR.collect()

    def _cycles(self) -> Iterator[Metric]:
        labels = ["reactor", "loop"]
        lateness = HistogramMetricFamily("fermentd_cycle_lateness_seconds", "How late cycles start.", labels=labels)
        overruns = CounterMetricFamily("fermentd_cycle_overruns", "Cycles that were skipped.", labels=labels)
        for name, reactor in self.reactors.items():
            for loop in reactor.loops:
                buckets = list(zip([*map(str, BOUNDS), "+Inf"], accumulate(loop.cycles.lateness.counts), strict=True))
                lateness.add_metric([name, loop.name], buckets, loop.cycles.lateness.total)
                overruns.add_metric([name, loop.name], loop.cycles.overruns)
        yield from (lateness, overruns)

    def _modes(self) -> Iterator[Metric]:
        modes = GaugeMetricFamily("fermentd_mode", "1 for the present mode.", labels=["reactor", "mode"])
        running = GaugeMetricFamily("fermentd_run_active", "1 during a run.", labels=["reactor"])
        labels = ["reactor", "loop", "mode"]
        loops = GaugeMetricFamily(
            "fermentd_loop_mode", "1 for the loop's own mode, below the reactor's.", labels=labels
        )
        for name, reactor in self.reactors.items():
            for loop, own in product((each for each in reactor.loops if each.inputs), LoopMode):
                loops.add_metric([name, loop.name, own.value], loop.mode is own)
            running.add_metric([name], reactor.run is not None)
            for mode in Mode:
                modes.add_metric([name, mode.value], reactor.mode == mode)
        yield from (modes, loops, running)

    def _signals(self) -> Iterator[Metric]:
        signals = GaugeMetricFamily("fermentd_signal", "NaN unless it is good.", labels=["reactor", "signal", "unit"])
        for name, reactor in self.reactors.items():
            for signal, each in live_signals(reactor).items():
                signals.add_metric([name, signal, each.unit], each.value if each.quality == Quality.GOOD else math.nan)
        yield signals

    def _alarms(self) -> Iterator[Metric]:
        labels = ["reactor", "priority"]
        active = GaugeMetricFamily("fermentd_alarms_active", "Wrong now, and not shelved.", labels=labels)
        unseen = GaugeMetricFamily("fermentd_alarms_unacknowledged", "Active or not, and not shelved.", labels=labels)
        shelved = GaugeMetricFamily("fermentd_alarms_shelved", "Active or not.", labels=labels)
        for name, reactor in self.reactors.items():
            alarms = reactor.station.alarms
            listed = [each for each in (alarms.active | alarms.returned).values() if each.id not in alarms.shelves]
            for priority in Priority:
                these, key = [each for each in listed if each.priority == priority], [name, priority.value]
                active.add_metric(key, sum(each.id in alarms.active for each in these))
                unseen.add_metric(key, sum(not each.acknowledged for each in these))
                shelved.add_metric(key, sum(alarms.priority(each) == priority for each in alarms.shelves))
        yield from (active, unseen, shelved)

    def _historian(self) -> Iterator[Metric]:
        sink = next(iter(self.reactors.values())).station.run_log.sink  # they share it
        yield GaugeMetricFamily("fermentd_historian_up", "0 while records cannot be stored.", not sink.problem)
        if isinstance(sink, Recorder):
            yield GaugeMetricFamily("fermentd_historian_backlog_records", "Not stored yet.", sink.waiting)
