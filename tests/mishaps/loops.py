"""A bench with ordinary loops, whose probes read what a test tells them to."""

import json
from contextlib import asynccontextmanager

from controller_service.runtime.recovery.state import capture, recover
from controller_service.settings.loading import parse_config
from drivers.contract import Reading
from tests.support.bench import bench, edited

MINUTE, HOUR = 60, 3600
STEADY_FLOW = 7.457  # mL/min, at which the yeast examples hold 1.61 g/L

_LOOP = """
[devices.{signal}-probe]
driver = "simulator"
period = "{period}"
[measurements.{signal}]
device = "{signal}-probe"
unit = "{unit}"
[inputs.{moved}]
min = "0 {moved_unit}"
max = "{most} {moved_unit}"
[outputs.{moved}]
device = "bench"
unit = "{moved_unit}"
safe = "0 {moved_unit}"
[loops.{signal}]
period = "{period}"
{keys}
controller = {{ measurement = "{signal}", input = "{moved}", {controller} }}
"""
_KINDS = {  # unit, set point, reading, input, its unit, its highest, gain
    "ph": ("pH", 7, 6.5, "base", "mL/min", 3, "3 mL/min/pH"),
    "temperature": ("degC", 30, 29, "heating", "W", 100, "20 W/K"),
    "oxygen": ("%", 40, 30, "stirrer", "rpm", 1000, "50 rpm/%"),
}


def tank_text(*signals, keys="", tuning="", controller=None, period="10 s", append=""):
    """Each probe reads a little low, so that each loop is at work."""
    text, setpoints, constants = 'name = "tank"\n[devices.bench]\ndriver = "simulator"\nperiod = "10 s"\n', "", ""
    for signal in signals:
        unit, setpoint, reading, moved, moved_unit, most, gain = _KINDS[signal]
        law = (controller or {}).get(signal, f'type = "pid", gain = "{gain}"{tuning}')
        names = {"signal": signal, "unit": unit, "moved": moved, "moved_unit": moved_unit, "most": most}
        text += _LOOP.format(**names, period=period, keys=keys, controller=law)
        setpoints += f'{signal} = "{setpoint} {unit}"\n'
        constants += f'{signal} = "{reading} {unit}"\n'
    return f"{text}[setpoints]\n{setpoints}[simulation.constants]\n{constants}{append}"


def tank(*signals, **options):
    return parse_config(tank_text(*signals, **options))


def yeast(example="yeast-2l", *replacements, append=""):
    """Its probe is read once a cycle, which is ten times quicker to simulate."""
    slower = ('period = "1 s"', 'period = "10 s"'), ('{ biomass = "0.01 g/L" }', '{ biomass = "0.0032 g/L" }')
    return edited(example, *slower, *replacements, append=append)


def probe(rig, signal):
    return rig.devices[rig.reactor.plan.measurements[signal].device]


def show(rig, signal, value):
    """Have the probe give this raw value as a good one. None mends it."""
    readings = probe(rig, signal).readings
    readings.clear() if value is None else readings.update({signal: Reading(value, 0)})


def checkpoint(rig):
    return json.loads(json.dumps(capture(rig.reactor))) | {"outdated": False}


@asynccontextmanager
async def restarted(config, saved, **scenario):
    async with bench(config, start=False, **scenario) as rig:
        recover(rig.reactor, saved, saved["saved"] + 5)
        yield rig
