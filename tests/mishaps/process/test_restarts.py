"""What a crash, a reboot, a lost checkpoint or a clock that was set must not change."""

import asyncio
import errno
import json
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import pytest
from pytest import approx

from tests.mishaps.virtual_lab import BOTTLES, LEVEL_SWITCHES, VESSEL, running_lab
from tests.support.bench import in_virtual_time

DAY = 86400


@in_virtual_time
async def test_a_manual_value_returns_after_an_interlock_that_outlasted_a_crash():
    async with running_lab(VESSEL + LEVEL_SWITCHES) as lab:
        lab.by_hand(dilution_rate=0.3)
        lab.tank.change(lab.tank.gauge, shows=float("nan"))
        assert (await lab.wait(minutes=1)).feed.flow == 0
        await lab.crash()
        lab.tank.change(lab.tank.gauge, shows=None)
        assert (await lab.wait(minutes=1)).feed.flow == approx(10)


@in_virtual_time
async def test_the_alarm_for_a_run_that_waits_outlasts_further_crashes():
    async with running_lab() as lab:
        await lab.crash(gap=1000)
        for _ in range(2):
            await lab.crash()
            assert (await lab.wait(minutes=5)).feed.flow == 0
            assert "longest_gap" in lab.alarms["recovery"]
        assert not lab.cleared
        assert "waits in safe mode" in lab.sent["unfed.dilution_rate"]
        lab.by_hand(dilution_rate=0.3)
        await lab.wait(minutes=1)
        assert not lab.sent


@in_virtual_time
async def test_an_acknowledged_alarm_stays_acknowledged_and_one_whose_cause_has_gone_clears():
    async with running_lab() as lab:
        for device in (lab.tank.gauge, lab.tank.acid):
            lab.tank.change(device, linked=False)
        await lab.wait(minutes=1)
        for alarm in ("sensor.level", "output.acid_flow"):
            lab.reactor.station.alarms.acknowledge(alarm, "test")
        await lab.kill()
        lab.tank.change(lab.tank.acid, linked=True)
        await lab.boot()
        await lab.wait(minutes=2)
        assert {name: each.acknowledged for name, each in lab.reactor.station.alarms.active.items()} == {
            "sensor.level": True
        }
        assert lab.cleared == ["output.acid_flow"]


@in_virtual_time
async def test_a_feed_that_the_loop_cuts_is_an_alarm_until_it_runs_again():
    async with running_lab() as lab:
        lab.tank.change(lab.tank.probe, shows=0.5)
        assert (await lab.wait(minutes=5)).feed.flow == 0
        await lab.crash()
        await lab.wait(minutes=4.5)
        assert "the loop 'biomass' keeps dilution_rate at or near zero" in lab.sent["unfed.dilution_rate"]
        lab.tank.change(lab.tank.probe, shows=None)
        assert (await lab.wait(minutes=10)).feed.flow > 0
        assert "unfed.dilution_rate" not in lab.sent


@in_virtual_time
async def test_a_feed_that_a_person_has_stopped_is_no_alarm():
    async with running_lab() as lab:
        lab.by_hand(dilution_rate=0)
        await lab.wait(minutes=15)
        lab.reactor.stop("test")
        await lab.crash()
        assert ((await lab.wait(minutes=15)).feed.flow, lab.sent, lab.cleared) == (0, {}, [])


@in_virtual_time
async def test_a_bottle_that_was_not_watched_is_not_called_empty():
    async with running_lab(VESSEL + BOTTLES) as lab:
        await lab.wait(minutes=1)
        await lab.kill()
        for pump in (lab.tank.feed, lab.tank.harvest):
            lab.tank.change(pump, powered=False)
        await asyncio.sleep(60 * 3600)
        await lab.boot()
        assert "may be empty" in lab.sent["interlock.bottle.medium"]


@pytest.mark.parametrize("lost", [["tank.json"], ["tank.json", "tank.spare"]], ids=["one", "both"])
@in_virtual_time
async def test_a_damaged_checkpoint_fills_no_bottle(lost):
    async with running_lab(VESSEL + BOTTLES) as lab:
        lab.inventory.renew_bottle("medium", 0.5, "test")
        await lab.kill()
        for name in lost:
            (lab.folder / name).write_text("")
        await lab.boot()
        assert lab.inventory.bottles["medium"].volume <= 0.5
        assert "cannot be read" in lab.sent["recovery"]


@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "in use"), OSError(errno.ENOSPC, "full")], ids=str)
@in_virtual_time
async def test_a_stop_is_kept_while_the_checkpoint_cannot_be_replaced(error):
    """Windows refuses to rename a file that a scanner has open, or to rename another over it."""

    def refuse(_source, _target):
        raise error

    async with running_lab(VESSEL + BOTTLES) as lab:
        await lab.wait(minutes=1)
        lab.checkpoint()
        lab.reactor.stop("test")
        lab.inventory.renew_bottle("medium", 0.5, "test")
        with patch.object(Path, "replace", refuse), patch("time.sleep"):
            await lab.kill()
        await lab.boot()
        assert (await lab.wait(minutes=1)).feed.flow == 0
        assert lab.inventory.bottles["medium"].volume == approx(0.5, abs=0.01)


@pytest.mark.parametrize("step", [3600, -120, 3 * DAY])
@in_virtual_time
async def test_a_run_resumes_after_a_step_of_the_clock_and_a_crash(step):
    async with running_lab(watches_the_clock=True) as lab:
        lab.clock_error += step
        await lab.wait(minutes=1)
        await lab.crash(gap=12)
        assert (await lab.wait(minutes=1)).feed.flow > 0
        assert [each.details["gap_s"] for each in lab.events if each.kind == "recovery"] == [approx(12, abs=0.5)]
        times = [each.time_ms for each in lab.events]
        assert times == sorted(times)


@in_virtual_time
async def test_a_run_is_dated_by_the_clock_that_was_put_right_and_a_step_during_it_is_an_alarm():
    async with running_lab(watches_the_clock=True, start=False) as lab:
        lab.clock_error += 3 * DAY
        await asyncio.sleep(2)
        run = lab.reactor.start_run("test")
        assert f"{datetime.fromtimestamp(lab.pc_time(), UTC):%Y%m%d-%H%M}" in run.name
        lab.clock_error += 3600
        await asyncio.sleep(2)
        assert "60 min behind" in lab.sent["clock"]
        lab.reactor.end_run("test")
        await asyncio.sleep(2)
        assert (lab.sent, lab.events[-1].time_ms / 1000) == ({}, approx(lab.pc_time(), abs=3))


@pytest.mark.parametrize("flow", [None, 10])
@in_virtual_time
async def test_a_kept_run_goes_on_after_a_reboot_unless_a_stop_came_last(flow):
    async with running_lab('[recovery]\non_shutdown = "keep"') as lab:
        if flow:
            lab.by_hand(dilution_rate=0.3)
        name, before = lab.reactor.run.name, flow or (await lab.wait(minutes=1)).feed.flow
        await lab.terminate()
        assert (lab.tank.feed.flow, "until it is back" in lab.sent["recovery"]) == (0, True)
        await lab.boot()
        assert (await lab.wait(minutes=1)).feed.flow == approx(before, rel=0.1)
        assert (lab.reactor.run.name, lab.sent) == (name, {})
        lab.reactor.shut_down(by_hand=False)
        lab.reactor.stop("test")
        await lab.crash()
        assert (await lab.wait(minutes=1)).feed.flow == 0


@in_virtual_time
async def test_a_checkpoint_of_the_first_release_tells_what_a_silent_feed_does():
    async with running_lab() as lab:
        lab.by_hand(dilution_rate=0.3)
        await lab.wait(minutes=1)
        await lab.kill()
        saved = json.loads((lab.folder / "tank.json").read_text())
        old = {key: saved[key] for key in ("format", "saved", "inventory", "alarms", "run")}
        old["alarms"].pop("active", None)
        (lab.folder / "tank.json").write_text(json.dumps(old))
        lab.tank.change(lab.tank.feed, linked=False)
        await lab.boot()
        assert (await lab.wait(minutes=1)).harvest.flow == approx(10)
