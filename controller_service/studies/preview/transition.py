"""What a transition would do, before the operator confirms it. Nothing of the reactor is changed."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from controller_service.analysis.stability.setups import stability_warnings
from controller_service.control.controller import Controller, Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.core.key_errors import look_up
from controller_service.runtime.loops.solver_thread import SolverThread
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.status import live_signals
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.plugins import is_plug_in
from controller_service.settings.sections.setpoints.schedule import is_unsteered
from controller_service.studies.preview.rehearsal import Snapshot, rehearse, states_in
from drivers.contract import Quality
from process_models.equipment.delivery import FeedAndHarvest
from process_models.symbolic import Array

_SETTLING = 0.2  # of the duration, shown after its end
_POINTS = 200
_PATIENCE = 120.0  # s of real time
_LARGE_MISS = 0.1  # of the change in the set point


@dataclass(frozen=True)
class Preview:
    origin: float
    shortest_duration_h: float | None  # None if no controller can tell, or no duration is enough
    refusal: Infeasible | None = None
    medium_l: float | None = None
    predicted: Mapping[str, list[float]] = field(default_factory=dict)  # `time_h` from now, and signals
    warnings: tuple[str, ...] = ()


class Previewer:
    """Rehearses in a thread, on controllers of its own."""

    def __init__(self, reactor: Reactor) -> None:
        self._reactor = reactor
        self._busy = asyncio.Lock()
        self._thread = SolverThread("preview")
        self._spares: dict[str, tuple[Mapping[str, Any], Controller]] = {}  # by loop, with the table of each

    async def preview(self, signal: str, target: float, duration_h: float) -> Preview:
        """Raises ValueError if there is no such set point."""
        setpoints, now = self._reactor.station.setpoints, self._reactor.station.clock.now()
        time_h = setpoints.time_h(now)
        origin = look_up(signal, setpoints.references, "set point").at(time_h)[0]
        followed, path = setpoints.as_followed(signal, Transition(origin, target, duration_h, time_h))
        preview = Preview(origin, None)
        try:
            preview = Preview(
                origin, setpoints.shortest_duration(signal, Transition(origin, target, duration_h, time_h))
            )
            transition = setpoints.propose(signal, target, duration_h, now)
        except Infeasible as refusal:
            return replace(preview, refusal=refusal)
        paths = {signal: Reference(origin, (transition,)), followed: Reference(path.origin, (path,))}
        snapshot = self._snapshot(time_h, paths)
        if problem := self._obstacle(snapshot, followed):
            return replace(preview, warnings=(f"There is no prediction: {problem}.",))
        async with self._busy:
            predict = partial(self._predict, preview, snapshot, signal, transition)
            outcome = await self._thread.outcome(predict, _PATIENCE, daemon=self._has_plug_ins())
            if not isinstance(outcome, Preview):
                cause = outcome if isinstance(outcome, Exception) else "a controller takes too long"
                return replace(preview, warnings=(f"There is no prediction: {cause}.",))
            preview = outcome
            plan, start = self._reactor.plan, states_in(snapshot.values, self._reactor.plan.model.lumped)
            risks = await asyncio.to_thread(stability_warnings, plan, {followed: path.target}, start)
        return replace(preview, warnings=risks + preview.warnings)

    def _has_plug_ins(self) -> bool:
        return any(map(is_plug_in, self._reactor.station.setpoints.controllers.values()))

    def _snapshot(self, time_h: float, paths: Mapping[str, Reference]) -> Snapshot:
        reactor, station = self._reactor, self._reactor.station
        live = live_signals(reactor)
        measured = {name: live[name].value for name in station.sensors if live[name].quality == Quality.GOOD}
        # The transition would end the schedule, so other set points would only finish the move that they are in.
        references = {name: each.cut_at(time_h) for name, each in station.setpoints.references.items()}
        states = {
            loop.name: loop.transfer.isolated.state()
            for loop in reactor.loops
            if loop.transfer and station.gate.owners.get(loop.inputs[0]) == loop.owner
        }
        applied = reactor.plan.initial | station.gate.applied
        inputs = {
            name: applied[name] for name in (*(each.name for each in reactor.plan.model.inputs), *station.gate.applied)
        }
        tables = {loop.name: loop.controller_table for loop in reactor.loops if loop.name in states}
        return Snapshot(time_h, measured | station.estimates, inputs, {**references, **paths}, states, tables)

    def _obstacle(self, snapshot: Snapshot, signal: str) -> str:
        plan, controllers = self._reactor.plan, self._reactor.station.setpoints.controllers
        if signal not in (variable.name for variable in plan.model.observables):
            return f"the model has no {signal}"
        if self._reactor.run and is_unsteered(plan, signal, self._reactor.manual_values):
            return f"the loop that steers {signal} is off, so only the set point would move"
        if not snapshot.controllers:
            return "it needs a run in automatic mode"
        needs = {name for loop in snapshot.controllers for name in controllers[loop].needs} - snapshot.values.keys()
        return f"there is no good value of {', '.join(sorted(needs))}" if needs else ""

    def _spares_for(self, tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Controller]:
        for loop, table in tables.items():
            if loop not in self._spares or self._spares[loop][0] != table:
                self._spares[loop] = table, self._reactor.plan.loops[loop].build_controller(table)
        return {loop: controller for loop, (_, controller) in self._spares.items()}

    def _predict(self, preview: Preview, snapshot: Snapshot, signal: str, transition: Transition) -> Preview:
        plan, duration_h = self._reactor.plan, transition.duration_h
        paths = rehearse(plan, self._spares_for(snapshot.tables), snapshot, duration_h * (1 + _SETTLING))
        time_h = paths["time_h"]
        shown = np.unique(np.linspace(0, time_h.size - 1, _POINTS).round().astype(int))
        preview = replace(preview, predicted={name: path[shown].tolist() for name, path in paths.items()})
        if time_h[-1] < duration_h:
            return replace(preview, warnings=(f"Only the first {time_h[-1]:.4g} h could be predicted.",))
        return replace(
            preview, medium_l=medium_used(plan, paths, duration_h), warnings=_misses(plan, paths, signal, transition)
        )


def medium_used(plan: ReactorPlan, paths: Mapping[str, Array], duration_h: float) -> float | None:
    """Return the litres that the feed pumps are asked for."""
    feeds = [each for each in plan.actuation.deliveries if isinstance(each, FeedAndHarvest)]
    held_h = np.diff(np.minimum(paths["time_h"], duration_h))
    return float(sum(each.volume * paths[each.dilution_rate][:-1] @ held_h for each in feeds)) if feeds else None


def _misses(plan: ReactorPlan, paths: Mapping[str, Array], signal: str, transition: Transition) -> tuple[str, ...]:
    if signal not in paths or transition.target == transition.origin:
        return ()
    reached, unit = (
        float(np.interp(transition.duration_h, paths["time_h"], paths[signal])),
        plan.units[f"setpoint.{signal}"],
    )
    if abs(reached - transition.target) <= _LARGE_MISS * abs(transition.target - transition.origin):
        return ()
    return (f"At the end of the transition, {signal} is predicted to be only at {reached:.4g} {unit}.",)
