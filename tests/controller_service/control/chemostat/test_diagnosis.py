"""Faults of the simulated culture, and what the adaptive examples make of them."""

import asyncio

import pytest

from tests.support.bench import bench, in_virtual_time
from tests.support.control.adaptive import ADAPTIVE, NMPC, alarms, change, during, quick, run

both = pytest.mark.parametrize("example", [ADAPTIVE, NMPC])
WEAK_FEED = {"feed_substrate": 9.2 * 0.97}
SOONER = ('type = "hold"\nduration = "5 h"', 'type = "hold"\nduration = "1 h"')


@both
def test_a_stalled_pump_is_named_and_forgotten_once_it_is_mended(example):
    trace = run(example, append=change(1, pump_gain=0) + change(2, pump_gain=1), hours=3.5)
    (came_h, message), (went_h, cleared) = alarms(trace)
    assert message.startswith("The feed pump is not delivering") and cleared.startswith("Cleared")
    assert 1 < came_h < 1.3 and 2 < went_h < 2.3
    assert during(trace, "estimate.pump_gain", 2.5) == pytest.approx(1, abs=0.15)
    assert during(trace, "true.biomass", 3.2) == pytest.approx(1.61, abs=0.002)


def test_a_stall_is_found_at_a_slow_feed_where_biomass_hardly_moves():
    trace = run(ADAPTIVE, ('"1.61 g/L"', '"1.69 g/L"'), append=change(2, pump_gain=0), hours=3)
    [(came_h, message)] = alarms(trace)
    assert 2 < came_h < 2.5 and "pump is not delivering" in message


@pytest.mark.parametrize("gain", [0, 0.4])
def test_a_pump_that_is_bad_from_the_start_is_named(gain):
    [(came_h, message)] = alarms(run(ADAPTIVE, plant={"pump_gain": gain}, hours=2))
    assert came_h < 1 and "pump is not delivering" in message


@both
def test_washout_is_foreseen_while_the_loop_is_off(example):
    # This strain washes out at 0.378 1/h.
    trace = run(example, plant={"max_uptake_rate": 2.2}, inputs={"dilution_rate": 0.45}, hours=2, period=30)
    [(came_h, message)] = alarms(trace)
    assert message.startswith("Washout ahead") and during(trace, "true.biomass", came_h)[0] > 1.3


def test_a_fast_feed_that_the_culture_can_bear_raises_no_alarm():
    assert alarms(run(ADAPTIVE, inputs={"dilution_rate": 0.45}, hours=4, period=30)) == []


def test_a_culture_that_stops_growing_is_not_washed_out():
    trace = run(ADAPTIVE, append=change(1, max_uptake_rate="0.05 1/h"), hours=3)
    [(_, message)] = alarms(trace)
    assert "all but stopped growing" in message and trace["true.biomass"].min() > 1.5


@both
def test_a_target_out_of_reach_is_reported_and_the_culture_is_still_fed(example):
    trace = run(example, SOONER, plant=WEAK_FEED, hours=12, period=30)
    (_, message), (_, cleared) = alarms(trace)
    assert "out of reach" in message and cleared.startswith("Cleared")
    # Growth at 0.02 1/h leaves 0.0265 g/L of substrate, and so 1.6434 g/L of biomass. The feed for it goes
    # through the estimated pump gain, and 0.01 1/h more costs 0.0026 g/L.
    assert during(trace, "true.biomass", 5, 8) == pytest.approx(1.6434, abs=0.003)
    assert during(trace, "true.growth_rate", 0).min() > 0.015
    assert trace["true.biomass"][-1] == pytest.approx(1.61, abs=0.002)


def test_it_goes_on_to_the_target_once_the_medium_is_richer():
    staying = ('target = "1.61 g/L"', 'target = "1.69 g/L"')
    richer = change(7, feed_substrate="10.5 g/L")
    trace = run(ADAPTIVE, SOONER, staying, append=richer, plant=WEAK_FEED, hours=20, period=30)
    (_, message), (went_h, _) = alarms(trace)
    assert "out of reach" in message
    assert during(trace, "true.biomass", went_h + 1) == pytest.approx(1.69, abs=0.002)


@in_virtual_time
async def test_the_alarms_end_with_the_run():
    async with bench(quick(ADAPTIVE), plant={"pump_gain": 0}) as harness:
        await asyncio.sleep(1800)
        assert list(harness.alarms) == ["pump.biomass"]
        harness.reactor.end_run("test")
        await asyncio.sleep(10)
        assert harness.alarms == {}
