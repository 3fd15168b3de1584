"""A simulated run in a few figures."""

import math

import numpy as np

from controller_service.settings.plan import ReactorPlan
from controller_service.studies.trace import Trace

_ALARMS_SHOWN = 5


def tracking_error(trace: Trace, signal: str) -> float:
    """Return the RMS distance from the set point, of the plant's own value where there is one."""
    source = next(name for name in (f"true.{signal}", signal, f"estimate.{signal}") if name in trace.units)
    errors = trace[source] - trace[f"setpoint.{signal}"]
    errors = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(errors**2))) if errors.size else math.nan


def travel(trace: Trace, name: str) -> float:
    """Return the sum of an input's moves, a measure of wear."""
    return float(np.nansum(np.abs(np.diff(trace[name]))))


def summarise(trace: Trace, plan: ReactorPlan) -> list[str]:
    """Return lines of text."""
    time_h, units = trace["time_h"], trace.units
    lines = [f"{plan.name}: simulated {time_h[-1]:g} h, {len(time_h)} cycles"]
    for signal in plan.schedule.references:
        lines.append(f"  {signal}: RMS error {tracking_error(trace, signal):.3g} {units[f'setpoint.{signal}']}")
    for name in plan.actuation.inputs:
        low, high = np.fmin.reduce(trace[name]), np.fmax.reduce(trace[name])
        lines.append(f"  {name}: {low:.4g} to {high:.4g} {units[name]}, travel {travel(trace, name):.4g} {units[name]}")
    lines.append("At the end:")
    lines += [f"  {name} = {trace[name][-1]:.6g} {unit}" for name, unit in units.items() if name.startswith("true.")]
    lines += [f"Warning: {event.message}" for event in trace.events if event.kind == "warning"]
    alarms = [event for event in trace.events if event.kind == "alarm"]
    lines.append(f"Alarms: {len(alarms) or 'none'}")
    for event in alarms[:_ALARMS_SHOWN]:
        lines.append(f"  at {(event.time_ms - trace.started_ms) / 3.6e6:.4g} h: {event.message}")
    return [line.rstrip() for line in lines]
