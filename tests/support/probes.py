"""A config with no model."""

import json


def probe_config(raw_unit, keys, truth=None):
    """One probe, with these keys in its calibration, and a pump."""
    return f"""
name = "tank"
devices.bench.driver = "simulator"
outputs.feed_flow = {{ device = "bench", unit = "mL/min", safe = "0 mL/min" }}
inputs.feed_flow = {{ min = "0 mL/min", max = "5 mL/min" }}
loops.watch.period = "10 s"

[measurements.probe]
device = "bench"
unit = "{raw_unit}"
calibration = {{ raw = "reading", {keys} }}
""" + (f"[simulation.constants]\nprobe = {json.dumps(truth)}\n" if truth else "")
