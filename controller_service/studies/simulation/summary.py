"""A simulated run in a few figures."""

import math
from collections.abc import Collection

import numpy as np

from controller_service.historian.records import Event
from controller_service.runtime.recipes.sequencer import PROBLEM_ALARM, PROMPT_ALARM
from controller_service.settings.plan import ReactorPlan
from controller_service.studies.simulation.trace import Trace

_ALARMS_SHOWN = 5


def tracking_error(trace: Trace, signal: str, inputs: Collection[str] = ()) -> float:
    """Return the RMS distance from the set point while `inputs` were steered, of the plant's value if there is one."""
    errors = trace.best(signal) - trace[f"setpoint.{signal}"]
    errors = errors[np.isfinite(errors) & trace.steered(inputs)]
    return float(np.sqrt(np.mean(errors**2))) if errors.size else math.nan


def travel(trace: Trace, name: str) -> float:
    """Return the sum of an input's moves, a measure of wear."""
    return float(np.nansum(np.abs(np.diff(trace[name]))))


def summarise(trace: Trace, plan: ReactorPlan) -> list[str]:
    """Return lines of text."""
    time_h, units = trace["time_h"], trace.units
    lines = [f"{plan.name}: simulated {time_h[-1]:g} h, {len(time_h)} cycles"]
    for signal in plan.schedule.references:
        error = tracking_error(trace, signal, plan.inputs_steering(signal))
        text = f"RMS error {error:.3g} {units[f'setpoint.{signal}']}"
        lines.append(f"  {signal}: {text if math.isfinite(error) else 'was never steered'}")
    for name in plan.actuation.inputs:
        low, high = np.fmin.reduce(trace[name]), np.fmax.reduce(trace[name])
        lines.append(f"  {name}: {low:.4g} to {high:.4g} {units[name]}, travel {travel(trace, name):.4g} {units[name]}")
    lines += _recipe_lines(trace)
    truths = [f"  {name} = {trace[name][-1]:.6g} {unit}" for name, unit in units.items() if name.startswith("true.")]
    lines += ["At the end:", *truths] if truths else []
    lines += [f"Warning: {event.message}" for event in trace.events if event.kind == "warning"]
    alarms = alarms_of(trace)
    lines.append(f"Alarms: {len(alarms) or 'none'}")
    for event in alarms[:_ALARMS_SHOWN]:
        lines.append(f"  at {trace.hour_of(event):.4g} h: {event.message}")
    if len(alarms) > _ALARMS_SHOWN:
        lines.append(f"  and {len(alarms) - _ALARMS_SHOWN} more; to keep them all, record the run with --database")
    return [line.rstrip() for line in lines]


def alarms_of(trace: Trace) -> list[Event]:
    """Prompts are left out, as they say nothing of how the run went."""
    return [each for each in trace.events if each.kind == "alarm" and each.details["alarm"] != PROMPT_ALARM]


def recipe_steps(trace: Trace, *actions: str) -> list[Event]:
    return [each for each in trace.events if each.kind == "recipe" and each.details["action"] in actions]


def recipe_problem(trace: Trace) -> str:
    """Return why the recipe did not come to its end, or nothing."""
    problems = [each.message for each in alarms_of(trace) if each.details["alarm"] == PROBLEM_ALARM]
    cut_off = [each.details["number"] for each in recipe_steps(trace, "aborted")]
    if problems or not cut_off:
        return next(iter(problems), "")
    return f"The recipe had not got beyond phase {cut_off[0]} when the simulation ended"


def _recipe_lines(trace: Trace) -> list[str]:
    lines = []
    for event in recipe_steps(trace, "phase", "timeout", "finished"):
        number, name = event.details["number"], event.details.get("name")
        lines.append(f"  at {trace.hour_of(event):6.2f} h: " + (f"{number}. {name}" if name else event.message))
    return ["Recipe:", *lines] if lines else []
