import asyncio
import json

import pytest
from pytest import approx

from controller_service.runtime.reactor import Mode
from tests.support.bench import bench, in_virtual_time
from tests.support.safeguards import ACID, DIP_TUBE, WITH_ACID, safeguarded


def by_hand(rig, **inputs):
    """The dilution rate gives 10 mL/min."""
    rig.reactor.set_mode(Mode.MANUAL, "test")
    for name, value in {"dilution_rate": 0.3, **inputs}.items():
        rig.reactor.set_input(name, value, "test")
    return rig.reactor.station.inventory


async def true_volumes(rig, seconds):
    """Integrate what the simulated pumps deliver, from 2 L."""
    volumes = [2.0]
    for _ in range(seconds):
        await asyncio.sleep(1)
        net = rig.delivered("feed_flow") + rig.delivered("acid_flow") - rig.delivered("harvest_flow")
        volumes.append(volumes[-1] + net / 60_000)
    return volumes


@in_virtual_time
async def test_the_sum_of_all_inflows_stays_under_the_limit_and_the_harvest_makes_room():
    async with bench(safeguarded(WITH_ACID, append=ACID)) as rig:
        inventory = by_hand(rig, acid_flow=30)
        volumes = await true_volumes(rig, 200)
        assert (rig.delivered("feed_flow"), rig.delivered("acid_flow")) == (0, 0)
        assert "limit of 2.1 L" in rig.alarms["interlock.volume"]
        assert 2.09 < max(volumes) < 2.1
        assert inventory.volume == approx(volumes[-1], abs=0.001)
        await asyncio.sleep(55)
        assert rig.delivered("acid_flow") == 30


@in_virtual_time
async def test_a_silent_harvest_is_counted_as_running_but_makes_no_room_under_the_limit():
    async with bench(safeguarded(WITH_ACID, append=ACID)) as rig:
        inventory = by_hand(rig, acid_flow=30)
        await asyncio.sleep(1)
        rig.devices["harvest-pump"].write_error = OSError("the cable is out")
        await asyncio.sleep(600)
        assert "may have reached" in rig.alarms["interlock.volume"]
        assert inventory.most - inventory.volume == approx(0.01 * 591 / 60, abs=0.001)
        assert rig.delivered("acid_flow") == 0
        inventory.correct_volume(2.0, "test")
        await asyncio.sleep(1)
        assert rig.delivered("acid_flow") == 30


@in_virtual_time
async def test_a_dip_tube_draws_only_what_is_above_the_working_volume():
    async with bench(safeguarded(DIP_TUBE)) as rig:
        inventory = by_hand(rig)
        inventory.take_sample(0.02, "test")
        await asyncio.sleep(60)
        assert (inventory.volume, inventory.bottles["waste"].volume) == approx((1.99, 0), abs=0.001)
        inventory.add(0.03, "test")
        await asyncio.sleep(240)
        assert (inventory.volume, inventory.bottles["waste"].volume) == approx((2, 0.06), abs=0.001)
        assert inventory.hours_left("waste") == approx(24.94 / 0.6, rel=0.01)
        [event] = rig.events("sample")
        assert (event.user, event.details) == ("test", approx({"old": 2, "new": 1.98}, abs=0.001))


@pytest.mark.parametrize(("name", "nearly", "word"), [("medium", 0.33, "empty"), ("waste", 24.97, "full")])
@in_virtual_time
async def test_a_bottle_warns_then_stops_both_pumps_until_it_is_renewed(name, nearly, word):
    async with bench(safeguarded()) as rig:
        inventory = by_hand(rig)
        await asyncio.sleep(1)
        inventory.renew_bottle(name, nearly + (3 if name == "medium" else -3), "test")
        assert rig.alarms == {f"bottle.{name}": f"The bottle '{name}' will be {word} in 5.0 hours"}
        inventory.renew_bottle(name, nearly, "test")
        await asyncio.sleep(200)
        assert (rig.delivered("feed_flow"), rig.delivered("harvest_flow")) == (0, 0)
        assert list(rig.alarms) == [f"interlock.bottle.{name}"]
        assert 0.025 < abs(rig.recorded(f"bottle.{name}")[-1].value - nearly) < 0.03
        rig.reactor.end_run("test")
        rig.reactor.start_run("test")
        await asyncio.sleep(30)
        assert rig.delivered("feed_flow") == 0
        inventory.renew_bottle(name, None, "test")
        await asyncio.sleep(60)
        assert rig.delivered("feed_flow") > 0


@in_virtual_time
async def test_a_restored_inventory_counts_the_gap_and_tolerates_a_changed_config():
    async with bench(safeguarded(WITH_ACID, append=ACID)) as rig:
        inventory = by_hand(rig, acid_flow=2)
        await asyncio.sleep(60)
        state = json.loads(json.dumps(inventory.state(), allow_nan=False))
    async with bench(safeguarded(WITH_ACID, append=ACID), start=False) as rig:
        inventory = rig.reactor.station.inventory
        inventory.restore(state, 3540)
        assert inventory.signals() == approx(
            {"vessel.volume": 2.12, "bottle.medium": 19.4, "bottle.waste": 0.6}, abs=0.001
        )
        assert "interlock.volume" in rig.alarms
    async with bench(safeguarded(("bottles.waste", "bottles.drain"), ('"20 L"', '"5 L"')), start=False) as rig:
        rig.reactor.station.inventory.restore(state, 0)
        assert rig.reactor.station.inventory.signals() == approx(
            {"vessel.volume": 2.002, "bottle.medium": 5, "bottle.drain": 0}, abs=0.001
        )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"2.4 L"', '"2 L"', "vessel.max_volume: must be above 2.006 L"),
        ('"2.4 L"', '"2.4 L"\ninflows = ["harvest_flow"]', "both an inflow and an outflow"),
        ('outputs = ["feed_flow"]', 'outputs = ["feed_flo"]', "did you mean 'feed_flow'"),
        ('type = "waste"', 'type = "medium"', "'harvest_flow' empties the vessel"),
        ('"0.3 L"', '"30 L"', "bottles.medium.capacity: must be above"),
        ('above = "90 %"', "", "say when it trips"),
        ('above = "90 %"', 'above = "90 %"\nbelow = "95 %"', "must be less than above"),
        ('stops = ["feed_flow"]', 'stops = ["harvest_flow"]', "keep_harvest: this needs"),
    ],
)
def test_tables_that_cannot_protect_are_refused_with_the_cause(old, new, cause):
    with pytest.raises(ValueError, match=cause):
        safeguarded((old, new)).plan()
