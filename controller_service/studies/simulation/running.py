"""The service's own runtime, on a simulated plant and a virtual clock."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from controller_service.core.background import in_background
from controller_service.historian.records import Record, Sink
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.recipes.sequencer import Status
from controller_service.runtime.timing.clock import Clock
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from controller_service.settings.loading import Config
from controller_service.settings.plan import ReactorPlan
from controller_service.studies.simulation.assembly import build_reactors
from controller_service.studies.simulation.sampling import into_inbox, keep_sampling
from controller_service.studies.simulation.scenario import Scenario
from controller_service.studies.simulation.trace import Trace

if TYPE_CHECKING:  # the database's libraries take a tenth of a simulation's time to load
    from controller_service.historian.writing.recorder import Recorder

Progress = Callable[[float], None]  # is told the fraction done

USER = "simulation"
_STRIDE = 600.0  # s between looks at the plant and reports of progress
_AFTER_LAST_CYCLE = 1e-4  # s
_RECORDER_BACKLOG = 2000


def simulate(
    config: Config,
    scenario: Scenario | None = None,
    recorder: "Recorder | None" = None,
    progress: Progress | None = None,
) -> Trace:
    """Run a config from start to end. The same seed gives the same result.

    Raises:
        ValueError: the scenario does not fit the config.
        ArithmeticError: the plant's equations have no finite solution.
    """
    plan, hold = (scenario or Scenario()).plan(config)
    trace = Trace()
    sink = _AlsoRecorded(trace, recorder) if recorder else trace
    run_in_virtual_time(run_to_end(plan, hold, sink, progress, recorder))
    return trace


async def run_to_end(
    plan: ReactorPlan,
    hold: Mapping[str, float],
    sink: Sink,
    progress: Progress | None,
    recorder: "Recorder | None" = None,
) -> None:
    """Run a plan whose devices are simulated for its `[simulation]` duration. `recorder` gets its cell counts."""
    clock = Clock()
    [reactor] = build_reactors([plan], clock, sink)
    sampling = keep_sampling(reactor.station, into_inbox(reactor.station, recorder))
    async with in_background([sampling]), reactor.running():
        await see_through(reactor, reactor.start_run(USER, hold).origin, progress)


async def see_through(reactor: Reactor, origin: float, progress: Progress | None = None) -> None:
    """Wait out the simulation that began at `origin`, and answer each prompt at once."""
    clock, sequencer, simulation = reactor.station.clock, reactor.sequencer, reactor.plan.simulation
    duration = 3600 * simulation.duration_h
    end = origin + duration + _AFTER_LAST_CYCLE
    if simulation.ends_with_recipe and sequencer.recipe:  # each phase ends on a cycle
        end += len(sequencer.recipe.phases) * max(loop.period for loop in reactor.plan.loops.values())
    while (remaining := end - clock.now()) > 0:
        while sequencer.prompt:
            sequencer.confirm(sequencer.position + 1, USER)
        if simulation.ends_with_recipe and sequencer.status != Status.RUNNING:
            await clock.sleep(max(0.0, origin - clock.now()) + _AFTER_LAST_CYCLE)
            return
        sequencer.changed.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout_at(clock.loop_time(clock.now() + min(remaining, _STRIDE))):
                await sequencer.changed.wait()
        if reactor.station.observer:
            reactor.station.observer.values()  # raises here what would only be an alarm in the loop
        if progress and simulation.ends_with_recipe and sequencer.recipe:
            progress(sequencer.position / len(sequencer.recipe.phases))
        elif progress:
            progress(1 - max(0.0, end - clock.now()) / duration)


class _AlsoRecorded:
    """Virtual time can wait for the database, so nothing is dropped."""

    problem = ""

    def __init__(self, trace: Trace, recorder: "Recorder") -> None:
        self._trace = trace
        self._recorder = recorder

    def put(self, record: Record) -> None:
        self._trace.put(record)
        self._recorder.put(record)
        if self._recorder.waiting > _RECORDER_BACKLOG and not self._recorder.problem:
            self._recorder.flush()
