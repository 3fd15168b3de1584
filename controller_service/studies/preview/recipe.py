"""Runs a recipe on the simulator, from where a reactor is now, before it runs on the reactor."""

import math
from dataclasses import dataclass

import numpy as np

from controller_service.core.estimates import estimate_of
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from controller_service.settings.loading import with_recipe
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.recipes.loading import parse_recipe
from controller_service.studies.preview.departure import Departure, medium_used, thinned
from controller_service.studies.simulation.running import USER, see_through
from controller_service.studies.simulation.summary import alarms_of, recipe_problem, recipe_steps
from controller_service.studies.simulation.trace import Trace

_POINTS = 600
_MOST_ALARMS = 50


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
    plan = departure.simulated(departure.config().plan())
    plan, trace = with_recipe(plan, parse_recipe(text).plan(plan)), Trace()
    try:
        run_in_virtual_time(_run(departure, plan, trace))
        problem = recipe_problem(trace)
    except ArithmeticError as error:
        problem = f"The rehearsal broke off: {error}"
    paths = {name: trace[name] for name in ("time_h", *_worth_showing(plan))}
    duration_h = float(paths["time_h"].max(initial=0.0))
    return Rehearsed(
        problem=problem,
        duration_h=duration_h,
        medium_l=medium_used(plan, {name: np.nan_to_num(path) for name, path in paths.items()}, duration_h),
        phases=[(e.details["number"], e.details["name"], trace.hour_of(e)) for e in recipe_steps(trace, "phase")],
        alarms=[(trace.hour_of(each), each.message) for each in alarms_of(trace)[:_MOST_ALARMS]],
        predicted={
            name: [each if math.isfinite(each) else None for each in path]
            for name, path in thinned(paths, _POINTS).items()
        },
    )


async def _run(departure: Departure, plan: ReactorPlan, trace: Trace) -> None:
    assert plan.recipe
    async with departure.resumed(plan, trace) as reactor:
        reactor.start_recipe(plan.recipe, USER)
        await see_through(reactor, reactor.station.clock.now() + reactor.devices.lead)


def _worth_showing(plan: ReactorPlan) -> list[str]:
    names = [
        each
        for name in plan.schedule.references
        for each in (name if name in plan.units else estimate_of(name, plan.units), f"setpoint.{name}")
    ]
    return [name for name in (*(names or plan.measurements), *plan.actuation.inputs) if name in plan.units]
