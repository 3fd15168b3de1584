"""A probe that reads nonsense for a while. Each run is judged against the same run with a sound probe."""

from asyncio import sleep
from functools import cache

import pytest
from pytest import approx

from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from tests.mishaps.loops import HOUR, MINUTE, STEADY_FLOW, checkpoint, restarted, show, tank, yeast
from tests.support.bench import bench, edited, in_virtual_time

CASES = {  # the signal, the input, a wild reading, and the hours in which to recover
    "yeast-2l": ("biomass", "dilution_rate", 900, 0.3),
    "yeast-2l-adaptive": ("biomass", "dilution_rate", 40, 0.5),
    "haldane-adaptive-gain": ("biomass", "dilution_rate", 40, 4),
    "two-stage": ("product", "feed_substrate", 2000, 2),
    "budding-yeast-mpc": ("substrate", "dilution_rate", 1e9, 2),
    "tank-oxygen": ("dissolved_oxygen", "inlet_oxygen", 400, 0.1),
}


def config(example):
    if example.startswith("yeast"):
        return yeast(example)
    return edited(example, *([('"100 h"', '"0 h"')] if example.endswith("mpc") else []))


@cache
def outcome(example, wild=None):
    signal, moved, _, hours = CASES[example]

    async def run():
        async with bench(config(example)) as rig:
            await sleep(10 * rig.reactor.loops[0].cycles.period)
            show(rig, signal, wild)
            await sleep(6 * MINUTE)
            show(rig, signal, None)
            await sleep(hours * HOUR)
            return rig[f"true.{signal}"], rig[moved]

    return run_in_virtual_time(run())


@pytest.mark.parametrize(
    ("example", "wild"), [*((name, each[2]) for name, each in CASES.items()), ("yeast-2l", 9.9e37)]
)
def test_a_controller_is_soon_back_on_course(example, wild):
    (signal, moved), (sound_signal, sound_moved) = outcome(example, wild), outcome(example)
    assert signal == approx(sound_signal, rel=0.1)
    assert moved == approx(sound_moved, rel=0.35)


@in_virtual_time
async def test_a_pid_does_not_ring_with_one_wild_reading():
    async with bench(tank("temperature", tuning=', derivative_time = "10 min"')) as rig:
        await sleep(20)
        show(rig, "temperature", 1e20)
        await sleep(10)
        show(rig, "temperature", None)
        await sleep(MINUTE)
        assert rig.delivered("heating") == approx(20)


@pytest.mark.parametrize("chi", [-1e33, -0.5])
@in_virtual_time
async def test_a_wound_up_integral_in_a_checkpoint_does_not_end_feeding(chi):
    async with bench(yeast()) as rig:
        saved = checkpoint(rig)
    saved["run"]["loops"]["biomass"]["controller"]["chi"] = chi
    async with restarted(yeast(), saved) as rig:
        await sleep(MINUTE)
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, rel=0.05)


@pytest.mark.parametrize("place", ["biomass", "feed_substrate"])
@in_virtual_time
async def test_a_poisoned_estimate_in_a_checkpoint_is_not_believed(place):
    async with bench(yeast("yeast-2l-adaptive")) as rig:
        saved = checkpoint(rig)
        poisoned = rig[f"estimate.{place}"]
    mean = saved["run"]["loops"]["biomass"]["estimator"]["mean"]
    mean[mean.index(poisoned)] = 300.0
    async with restarted(yeast("yeast-2l-adaptive"), saved) as rig:
        await sleep(10 * MINUTE)
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, rel=0.1)
        assert rig["estimate.feed_substrate"] == approx(9.2, rel=0.05)


@in_virtual_time
async def test_a_probe_that_was_wild_from_the_start_leaves_no_lasting_harm():
    async with bench("haldane-adaptive-gain", start=False) as rig:
        show(rig, "biomass", 12)
        rig.reactor.start_run("test")
        await sleep(HOUR / 2)
        show(rig, "biomass", None)
        await sleep(3 * HOUR)
        assert rig["estimate.feed_substrate"] == approx(10, rel=0.2) and rig["dilution_rate"] > 0.05
