"""A pump that does not answer, or answers and does not pump. 0.3 1/h of 2 L is 10 mL/min."""

import asyncio

import pytest
from pytest import approx

from tests.mishaps.virtual_lab import BOTTLES, GAUGE, LEVEL_SWITCHES, VESSEL, running_lab
from tests.support.bench import in_virtual_time


async def cut_off(lab, *pumps, **fault):
    lab.by_hand(dilution_rate=0.3)
    await asyncio.sleep(5)
    for pump in pumps:
        lab.tank.change(pump, **(fault or {"linked": False}))
    await asyncio.sleep(15)


@pytest.mark.parametrize("target", [1.69, 1.45])
@in_virtual_time
async def test_the_harvest_matches_a_feed_that_drops_out_of_a_transition(target):
    async with running_lab() as lab:
        lab.reactor.start_transition("biomass", target, 2, "test")
        await lab.wait(hours=0.1)
        lab.tank.change(lab.tank.feed, linked=False)
        tank = await lab.wait(hours=3)
        assert (tank.lowest, tank.highest) == approx((2, 2), abs=0.01)
        assert (
            "against flooding. If the feed has died, the vessel is being drained" in lab.sent["interlock.dilution_rate"]
        )
        assert (lab.inventory.least, lab.inventory.most) == approx((2 - 0.18 * tank.harvest.flow, 2), abs=0.03)
        assert "between" in lab.sent["volume"]


@pytest.mark.parametrize("asked", [0.1, 0.5])
@pytest.mark.parametrize("fault", [{"linked": False}, {"replies": False}], ids=str)
@in_virtual_time
async def test_a_new_value_reaches_neither_pump_until_the_feed_answers_again(fault, asked):
    async with running_lab() as lab:
        await cut_off(lab, lab.tank.feed, **fault)
        lab.reactor.set_input("dilution_rate", asked, "test")
        tank = await lab.wait(minutes=10)
        assert (tank.feed.flow, tank.harvest.flow) == approx((10, 10))
        assert "has not confirmed" in lab.events[-1].message
        lab.tank.change(tank.feed, linked=True, replies=True)
        await lab.wait(minutes=1)
        assert (tank.feed.flow, tank.harvest.flow, lab.sent) == (approx(asked / 0.03), approx(asked / 0.03), {})


@pytest.mark.parametrize("gap", [10, 1200], ids=["resumed", "waiting"])
@in_virtual_time
async def test_a_silent_feed_is_still_matched_after_two_crashes(gap):
    async with running_lab() as lab:
        await cut_off(lab, lab.tank.feed)
        await lab.crash(gap)
        await lab.crash()
        tank = await lab.wait(minutes=30)
        assert (tank.harvest.flow, tank.highest) == approx((10, 2), abs=0.01)


@in_virtual_time
async def test_the_harvest_matches_a_silent_feed_when_the_loop_gives_up_but_not_after_a_stop():
    async with running_lab() as lab:
        await lab.wait(minutes=1)
        for device in (lab.tank.feed, lab.tank.probe):
            lab.tank.change(device, linked=False)
        tank = await lab.wait(hours=1)
        assert tank.highest == approx(2, abs=0.01)
        lab.reactor.stop("test")
        await lab.crash()
        await lab.wait(minutes=1)
        assert tank.harvest.flow == 0
        assert "Switch the feed off at the bench" in lab.sent["interlock.dilution_rate"]


@pytest.mark.parametrize(
    ("tables", "lowest"), [(GAUGE, 1.94), (VESSEL + LEVEL_SWITCHES, 1.66)], ids=["gauge", "switch"]
)
@in_virtual_time
async def test_a_level_keeps_the_harvest_from_draining_after_a_feed_that_has_died(tables, lowest):
    async with running_lab(tables) as lab:
        await cut_off(lab, lab.tank.feed, powered=False)
        assert (await lab.wait(hours=1)).lowest > lowest


@pytest.mark.parametrize("is_dead", [False, True])
@in_virtual_time
async def test_a_gauge_tells_whether_the_feed_must_match_a_silent_harvest(is_dead):
    async with running_lab(GAUGE) as lab:
        await cut_off(lab, lab.tank.harvest, linked=False, powered=not is_dead)
        tank = await lab.wait(hours=1)
        assert (tank.lowest, tank.highest) == approx((2, 2), abs=0.06)


@in_virtual_time
async def test_a_lost_level_does_not_stop_the_harvest_under_a_feed_that_runs_on():
    async with running_lab(VESSEL + LEVEL_SWITCHES) as lab:
        await cut_off(lab, lab.tank.feed, lab.tank.gauge)
        assert (await lab.wait(minutes=30)).highest == approx(2, abs=0.01)


@in_virtual_time
async def test_a_full_waste_bottle_uses_the_vessels_room_and_no_more():
    async with running_lab(VESSEL + BOTTLES) as lab:
        await cut_off(lab, lab.tank.feed)
        lab.inventory.renew_bottle("waste", 25, "test")
        assert 2.3 < (await lab.wait(hours=1)).highest < 2.4
        assert "Stopped" not in lab.sent["interlock.bottle.waste"]


@pytest.mark.parametrize("stop", [False, True])
@in_virtual_time
async def test_no_alarm_calls_a_pump_stopped_that_runs_on(stop):
    async with running_lab(VESSEL + BOTTLES) as lab:
        await cut_off(lab, lab.tank.feed, lab.tank.harvest)
        lab.inventory.renew_bottle("medium", 0, "test")
        if stop:
            lab.reactor.end_run("test")
        assert (await lab.wait(minutes=1)).feed.flow == approx(10)
        assert not [each for each in lab.sent.values() if "stopped" in each.lower().replace("cannot be stopped", "")]
        assert "may still be running: feed_flow at 10 mL/min" in lab.sent["interlock.dilution_rate"]


@pytest.mark.parametrize("culture", [{}, {"uptake": 3.4}, {"uptake": 2.6}, {"feed_substrate": 9.5}], ids=str)
@in_virtual_time
async def test_a_feed_that_delivers_nothing_is_found_before_the_vessel_is_drained(culture):
    async with running_lab(**culture) as lab:
        await lab.wait(hours=1)
        lab.tank.change(lab.tank.feed, stalled=True)
        await lab.wait(minutes=45)
        assert "seems to deliver nothing" in lab.sent["pump.feed_flow"]
        await lab.crash()
        assert (await lab.wait(hours=2)).lowest > 1.75
        assert "pump.feed_flow" not in lab.cleared


@in_virtual_time
async def test_a_feed_that_delivers_again_is_found_too():
    async with running_lab() as lab:
        await lab.wait(hours=0.1)
        lab.tank.change(lab.tank.feed, stalled=True)
        await lab.wait(minutes=45)
        lab.tank.change(lab.tank.feed, stalled=False)
        tank = await lab.wait(minutes=75)
        assert "pump.feed_flow" in lab.cleared
        assert tank.harvest.flow == tank.feed.flow > 0


@in_virtual_time
async def test_a_richer_medium_is_not_taken_for_a_failed_feed():
    async with running_lab(feed_substrate=12) as lab:
        tank = await lab.wait(hours=3)
        assert [each.details["result"] for each in lab.events if each.kind == "feed-check"] == ["suspected", "passed"]
        assert (tank.lowest, tank.highest) == approx((2, 2), abs=0.005)
        assert not [each for each in (*lab.sent, *lab.cleared) if each.startswith(("pump", "unfed"))]


@pytest.mark.parametrize("is_dry", [True, False], ids=["dry from the start", "no substrate left"])
@in_virtual_time
async def test_a_culture_that_was_never_seen_to_respond_raises_the_alarm_and_is_still_fed(is_dry):
    async with running_lab(half_saturation=0.7 if is_dry else 0.05) as lab:
        lab.by_hand(dilution_rate=0.21)
        lab.tank.change(lab.tank.feed, stalled=is_dry)
        await lab.wait(minutes=45 if is_dry else 60)  # a culture that responds a little may need a second test
        assert "does not respond" in lab.sent["pump.feed_flow"]
        await lab.crash()
        assert ((await lab.wait(hours=1)).feed.register, lab.cleared) == (approx(7), [])


@pytest.mark.parametrize("bottle", ["medium", "waste"])
@in_virtual_time
async def test_recording_a_bottle_while_a_stalled_feed_is_tried_again_does_not_let_the_vessel_drain(bottle):
    async with running_lab(VESSEL + BOTTLES) as lab:
        await lab.wait(hours=0.2)
        lab.tank.change(lab.tank.feed, stalled=True)
        while not (lab.tank.feed.register and "pump.feed_flow" in lab.sent and not lab.tank.harvest.register):
            assert (await lab.wait(minutes=1)).volume > 1.7
        lab.inventory.renew_bottle(bottle, None, "test")
        assert (await lab.wait(hours=1.5)).lowest > 1.65
        assert "pump.feed_flow" in lab.sent


@pytest.mark.parametrize(("pump", "alarm"), [("feed_flow", "pump.feed_flow"), ("harvest_flow", "interlock.volume")])
@in_virtual_time
async def test_a_gauge_shows_a_stalled_pump_of_either_kind(pump, alarm):
    async with running_lab('[vessel]\ngauge = { measurement = "level", empty = "0 %", working = "50 %" }') as lab:
        lab.by_hand(dilution_rate=0.5)
        lab.tank.change(lab.tank.devices[pump], stalled=True)
        tank = await lab.wait(minutes=40)
        assert 1.85 < tank.lowest <= tank.highest < 2.41
        assert {alarm, "unfed.dilution_rate"} <= lab.sent.keys()
        lab.tank.change(lab.tank.devices[pump], stalled=False)
        lab.inventory.correct_volume(tank.volume, "test")
        await lab.wait(minutes=30)
        assert pump == "harvest_flow" or (tank.harvest.flow, lab.sent) == (approx(50 / 3), {})


@pytest.mark.parametrize("shown", [0, 100])
@in_virtual_time
async def test_a_gauge_that_jumps_is_an_alarm_and_runs_no_pump_alone(shown):
    async with running_lab(GAUGE) as lab:
        await lab.wait(minutes=1)
        lab.tank.change(lab.tank.gauge, shows=shown)
        await lab.wait(minutes=30)
        lab.tank.change(lab.tank.gauge, linked=False)
        tank = await lab.wait(minutes=30)
        assert (tank.lowest, tank.highest, "volume.gauge" in lab.sent) == (
            approx(2, abs=0.01),
            approx(2, abs=0.01),
            True,
        )


@in_virtual_time
async def test_a_gauge_that_sticks_a_little_low_does_not_keep_the_harvest_from_a_silent_feed():
    async with running_lab(GAUGE) as lab:
        await cut_off(lab, lab.tank.feed)
        lab.tank.change(lab.tank.gauge, shows=48.5)
        assert (await lab.wait(hours=1)).highest < 2.1


@in_virtual_time
async def test_a_silent_feed_that_was_switched_off_at_the_bench_is_no_longer_matched():
    async with running_lab() as lab:
        await cut_off(lab, lab.tank.feed)
        lab.reactor.stop("test")
        lab.tank.change(lab.tank.feed, powered=False)
        await lab.wait(minutes=1)
        lab.reactor.note_switched_off("feed_flow", "test")
        await lab.crash()
        lab.by_hand(dilution_rate=0.3)
        assert (await lab.wait(minutes=30)).lowest == approx(2, abs=0.01)
        assert "its pump does not confirm" in lab.sent["unfed.dilution_rate"]


@in_virtual_time
async def test_a_silent_feed_of_which_the_checkpoint_is_lost_may_be_running():
    async with running_lab(VESSEL + BOTTLES) as lab:
        await cut_off(lab, lab.tank.feed)
        await lab.kill()
        for path in lab.folder.iterdir():
            path.write_text("")
        await lab.boot()
        assert (await lab.wait(minutes=30)).volume < lab.inventory.most
        assert "CANNOT BE STOPPED" in lab.sent["interlock.bottle.medium"]


@pytest.mark.parametrize("crashes", [False, True])
@in_virtual_time
async def test_the_harvest_makes_room_in_a_full_vessel_by_hand_and_after_a_crash(crashes):
    async with running_lab(VESSEL) as lab:
        await lab.wait(minutes=1)
        if not crashes:
            lab.by_hand(dilution_rate=0)
        lab.tank.advance().volume += 0.5
        lab.inventory.add(0.5, "test")
        await lab.wait(minutes=1)
        await lab.crash() if crashes else lab.reactor.set_input("dilution_rate", 0.3, "test")
        assert (await lab.wait(minutes=30)).volume < 2.4


@pytest.mark.parametrize(
    "fault", [{"raises": asyncio.CancelledError()}, {"raises": SystemExit()}, {"hangs": True}], ids=str
)
@in_virtual_time
async def test_a_driver_that_misbehaves_is_an_alarm_and_is_used_again_once_it_works(fault):
    async with running_lab() as lab:
        await cut_off(lab, lab.tank.feed, lab.tank.probe, **fault)
        lab.reactor.stop("test")
        assert list(await lab.reactor.devices.unconfirmed()) == ["feed_flow"]
        await lab.wait(minutes=1)
        assert {"output.feed_flow", "sensor.biomass"} <= lab.sent.keys()
        for device in (lab.tank.feed, lab.tank.probe):
            lab.tank.change(device, raises=None, hangs=False)
        assert (await lab.wait(minutes=2)).feed.flow == 0
        assert not lab.sent


@in_virtual_time
async def test_a_driver_that_is_only_slow_is_no_alarm():
    async with running_lab() as lab:
        lab.tank.change(lab.tank.feed, delay=7)
        await lab.wait(minutes=10)
        assert (lab.sent, lab.cleared) == ({}, [])


@in_virtual_time
async def test_a_feed_that_ran_only_to_match_a_silent_harvest_does_not_stop_in_silence():
    async with running_lab(GAUGE) as lab:
        await cut_off(lab, lab.tank.harvest)
        lab.reactor.stop("test")
        lab.by_hand()
        assert (await lab.wait(minutes=10)).feed.flow == approx(10)
        lab.tank.change(lab.tank.harvest, linked=True)
        assert (await lab.wait(minutes=10)).feed.flow == 0
        assert "unfed.dilution_rate" in lab.sent


@in_virtual_time
async def test_a_write_whose_reply_was_lost_counts_toward_the_limit_also_while_the_service_is_away():
    async with running_lab(VESSEL) as lab:
        lab.tank.change(lab.tank.acid, replies=False)
        lab.reactor.set_input("acid_flow", 30, "test")
        await lab.wait(minutes=1)
        await lab.kill()
        await lab.wait(minutes=8)
        lab.tank.change(lab.tank.acid, replies=True)
        await lab.boot()
        assert 2.3 < (await lab.wait(minutes=10)).highest < 2.4


@in_virtual_time
async def test_a_lost_gauge_is_an_urgent_alarm_during_a_run():
    async with running_lab(GAUGE) as lab:
        lab.tank.change(lab.tank.gauge, linked=False)
        await lab.wait(minutes=1)
        assert "would go unnoticed" in lab.sent["volume.gauge"]
