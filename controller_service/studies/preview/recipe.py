"""Runs a recipe on the simulator, from where a reactor is now, before it runs on the reactor."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from controller_service.runtime.reactor import Mode, Reactor
from controller_service.runtime.recovery.state import capture, recover
from controller_service.runtime.status import live_signals
from controller_service.runtime.timing.clock import Clock
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from controller_service.settings.loading import parse_config, with_recipe
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipes.loading import parse_recipe
from controller_service.studies.preview.rehearsal import states_in
from controller_service.studies.preview.transition import medium_used
from controller_service.studies.simulation.assembly import all_simulated, build_reactors
from controller_service.studies.simulation.running import USER, see_through
from controller_service.studies.simulation.summary import alarms_of, recipe_problem, recipe_steps
from controller_service.studies.simulation.trace import Trace
from drivers.contract import Quality

_POINTS = 600
_MOST_ALARMS = 50


@dataclass(frozen=True)
class Departure:
    """All that another process needs of a reactor."""

    config_text: str
    folder: Path | None
    values: Mapping[str, Any]  # good measurements and estimates
    checkpoint: Mapping[str, Any]

    @classmethod
    def of(cls, reactor: Reactor) -> Self:
        live = live_signals(reactor)
        values = {name: live[name].value for name in reactor.station.sensors if live[name].quality == Quality.GOOD}
        estimates = reactor.station.estimates if reactor.run else {}
        checkpoint = json.loads(json.dumps(capture(reactor)))
        return cls(reactor.plan.config_text, reactor.plan.folder, values | estimates, checkpoint)


@dataclass(frozen=True)
class Rehearsed:
    problem: str  # why the recipe did not finish
    duration_h: float
    medium_l: float | None
    phases: list[tuple[int, str, float]]  # number, name and first hour
    alarms: list[tuple[float, str]]
    predicted: dict[str, list[float | None]]


def rehearse_recipe(departure: Departure, text: str) -> Rehearsed:
    """Takes seconds of a whole core, so the service calls it in a process of its own."""
    plan = _as_it_stands(parse_config(departure.config_text, folder=departure.folder).plan(), departure)
    plan, trace = with_recipe(plan, parse_recipe(text).plan(plan)), Trace()
    try:
        run_in_virtual_time(_run(plan, departure.checkpoint, trace))
        problem = recipe_problem(trace)
    except ArithmeticError as error:
        problem = f"The rehearsal broke off: {error}"
    time_h = trace["time_h"]
    shown = np.unique(np.linspace(0, time_h.size - 1, min(time_h.size, _POINTS)).round().astype(int))
    paths = {name: trace[name] for name in ("time_h", *_worth_showing(plan))}
    duration_h = float(time_h[-1]) if time_h.size else 0.0
    return Rehearsed(
        problem=problem,
        duration_h=duration_h,
        medium_l=medium_used(plan, {name: np.nan_to_num(path) for name, path in paths.items()}, duration_h),
        phases=[(e.details["number"], e.details["name"], trace.hour_of(e)) for e in recipe_steps(trace, "phase")],
        alarms=[(trace.hour_of(each), each.message) for each in alarms_of(trace)[:_MOST_ALARMS]],
        predicted={
            name: [v if math.isfinite(v) else None for v in path[shown].tolist()] for name, path in paths.items()
        },
    )


def _as_it_stands(plan: ReactorPlan, departure: Departure) -> ReactorPlan:
    """The plant has what is known of the culture. It has none of the config's staged mishaps, and writes no files."""
    simulation, values = plan.simulation, departure.values
    simulation = replace(
        simulation,
        parameters={name: values.get(f"estimate.{name}", each) for name, each in simulation.parameters.items()},
        initial={**simulation.initial, **states_in(values, simulation.model.lumped)},
        constants={**simulation.constants, **{name: values[name] for name in plan.measurements if name in values}},
        changes=(),
        faults=(),
        casy=None,
    )
    return all_simulated(replace(plan, simulation=simulation))


async def _run(plan: ReactorPlan, checkpoint: Mapping[str, Any], trace: Trace) -> None:
    assert plan.recipe
    clock = Clock()
    [reactor] = build_reactors([plan], clock, trace)
    async with reactor.running():
        saved = {**checkpoint, "alarms": {}, "outdated": False}
        if "run" in saved:  # it goes on, in automatic mode and with its hours counted from now
            started_ms = round(1000 * clock.utc_at(clock.now() + reactor.devices.lead))
            saved["run"] = {**saved["run"], "started_ms": started_ms, "mode": Mode.SAFE, "recipe": None}
        recover(reactor, saved, saved["saved"])
        if reactor.run:
            reactor.set_mode(Mode.AUTOMATIC, USER)
        reactor.start_recipe(plan.recipe, USER)
        await see_through(reactor, clock.now() + reactor.devices.lead)


def _worth_showing(plan: ReactorPlan) -> list[str]:
    followed = plan.schedule.references
    names = [
        each for name in followed for each in (name if name in plan.units else f"estimate.{name}", f"setpoint.{name}")
    ]
    return [name for name in (*(names or plan.measurements), *plan.actuation.inputs) if name in plan.units]
