"""The service's own runtime, on a simulated plant and a virtual clock."""

from collections.abc import Callable, Mapping

from controller_service.historian.recorder import Recorder
from controller_service.historian.records import Record, Sink
from controller_service.runtime.background import in_background
from controller_service.runtime.clock import Clock
from controller_service.runtime.virtual_time import run_in_virtual_time
from controller_service.settings.loading import Config
from controller_service.settings.plan import ReactorPlan
from controller_service.studies.assembly import build_reactors
from controller_service.studies.sampling import into_inbox, keep_sampling
from controller_service.studies.scenario import Scenario
from controller_service.studies.trace import Trace

Progress = Callable[[float], None]  # is told the fraction done

_USER = "simulation"
_STRIDE = 600.0  # s between looks at the plant and reports of progress
_AFTER_LAST_CYCLE = 1e-4  # s
_RECORDER_BACKLOG = 2000


def simulate(
    config: Config, scenario: Scenario | None = None, recorder: Recorder | None = None, progress: Progress | None = None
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
    recorder: Recorder | None = None,
) -> None:
    """Run a plan whose devices are simulated for its `[simulation]` duration. `recorder` gets its cell counts."""
    clock = Clock()
    [reactor] = build_reactors([plan], clock, sink)
    duration = 3600 * plan.simulation.duration_h
    sampling = keep_sampling(reactor.station, into_inbox(reactor.station, recorder))
    async with in_background([sampling]), reactor.running():
        end = reactor.start_run(_USER, hold).origin + duration + _AFTER_LAST_CYCLE
        while (remaining := end - clock.now()) > 0:
            await clock.sleep(min(remaining, _STRIDE))
            if reactor.station.observer:
                reactor.station.observer.values()  # raises here what would only be an alarm in the loop
            if progress:
                progress(1 - max(0.0, end - clock.now()) / duration)


class _AlsoRecorded:
    """Virtual time can wait for the database, so nothing is dropped."""

    problem = ""

    def __init__(self, trace: Trace, recorder: Recorder) -> None:
        self._trace = trace
        self._recorder = recorder

    def put(self, record: Record) -> None:
        self._trace.put(record)
        self._recorder.put(record)
        if self._recorder.waiting > _RECORDER_BACKLOG and not self._recorder.problem:
            self._recorder.flush()
