import os
import re

import pytest
from pytest import approx

from controller_service.settings.loading import load_config
from tests.end_to_end.bench import FEED, Bench
from tests.support.processes import started, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def test_turbidostat_2_reaches_its_set_point_through_real_sockets(tmp_path):
    """On the devices of yeast-2l-rig, with rates 1000 times higher."""
    bench = Bench(tmp_path)
    devices = bench.config.read_text(encoding="utf-8")
    devices = devices[devices.index("[devices.feed-pump]") : devices.index("[inputs.dilution_rate]")]
    text = load_config("haldane-turbidostat-2").text
    text = text.replace(text[text.index("[devices.bench]") : text.index("[inputs.dilution_rate]")], devices)
    text = re.sub(r'(\w+)_flow = \{ device = "bench"', r'\1_flow = { device = "\1-pump", address = "flow"', text)
    for old, new in {
        '"0.8 1/h"': '"800 1/h"',
        '"1 1/h"': '"1000 1/h"',
        '"2 L"': '"2 mL"',
        '"3 min"': '"0.2 s"',
        "drift = {": 'drift_over = "3.6 s"\ndrift = {',
        '"4 g/L", substrate = "0.3 g/L"': '"4.5 g/L", substrate = "1 g/L"',
    }.items():
        assert old in text
        text = text.replace(old, new)
    bench.config.write_text(text, encoding="utf-8")
    with started("rig", bench.config, cwd=tmp_path), started("run", bench.config, "--port", 0, "--start", cwd=tmp_path):

        def is_steady():
            running, flow = bench.pump(FEED)
            biomass = 0.5 * (bench.optical_density() - 0.04)
            return running and (biomass, flow) == (approx(4.8, abs=0.03), approx(0.301887 * 2000 / 60, rel=0.05))

        wait_until(is_steady)
