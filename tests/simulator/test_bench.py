from types import SimpleNamespace

import numpy as np
import pytest

from drivers.contract import Channel, Context, Quality
from process_models.equipment.calibration import Linear
from process_models.equipment.pumps import FeedAndHarvest
from process_models.model import defaults
from process_models.yeast import YeastChemostat
from simulator.bench import Probe, SimulatedBench
from simulator.driver import SimulatorSettings, bench_key
from simulator.plant import Plant

OPTICAL = Linear(0.5, 0.04)


def bench_with(**probes):
    clock = SimpleNamespace(seconds=100.0, now=lambda: clock.seconds, utc=lambda: clock.seconds)
    plant = Plant(YeastChemostat(), defaults(YeastChemostat.parameters), {"biomass": 1.61})
    pumps = {"feed": Linear(), "harvest": Linear()}
    return SimulatedBench(
        plant, clock, probes, pumps, [FeedAndHarvest("dilution_rate", "feed", "harvest", 2.0)], 1
    ), clock


async def test_a_flow_written_through_the_driver_moves_the_raw_reading():
    bench, clock = bench_with(biomass=Probe(OPTICAL))
    channels = [Channel("biomass", "", "AU"), Channel("feed", "", "mL/min", writable=True)]
    driver = SimulatorSettings().create(channels, Context(clock, "a", {bench_key("a"): bench}))
    await driver.write("feed", 10.0)  # 0.3 1/h
    clock.seconds += 12 * 3600
    assert (await driver.read())["biomass"].value == pytest.approx(1.54273 / 0.5 + 0.04, abs=2e-5)
    assert (await driver.probe("feed")).value == 10.0


def test_a_write_does_not_act_on_the_time_before_it():
    bench, clock = bench_with()
    clock.seconds += 10 * 3600
    bench.write("feed", 10.0)
    assert bench.values()["true.biomass"] == pytest.approx(1.69924, abs=1e-5)


def test_noise_is_in_the_calibrated_unit_and_unchanged_by_other_sensors():
    alone, _ = bench_with(biomass=Probe(OPTICAL, 0.01))
    joined, _ = bench_with(substrate=Probe(Linear(), 0.1), biomass=Probe(OPTICAL, 0.01))
    readings = [alone.read("biomass").value for _ in range(2000)]
    assert np.std(readings) == pytest.approx(0.02, rel=0.05)
    assert readings == [(joined.read("substrate"), joined.read("biomass"))[1].value for _ in range(2000)]


def test_a_sensor_outside_the_model_reads_its_constant_or_is_bad():
    bench, _ = bench_with(temperature=Probe(Linear(), constant=25.0), ph=Probe(Linear()))
    assert bench.read("temperature").value == 25.0
    assert bench.read("ph").quality is Quality.BAD
