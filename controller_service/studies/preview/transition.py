"""What a transition would do, before the operator confirms it. Nothing of the reactor is changed."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from controller_service.analysis.stability.setups import stability_warnings
from controller_service.control.controller import Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.core.estimates import estimate_of
from controller_service.core.key_errors import look_up
from controller_service.runtime.reactor import Mode, Reactor
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.simulation.plant import SimulationTable
from controller_service.studies.child_process import in_child_process
from controller_service.studies.preview.departure import READING_PERIOD, Departure, medium_used, thinned, unmodelled
from controller_service.studies.simulation.running import USER, see_through
from controller_service.studies.simulation.summary import alarms_of
from controller_service.studies.simulation.trace import Trace
from process_models.symbolic import Array

_SETTLING = 0.2  # of the duration, shown after its end
_POINTS = 200
_LARGE_MISS = 0.1  # of the change in the set point
_MOST_ALARMS = 5
_BUDGET = 20.0  # s of real time for running ahead, after which the part that is done is shown
_PATIENCE = 50.0  # s of real time for all of it. The console and the client wait for 60


@dataclass(frozen=True)
class PredictedTransition:
    origin: float
    shortest_duration_h: float | None  # None if no controller can tell, or no duration is enough
    refusal: Infeasible | None = None
    medium_l: float | None = None
    predicted: Mapping[str, list[float]] = field(default_factory=dict)  # `time_h` from now, and signals
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()  # about what the model does not cover


class Previewer:
    """Runs a copy of the reactor ahead, one preview at a time. `apart` does that work away from the control loops."""

    def __init__(
        self,
        reactor: Reactor,
        apart: Callable[[Callable[[], PredictedTransition]], Awaitable[PredictedTransition]] = in_child_process,
        budget: float = _BUDGET,
    ) -> None:
        self._reactor, self._apart, self._budget = reactor, apart, budget
        self._turn = asyncio.Lock()

    async def preview(self, signal: str, target: float, duration_h: float) -> PredictedTransition:
        """Raises ValueError if there is no such set point."""
        setpoints, now = self._reactor.station.setpoints, self._reactor.station.clock.now()
        origin = look_up(signal, setpoints.values(now), "set point")
        move, preview = Transition(origin, target, duration_h), PredictedTransition(origin, None)
        try:
            preview = PredictedTransition(origin, setpoints.shortest_duration(signal, move))
            setpoints.propose(signal, target, duration_h, now)
        except Infeasible as refusal:
            return replace(preview, refusal=refusal)
        followed, path = setpoints.as_followed(signal, move)
        if _is_outside(self._reactor.plan, [followed]) or not self._reactor.plan.models:
            hours = np.linspace(0, duration_h * (1 + _SETTLING), _POINTS).tolist()
            planned = [Reference(origin, (move,)).at(each)[0] for each in hours]
            preview = replace(preview, predicted={"time_h": hours, f"setpoint.{signal}": planned})
            return _unpredicted(preview, f"the model has no {followed}")
        departure = Departure.of(self._reactor)
        if problem := self._obstacle(departure, followed):
            return _unpredicted(preview, problem)
        work = partial(_predict, preview, departure, signal, move, {followed: path.target}, self._budget)
        try:
            async with asyncio.timeout(_PATIENCE), self._turn:
                return await self._apart(work)
        except TimeoutError:
            return _unpredicted(preview, "it takes too long")
        except (ValueError, RuntimeError, OSError) as error:
            return _unpredicted(preview, str(error))

    def _obstacle(self, departure: Departure, signal: str) -> str:
        reactor = self._reactor
        if reactor.station.setpoints.is_waiting(signal):
            return f"the set point of {signal} waits until its loop is in automatic mode"
        if reactor.run and reactor.plan.is_unsteered(signal, reactor.modes.open_inputs()):
            return f"no loop steers {signal} now, so only the set point would move"
        if reactor.mode != Mode.AUTOMATIC:
            return "it needs a run in automatic mode"
        loops = reactor.plan.loops.values()
        needs = {loop.names.public(name) for loop in loops if loop.controller for name in loop.controller.needs}
        missing = (
            {source for each in needs for source in reactor.plan.sources_of(each)}
            - departure.values.keys()
            - unmodelled(reactor.plan)
        )
        return f"there is no good value of {', '.join(sorted(missing))}" if missing else ""


def _unpredicted(preview: PredictedTransition, cause: str) -> PredictedTransition:
    return replace(preview, warnings=(f"There is no prediction: {cause.rstrip('.')}.",))


def _is_outside(plan: ReactorPlan, signals: Collection[str]) -> bool:
    """Return whether these signals rest only on measurements that the model lacks."""
    return bool(signals) and unmodelled(plan) >= {source for each in signals for source in plan.sources_of(each)}


def _predict(
    preview: PredictedTransition,
    departure: Departure,
    signal: str,
    move: Transition,
    targets: Mapping[str, float],
    budget: float,
) -> PredictedTransition:
    plan = _as_believed(departure, move.duration_h * (1 + _SETTLING))
    risks = stability_warnings(plan, targets, departure.states(plan.variables.lumped))
    run_ahead = partial(_run_ahead, departure, signal, move, time.monotonic() + budget)
    trace = run_in_virtual_time(run_ahead(plan, refill=False))
    paths = _paths(plan, trace, signal)
    preview = replace(preview, predicted=thinned(paths, _POINTS), assumptions=tuple(_assumptions(plan, departure)))
    if (hours := paths["time_h"][-1]) < move.duration_h:
        return replace(preview, warnings=(*risks, f"Only the first {hours:.4g} h could be predicted.", *_alarms(trace)))
    warnings = (*risks, *_misses(plan, paths, signal, move), *_alarms(trace))
    if any(each.details["alarm"].startswith("interlock.bottle.") for each in alarms_of(trace)):
        plan = _as_believed(departure, move.duration_h)  # the medium that it needs is more than there is
        paths = _paths(plan, run_in_virtual_time(run_ahead(plan, refill=True)), signal)
    is_whole = paths["time_h"][-1] >= move.duration_h - 1e-6
    return replace(preview, medium_l=medium_used(plan, paths, move.duration_h) if is_whole else None, warnings=warnings)


def _as_believed(departure: Departure, hours: float) -> ReactorPlan:
    """The plant is the controllers' own model, without noise. What the model lacks is looked at less often."""
    config = departure.config()
    plan = replace(config, file=config.file.model_copy(update={"simulation": SimulationTable()})).plan()
    outside = unmodelled(plan)
    active = [
        each for each in plan.loops.values() if (each.controller or each.needs) and not _is_outside(plan, each.needs)
    ]
    pace = min((each.period for each in active), default=READING_PERIOD)
    loops = {name: replace(loop, period=max(loop.period, pace)) for name, loop in plan.loops.items()}
    watching = {
        each.device: min(pace, READING_PERIOD) for name, each in plan.measurements.items() if name not in outside
    }
    devices = {
        name: replace(device, period=max(device.period, watching.get(name, pace)), refresh=3600 * hours + pace)
        for name, device in plan.devices.items()
    }
    # The config's start values of the states are those of the run's first hour, and would contradict the readings.
    inputs = {each.name for each in plan.simulation.model.inputs}
    initial = {name: value for name, value in plan.simulation.initial.items() if name in inputs}
    duration_h = math.ceil(3600 * hours / pace) * pace / 3600
    simulation = replace(plan.simulation, initial=initial, duration_h=duration_h)
    return departure.simulated(replace(plan, loops=loops, devices=devices, simulation=simulation))


async def _run_ahead(
    departure: Departure, signal: str, move: Transition, deadline: float, plan: ReactorPlan, *, refill: bool
) -> Trace:
    """It stops early at the `deadline`. With `refill`, the bottles are changed every few minutes."""

    def look_in(done: float) -> None:
        for bottle in plan.safeguards.bottles if refill else ():
            reactor.station.inventory.renew_bottle(bottle, None, USER)
        if done and time.monotonic() >= deadline:
            raise TimeoutError

    async with departure.resumed(plan, trace := Trace()) as reactor:
        look_in(0.0)
        reactor.start_transition(signal, move.target, move.duration_h, USER)
        with suppress(TimeoutError):
            await see_through(reactor, reactor.station.clock.now() + reactor.devices.lead, look_in)
    return trace


def _paths(plan: ReactorPlan, trace: Trace, signal: str) -> dict[str, Array]:
    """Return `time_h`, and the model's variables, the inputs and the set points, of those that are always known."""
    model, time_h = plan.simulation.model, trace["time_h"]
    sources = {signal: signal if signal in trace.units else estimate_of(signal, trace.units)}
    sources |= {each.name: f"true.{each.name}" for each in model.observables}
    sources |= {name: name for name in (*plan.actuation.inputs, *map("setpoint.{}".format, plan.schedule.references))}
    fixed = {name: plan.simulation.initial.get(name, math.nan) for name in (each.name for each in model.inputs)}
    paths = {"time_h": time_h, **{name: np.full(time_h.size, value) for name, value in fixed.items()}}
    paths |= {name: trace[source] for name, source in sources.items() if source in trace.units}
    return {name: path for name, path in paths.items() if np.isfinite(path).all()}


def _assumptions(plan: ReactorPlan, departure: Departure) -> Iterator[str]:
    for name in sorted(unmodelled(plan)):
        is_steered = name in plan.schedule.references and name in departure.values
        course = "follow its set point while its loop is on" if is_steered else "stay as it is"
        yield f"The model has no {name}, so that is taken to {course}."


def _alarms(trace: Trace) -> Iterator[str]:
    first = {each.details["alarm"]: each for each in reversed(alarms_of(trace))}
    for alarm in sorted(first.values(), key=trace.hour_of)[:_MOST_ALARMS]:
        when = f"after {hours:.1f} h" if (hours := trace.hour_of(alarm)) > 0.05 else "from the start"
        yield f"Expect an alarm {when}: {alarm.message.rstrip('.')}."


def _misses(plan: ReactorPlan, paths: Mapping[str, Array], signal: str, move: Transition) -> Iterator[str]:
    if signal in paths and move.target != move.origin:
        reached, unit = np.interp(move.duration_h, paths["time_h"], paths[signal]), plan.units[f"setpoint.{signal}"]
        if abs(reached - move.target) > _LARGE_MISS * abs(move.target - move.origin):
            yield f"At the end of the transition, {signal} is predicted to be only at {reached:.4g} {unit}."
