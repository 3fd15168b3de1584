"""Reactors with more than one loop."""

import json
from contextlib import asynccontextmanager

from controller_service.core.modes import LoopMode
from controller_service.runtime.recovery.state import capture, recover, saved_at
from controller_service.settings.loading import parse_config
from tests.support.bench import bench
from tests.support.recipes import slow_yeast

# The simulated pH stays at 5, so its proportional loop doses 2 mL/min for each unit by which the set point is higher.
PH_LOOP = """
[measurements.ph]
device = "bench"
unit = "pH"

[inputs.base_flow]
min = "0 mL/min"
max = "5 mL/min"

[outputs.base_flow]
device = "bench"
unit = "mL/min"
safe = "0 mL/min"

[loops.ph]
period = "30 s"
handover = "5 min"
controller = { type = "pid", measurement = "ph", input = "base_flow", gain = "2 mL/min/pH" }
"""
WITH_PH = (
    ("[setpoints]\n", '[setpoints]\nph = { value = "5.5 pH", min = "4 pH", max = "7 pH" }\n'),
    ("[simulation]\n", '[simulation]\nconstants = { ph = "5 pH" }\n'),
)

# Dissolved oxygen settles at gas oxygen − 100 × 35 / (0.21 × 180), so 40 % needs 132.6 % in the gas.
CASCADE = """
name = "tank"
model = { type = "aerated-tank", initial = { dissolved_oxygen = "40 %", gas_oxygen = "132.6 %" } }
devices = { bench = { driver = "simulator", period = "2 s" }, analyser = { driver = "simulator", period = "2 s" } }
measurements = { dissolved_oxygen = { device = "bench" }, gas_oxygen = { device = "analyser" } }
inputs.inlet_oxygen = { min = "100 %", max = "400 %", initial = "132.6 %" }
outputs.inlet_oxygen = { device = "bench", safe = "100 %" }

[setpoints]
dissolved_oxygen = { value = "40 %", min = "5 %", max = "100 %" }
gas_oxygen = { value = "132.6 %", min = "100 %", max = "300 %" }

[loops.gas]
period = "2 s"
controller = { type = "pid", measurement = "gas_oxygen", input = "inlet_oxygen", gain = 1, integral_time = "8 s" }

[loops.oxygen]
period = "4 s"
controller = { type = "pid", measurement = "dissolved_oxygen", input = "setpoint.gas_oxygen", gain = 0.6, integral_time = "40 s" }
"""  # noqa: E501


def with_ph(*replacements, append=""):
    return slow_yeast(*WITH_PH, *replacements, append=PH_LOOP + append)


def cascade(*replacements, append=""):
    text = CASCADE
    for old, new in replacements:
        assert old in text, old
        text = text.replace(old, new)
    return parse_config(text + append)


def set_mode(rig, loop, mode):
    [found] = [each for each in rig.reactor.loops if each.name == loop]
    rig.reactor.commands.set_loop_mode(found, LoopMode(mode), "ann")


@asynccontextmanager
async def restarted(rig, config):
    """Another reactor, which takes up this one's checkpoint."""
    saved = json.loads(json.dumps(capture(rig.reactor))) | {"outdated": False}
    async with bench(config, start=False) as other:
        recover(other.reactor, saved, saved_at(saved))
        yield other
