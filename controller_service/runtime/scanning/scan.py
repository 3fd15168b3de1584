"""The reactor's scan: it starts the loops that are due, and does all that belongs to no loop."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence

from controller_service.core.failures import explain
from controller_service.runtime.loops.loop import ControlLoop
from controller_service.runtime.monitors.limit_watch import LimitWatch
from controller_service.runtime.run_log import SERVICE
from controller_service.runtime.scanning.recording import signal_groups
from controller_service.runtime.station import Station
from controller_service.runtime.timing.clock import Timetable

log = logging.getLogger(__name__)


class Scan:
    """One scan advances the recipe, averages the measurements, lets the due loops run, and then moves rate-limited
    inputs, records, and checks the alarm limits.

    Each loop runs in a task of its own. A slow one holds up no other, and the rest of a scan only until the next.
    """

    def __init__(
        self,
        station: Station,
        timetable: Timetable,
        loops: Sequence[ControlLoop],
        limits: LimitWatch,
        advance_recipe: Callable[[float], None],
    ) -> None:
        """The loops are started in the order given."""
        self._station, self._timetable, self._loops = station, timetable, loops
        self._limits, self._advance_recipe = limits, advance_recipe
        self._groups = signal_groups(station, loops)
        self._failing: set[str] = set()
        for period in (station.plan.scan_period, *(p for g in self._groups for p in (g.period, g.update_period))):
            timetable.ticker(period)

    async def run(self) -> None:
        while True:
            due = await self._timetable.wait()
            moment = max(due.values())
            started = [loop for loop in self._loops if loop.cycles.period in due]
            for loop in started:  # none runs before this task awaits, so they find the recipe's changes
                loop.cycles.start(due[loop.cycles.period])
            self._do("recipe", self._advance_recipe, moment)
            self._do("measurements", self._measure, due)
            if started:
                await self._wait_for(started)
            self._do("rate-limits", self._station.gate.advance)
            self._do("recording", self._record, moment)
            self._do("alarms", self._limits.check, moment)

    async def _wait_for(self, loops: Sequence[ControlLoop]) -> None:
        await asyncio.sleep(0)  # enough for all that use no thread
        if busy := [loop.cycles.done for loop in loops if loop.cycles.is_busy]:
            seconds = min(self._timetable.time_to_next(), self._station.plan.scan_period / 2)
            await asyncio.wait(busy, timeout=seconds / self._station.clock.speed)

    def _measure(self, due: Mapping[float, float]) -> None:
        for group in self._groups:
            if group.update_period in due:
                group.update(due[group.update_period])
        for group in self._groups:
            if group.period in due:
                group.begin_row(due[group.period])

    def _record(self, moment: float) -> None:
        station = self._station
        problem = station.run_log.sink.problem
        stage = "has a problem" if getattr(station.run_log.sink, "is_storing", False) else "cannot write"
        station.alarms.report("historian", problem and f"The historian {stage}: {problem}", stage)
        if station.run_log.run:
            for step in station.setpoints.steps_begun(station.setpoints.time_h(moment)):
                station.run_log.event("schedule", SERVICE, f"Schedule {step}")
        for group in self._groups:
            group.end_row()

    def _do(self, duty: str, work: Callable[..., None], *arguments: object) -> None:
        """A duty that fails is an alarm, and stops neither the loops nor the other duties."""
        try:
            work(*arguments)
        except Exception as error:
            if duty not in self._failing:
                log.debug("The scan's duty '%s' failed", duty, exc_info=True)
            self._failing.add(duty)
            self._station.alarms.report(f"scan.{duty}", f"The scan of the {duty} failed ({explain(error)})")
        else:
            if duty in self._failing:  # reported until it has cleared, which an off-delay may put off
                self._station.alarms.report(f"scan.{duty}", "")
                if f"scan.{duty}" not in self._station.alarms.active:
                    self._failing.discard(duty)
