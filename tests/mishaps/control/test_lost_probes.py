"""What a loop does, and says, while it has no measurement."""

from asyncio import sleep

import pytest
from pytest import approx
from typer.testing import CliRunner

from controller_service.cli.app import app
from controller_service.historian.database import open_database
from controller_service.historian.writing.store import store
from controller_service.runtime.recovery.state import recover
from drivers.contract import LinkError, Quality, Reading
from tests.mishaps.loops import MINUTE, STEADY_FLOW, checkpoint, probe, restarted, show, tank, tank_text, yeast
from tests.support.bench import bench, in_virtual_time
from tests.support.records.reports import report_of

FIVE_MINUTES = 'open_loop_for = "5 min"'


def unplug(rig, *signals, error=LinkError("cable out")):  # noqa: B008
    for signal in signals:
        probe(rig, signal).read_error = error


def plug_in(rig, *signals):
    unplug(rig, *signals, error=None)


async def dosed(rig, seconds):
    """Return the mL of base that the pump delivers meanwhile."""
    total = 0.0
    for _ in range(seconds // 5):
        total += rig.delivered("base") * 5 / MINUTE
        await sleep(5)
    return total


@in_virtual_time
async def test_base_and_heater_stop_with_their_probes_and_the_stirrer_goes_on():
    async with bench(tank("ph", "temperature", "oxygen")) as rig:
        await sleep(MINUTE)
        assert [rig.delivered(name) for name in ("base", "heating", "stirrer")] == approx([1.5, 20, 500])
        unplug(rig, "ph", "temperature", "oxygen")
        await sleep(45)
        assert [rig.delivered(name) for name in ("base", "heating", "stirrer")] == approx([0, 0, 500])
        assert "safe value" in rig.alarms["loop.ph"] and "without feedback" in rig.alarms["loop.oxygen"]


def test_check_says_how_much_a_loop_could_dose_blind(tmp_path):
    (path := tmp_path / "tank.toml").write_text(tank_text("ph", "oxygen", keys='open_loop_for = "15 min"'))
    [warning] = [line for line in CliRunner().invoke(app, ["check", str(path)]).stdout.splitlines() if "lost" in line]
    assert "base" in warning and "45 mL" in warning


@pytest.mark.parametrize("how", ["silent", "bad"])
@in_virtual_time
async def test_one_missed_reading_is_no_alarm_and_no_fallback(how):
    async with bench(tank("ph")) as rig:
        await sleep(MINUTE)
        if how == "silent":
            unplug(rig, "ph")
        else:
            probe(rig, "ph").readings["ph"] = Reading(0.0, 0, Quality.BAD)
        await sleep(10)
        plug_in(rig, "ph")
        show(rig, "ph", None)
        assert await dosed(rig, MINUTE) == approx(1.5)
        assert not rig.events("alarm")


@in_virtual_time
async def test_a_restart_does_not_renew_the_time_without_feedback():
    config = yeast("yeast-2l", ("[loops.biomass]", f"[loops.biomass]\n{FIVE_MINUTES}"))
    async with bench(config) as rig:
        unplug(rig, "biomass")
        await sleep(4 * MINUTE)
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, rel=0.01)
        midway = checkpoint(rig)
        await sleep(2 * MINUTE)
        run_out = checkpoint(rig)
    for saved, wait in ((run_out, 35), (midway, 2 * MINUTE + 10)):
        async with bench(config, start=False) as rig:
            unplug(rig, "biomass")
            await sleep(MINUTE)
            recover(rig.reactor, saved, saved["saved"] + 5)
            await sleep(wait)
            assert (rig.reactor.mode, rig.delivered("feed_flow")) == ("automatic", 0)
            assert "safe value" in rig.alarms["loop.biomass"]


@in_virtual_time
async def test_a_flapping_probe_does_not_renew_the_time_without_feedback():
    async with bench(tank("ph", keys=FIVE_MINUTES)) as rig:
        total = 0.0
        for _ in range(10):
            unplug(rig, "ph")
            total += await dosed(rig, 4 * MINUTE)
            plug_in(rig, "ph")
            total += await dosed(rig, 10)
        assert 5 * 1.5 < total < 12 * 1.5


@in_virtual_time
async def test_a_passing_interlock_does_not_renew_the_time_without_feedback():
    interlock = '[[interlocks]]\nmeasurement = "temperature"\nabove = "40 degC"\nstops = ["base"]\nresume_after = "5 s"'
    async with bench(tank("ph", "temperature", keys=f'{FIVE_MINUTES}\nhandover = "0 s"', append=interlock)) as rig:
        unplug(rig, "ph")
        await sleep(6 * MINUTE)
        show(rig, "temperature", 50)
        await sleep(MINUTE)
        show(rig, "temperature", None)
        assert await dosed(rig, 3 * MINUTE) == 0
        assert "safe value" in rig.alarms["loop.ph"]
        assert not [each for each in rig.events("alarm-cleared") if each.details["alarm"] == "loop.ph"]


@in_virtual_time
async def test_the_log_and_the_report_say_when_the_feed_was_cut(tmp_path):
    async with bench(yeast("yeast-2l", ("[loops.biomass]", f"[loops.biomass]\n{FIVE_MINUTES}"))) as rig:
        unplug(rig, "biomass")
        await sleep(7 * MINUTE)
        assert rig.delivered("feed_flow") == 0
        blind, cut = [each for each in rig.events("alarm") if each.details["alarm"] == "loop.biomass"]
    assert "without feedback" in blind.message and "safe value" in cut.message
    assert cut.time_ms - blind.time_ms == approx(5 * MINUTE * 1000, abs=10_001)
    with open_database(f"sqlite:///{tmp_path / 'runs.db'}") as engine:
        store(engine, rig.records)
        rows = [" ".join(row) for row in report_of(engine).rows["alarms"]]
    assert any("without feedback" in row and "it changed at" in row for row in rows)
    assert any("went to its safe value" in row for row in rows)


@pytest.mark.parametrize("how", ["manual", "stop", "restart"])
@in_virtual_time
async def test_a_deviation_alarm_stands_until_the_deviation_is_gone(how):
    config = tank("ph", append='[alarms.limits.sour]\nsignal = "ph"\ndeviation = "0.2 pH"')
    async with bench(config) as rig:
        await sleep(MINUTE)
        rig.reactor.set_mode("manual", "test") if how == "manual" else rig.reactor.stop("test")
        await sleep(MINUTE)
        saved = checkpoint(rig)
        if how != "restart":
            await stands_until_mended(rig)
    if how == "restart":
        async with restarted(config, saved) as rig:
            await stands_until_mended(rig)


async def stands_until_mended(rig):
    await sleep(5 * MINUTE)
    assert "limit.sour" in rig.alarms and not rig.events("alarm-cleared")
    show(rig, "ph", 7.0)
    await sleep(MINUTE)
    assert "limit.sour" not in rig.alarms


@in_virtual_time
async def test_a_set_point_out_of_reach_is_not_back_to_normal_in_manual_mode():
    async with bench(yeast("yeast-2l-adaptive"), plant={"feed_substrate": 8.5}, initial={"biomass": 1.55}) as rig:
        await sleep(150 * MINUTE)
        assert "reach.biomass" in rig.alarms
        rig.reactor.set_mode("manual", "test")
        await sleep(30 * MINUTE)
        assert rig["true.biomass"] < 1.6 and "reach.biomass" in rig.alarms
