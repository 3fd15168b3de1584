"""Stands in for the person who draws samples from a simulated reactor, counts them and imports the files."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, TypeAlias

from controller_service.core.background import in_daemon_thread
from controller_service.core.failures import explain
from controller_service.historian.cells import as_datetime
from controller_service.runtime.io.count_inbox import CountNotice
from controller_service.runtime.run_log import Run
from controller_service.runtime.station import Station
from controller_service.settings.sections.casy import SimulatedCasyTable
from drivers.casy.sample import CountedSample, Export, count_sample
from simulator.bench import SimulatedBench, noise_source
from simulator.casy import Broth, Counter

if TYPE_CHECKING:  # the database's libraries take a tenth of a simulation's time to load
    from controller_service.historian.writing.recorder import Recorder

Importer: TypeAlias = Callable[[Run, CountedSample, datetime], Awaitable[None]]  # is also told the time

_USER = "simulated counter"
_ALARM = "simulated-counter"
_LONGEST_SLEEP = 30.0  # s, so that a new run is noticed before its first sample is due


def into_historian(recorder: "Recorder") -> Importer:
    """As a real count goes: the service finds it in the database."""

    async def store(run: Run, sample: CountedSample, now: datetime) -> None:
        await in_daemon_thread(partial(_import, recorder, run, sample, now), "simulated counter")

    return store


def into_inbox(station: Station, recorder: "Recorder | None") -> Importer:
    """For virtual time, in which nothing watches a database and there may be none."""
    keys = count(1)

    async def post(run: Run, sample: CountedSample, now: datetime) -> None:
        station.counts.post(CountNotice(run.name, next(keys), sample.count))
        if recorder:
            _import(recorder, run, sample, now)

    return post


def _import(recorder: "Recorder", run: Run, sample: CountedSample, now: datetime) -> None:
    from controller_service.historian.samples.count_store import AlreadyImported, import_count

    recorder.flush()  # the run itself may still be waiting
    with suppress(AlreadyImported):  # a watched folder was quicker
        import_count(recorder.engine, run.name, sample, _USER, now)


async def keep_sampling(station: Station, importer: Importer) -> None:
    """Returns at once for a reactor with no simulated counter."""
    settings, bench = station.plan.simulation.casy, station.observer
    while settings and isinstance(bench, SimulatedBench):
        if run := station.run_log.run:
            await _Sampler(station, bench, settings, run, importer).work()
        else:
            await station.clock.sleep(_LONGEST_SLEEP)


class _Sampler:
    def __init__(
        self, station: Station, bench: SimulatedBench, settings: SimulatedCasyTable, run: Run, importer: Importer
    ) -> None:
        self._station, self._bench, self._settings, self._run = station, bench, settings, run
        self._import = importer
        noises = settings.dilution_noise / 100, settings.counting_noise
        source = noise_source(station.plan.simulation.seed, "cell counter")
        self._counter = Counter(settings.cycles, settings.dilution, *noises, source)

    async def work(self) -> None:
        """Until the run ends. Times are seconds into it."""
        clock, every, delay = self._station.clock, self._settings.every, self._settings.delay
        drawn: deque[tuple[float, Broth]] = deque()
        next_draw = every
        while self._station.run_log.run is self._run:
            now = clock.now() - self._run.origin
            next_count = drawn[0][0] + delay if drawn else next_draw
            if (wait := min(next_draw, next_count) - now) > 1e-6:
                await clock.sleep(min(wait, _LONGEST_SLEEP))
            elif next_draw <= next_count:
                drawn.append((now, self._bench.draw_sample()))
                next_draw = every * (1 + (now + 1e-3) // every)
            else:
                await self._count(*drawn.popleft(), now)

    async def _count(self, drawn_at: float, broth: Broth, now: float) -> None:
        sampled_at, measured_at = (as_datetime(self._run.started_ms + round(1000 * each)) for each in (drawn_at, now))
        try:
            sample = await asyncio.to_thread(self._measure, broth, sampled_at, measured_at)
            await self._import(self._run, sample, measured_at)
        except Exception as error:  # the next sample may fare better
            self._station.alarms.report(_ALARM, f"The simulated cell counter failed ({explain(error)})")
        else:
            self._station.alarms.report(_ALARM, "")

    def _measure(self, broth: Broth, sampled_at: datetime, measured_at: datetime) -> CountedSample:
        files = []
        for number in range(1, self._settings.samples + 1):
            name = f"{self._station.plan.name}-{sampled_at:%Y%m%dT%H%M%SZ}-{number}"
            files.append(Export.parse(f"{name}.raw", self._counter.export(broth, name, measured_at)))
        if folder := self._settings.folder:
            folder.mkdir(parents=True, exist_ok=True)
            for file in files:
                (folder / file.name).write_bytes(file.content)
        return count_sample(files, sampled_at)
