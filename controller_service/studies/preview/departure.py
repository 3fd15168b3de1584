"""Takes a reactor as it is now over to the simulator, where it can be run ahead."""

import json
import math
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from controller_service.core.estimates import estimate_of
from controller_service.runtime.reactor import RECOVERY_ALARM, Mode, Reactor
from controller_service.runtime.recovery.state import capture, recover, saved_at
from controller_service.runtime.status import live_signals
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import Config, parse_config
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.recovery import RecoveryTable
from controller_service.studies.simulation.assembly import all_simulated, build_reactors
from controller_service.studies.simulation.running import USER
from controller_service.studies.simulation.trace import Trace
from drivers.contract import Quality
from process_models.model import Model
from process_models.symbolic import Array
from simulator.bench import SimulatedBench

READING_PERIOD = 10.0  # s; often enough for a copy's sensors and interlocks, unless a loop is faster
_INSTANT = 1e-6  # s; enough for a simulated device to confirm a value, and too short for a cycle to begin


@dataclass(frozen=True)
class Departure:
    """All that another process needs of a reactor."""

    config_text: str
    folder: Path | None
    values: Mapping[str, Any]  # the good signals, and the estimates that are vectors
    applied: Mapping[str, float]
    checkpoint: Mapping[str, Any]

    @classmethod
    def of(cls, reactor: Reactor) -> Self:
        plan, live = reactor.plan, live_signals(reactor)
        values = {
            name: each.value for name, each in live.items() if each.quality == Quality.GOOD and name in plan.units
        }
        estimates = reactor.station.signals.estimates()
        applied = {name: live[name].value for name in plan.actuation.inputs if math.isfinite(live[name].value)}
        checkpoint = json.loads(json.dumps(capture(reactor)))
        return cls(plan.config_text, plan.folder, values | estimates, applied, checkpoint)

    def config(self) -> Config:
        return parse_config(self.config_text, folder=self.folder)

    def states(self, model: Model) -> dict[str, Any]:
        """Return the model's states that are estimated, or else measured. A profile on another grid is left out."""
        return {
            each.name: self.values[signal]
            for each in (*model.states, *model.starts)
            for signal in (each.name, estimate_of(each.name, self.values))
            if signal in self.values and np.size(self.values[signal]) == each.size
        }

    def simulated(self, plan: ReactorPlan) -> ReactorPlan:
        """The plant has what is known of the culture. It has no staged mishaps, and writes no files."""
        simulation, values = plan.simulation, self.values
        parameters = dict(simulation.parameters)
        for key, loop in plan.loops.items():
            for name in loop.parameters.keys() & parameters.keys():
                if (signal := loop.names.public(f"estimate.{name}")) in values and signal in loop.signals:
                    parameters[f"{key}.{name}" if f"{key}.{name}" in parameters else name] = values[signal]
        simulation = replace(
            simulation,
            parameters=parameters,
            initial={**simulation.initial, **self.states(simulation.model)},
            constants={**simulation.constants, **{name: values[name] for name in plan.measurements if name in values}},
            changes=(),
            faults=(),
            casy=None,
        )
        measurements = {  # a constant, or a reading without noise, would count as frozen
            name: replace(each, plausible=each.plausible and replace(each.plausible, frozen_after=math.inf))
            for name, each in plan.measurements.items()
        }
        return all_simulated(replace(plan, simulation=simulation, measurements=measurements, recovery=RecoveryTable()))

    @asynccontextmanager
    async def resumed(self, plan: ReactorPlan, trace: Trace) -> AsyncIterator[Reactor]:
        """Yield a copy of the reactor on a `simulated` plan, in automatic mode if a run is under way.

        The run's hours count from now, and its recipe is left behind. Raises ValueError if it cannot be restored.
        """
        second = (
            math.ceil(max(self.checkpoint["saved"], time.time())) + 1
        )  # whole, or rounding could lose the first row
        clock, limited = Clock(not_before=second), plan.actuation.inputs
        inputs = {name: replace(each, max_rate=math.inf) for name, each in limited.items()}
        [reactor] = build_reactors([replace(plan, actuation=replace(plan.actuation, inputs=inputs))], clock, trace)
        reading = min(READING_PERIOD, *(each.period for each in plan.devices.values()))
        reactor.interlock_monitor.period = max(reactor.interlock_monitor.period, reading)  # or it is most of the work
        if isinstance(bench := reactor.station.observer, SimulatedBench):
            for name in unmodelled(plan) & plan.schedule.references.keys() & self.values.keys():
                bench.stand_in(name, partial(self._on_target, reactor, name))
        async with reactor.running():
            saved = {**self.checkpoint, "alarms": {}, "outdated": False}
            if "run" in saved:  # by way of manual mode, or the inputs would set out from their safe values
                changes = {"started_ms": 1000 * second, "mode": Mode.MANUAL, "by_hand": self.applied, "recipe": None}
                saved["run"] = saved["run"] | changes
            recover(reactor, saved, saved_at(saved))
            if failure := reactor.station.alarms.active.get(RECOVERY_ALARM):
                raise ValueError(f"the reactor could not be copied: {failure.message}")
            await clock.sleep(_INSTANT)
            inputs.update(limited)  # now that the inputs are where they were, their rate limits hold again
            if reactor.run:
                reactor.set_mode(Mode.AUTOMATIC, USER)
            yield reactor

    def _on_target(self, reactor: Reactor, name: str) -> float:
        """Against a reading that never answers, a loop would run to a limit, and might empty a bottle on the way."""
        if reactor.plan.is_unsteered(name, reactor.modes.open_inputs()):
            return float(self.values[name])
        return reactor.station.setpoints.values(reactor.station.clock.now())[name]


def unmodelled(plan: ReactorPlan) -> set[str]:
    """Return the measurements that the simulated plant lacks."""
    return plan.measurements.keys() - {each.name for each in plan.simulation.model.observables}


def thinned(paths: Mapping[str, Array], points: int) -> dict[str, list[float]]:
    """Return at most this many evenly spaced rows, with the first and the last."""
    rows = paths["time_h"].size
    shown = np.linspace(0, rows - 1, min(rows, points)).round().astype(int)
    return {name: path[shown].tolist() for name, path in paths.items()}


def medium_used(plan: ReactorPlan, paths: Mapping[str, Array], duration_h: float) -> float | None:
    """Return the litres that the feed pumps are asked for."""
    feeds = plan.actuation.exchanges
    held_h = np.diff(np.minimum(paths["time_h"], duration_h))
    return float(sum(each.volume * paths[each.dilution_rate][:-1] @ held_h for each in feeds)) if feeds else None
