"""Quick runs of the yeast examples."""

import numpy as np

from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.bench import edited

ADAPTIVE, NMPC = "yeast-2l-adaptive", "yeast-2l-nmpc"


def quick(example, *replacements, append="", period=10):
    """One reading and one write a cycle, with the noise of the mean of those that it stands for."""
    noise = f'"{0.01 / period**0.5:.5f} g/L"'
    every = f'period = "{period} s"'
    changes = [('period = "10 s"', every), ('period = "1 s"', f'refresh = "{period} s"\n{every}')]
    changes += [('noise = { biomass = "0.01 g/L"', f"noise = {{ biomass = {noise}"), ('"0.0032 g/L"', noise)]
    return edited(example, *changes, *replacements, append=append)


def run(example, *replacements, append="", period=10, **scenario):
    return simulate(quick(example, *replacements, append=append, period=period), Scenario(**scenario))


def change(at_h, **parameters):
    values = ", ".join(f"{name} = {value!r}" for name, value in parameters.items())
    return f'[[simulation.changes]]\nat = "{at_h} h"\nparameters = {{ {values} }}\n'


def during(trace, name, start_h, end_h=np.inf):
    return trace[name][(trace["time_h"] >= start_h) & (trace["time_h"] <= end_h)]


def rms_error(trace, start_h=0):
    return np.sqrt(np.mean((during(trace, "true.biomass", start_h) - during(trace, "setpoint.biomass", start_h)) ** 2))


def travel(trace, start_h=0):
    return np.abs(np.diff(during(trace, "dilution_rate", start_h))).sum()


def alarms(trace):
    """Return the hour and message of each alarm's coming and going."""
    events = [event for event in trace.events if event.kind.startswith("alarm")]
    return [((event.time_ms - trace.started_ms) / 3.6e6, event.message) for event in events]
