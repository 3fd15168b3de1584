from asyncio import sleep

import pytest
from pytest import approx

from controller_service.settings.loading import parse_config
from drivers.contract import LinkError
from tests.support.bench import bench, in_virtual_time

BLEND = """
name = "blend"
volume = "2 L"
devices = { feed.driver = "simulator", harvest.driver = "simulator" }
measurements.glucose = { device = "feed", unit = "g/L" }
inputs.dilution_rate = { min = "0 1/h", max = "1 1/h", initial = "0.3 1/h" }
inputs.feed_substrate = { min = "0 g/L", max = "100 g/L", initial = "20 g/L" }
outputs.strong = { device = "feed", safe = "0 mL/min" }
outputs.weak = { device = "feed", safe = "0 mL/min" }
outputs.harvest = { device = "harvest", safe = "0 mL/min" }
simulation.constants.glucose = "2 g/L"

[[delivery]]
type = "blended-feed"
concentrate = "strong"
diluent = "weak"
harvest = "harvest"
concentrate_strength = "100 g/L"

[loops.feed]
period = "10 s"

[loops.feed.controller]
type = "proportional"
measurement = "glucose"
input = "feed_substrate"
gain = -5
bias = "50 g/L"
start_after = "1 min"
"""


def flows(rig):
    return [rig.delivered(name) for name in ("strong", "weak", "harvest")]


@in_virtual_time
async def test_the_loop_moves_the_concentration_at_a_constant_total_flow():
    async with bench(parse_config(BLEND)) as rig:
        assert flows(rig) == approx([2, 8, 10])
        await sleep(60)
        assert flows(rig) == approx([4, 6, 10])  # 50 − 5 × 2 = 40 g/L


@in_virtual_time
async def test_both_feeds_stop_when_the_harvest_fails():
    async with bench(parse_config(BLEND)) as rig:
        rig.devices["harvest"].write_error = LinkError("no answer")
        await sleep(30)
        assert flows(rig)[:2] == [0, 0]


def test_a_concentration_above_the_concentrates_is_refused():
    with pytest.raises(ValueError, match="from 0 to 100 g/L"):
        parse_config(BLEND.replace('max = "100 g/L"', 'max = "120 g/L"')).plan()
