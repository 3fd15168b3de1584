import asyncio
import json
from asyncio import sleep

import numpy as np
import pytest
from pytest import approx

from controller_service.core.background import in_background
from controller_service.historian.records import RunEnded, Samples
from controller_service.runtime.reactor import Mode
from controller_service.runtime.recovery.checkpoint_file import CheckpointFile
from controller_service.runtime.recovery.checkpointing import Checkpointing
from controller_service.runtime.recovery.pauses import PauseWatch
from controller_service.runtime.recovery.state import capture, recover
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import examples, load_config
from tests.support.bench import bench, edited, in_virtual_time

HOUR = 3600


def config(append=""):
    return edited("yeast-2l-rig", ('period = "1 s"', 'period = "10 s"'), append=append)


def checkpoint(rig, outdated=False):
    return json.loads(json.dumps(capture(rig.reactor))) | {"outdated": outdated}


@in_virtual_time
async def test_a_transition_and_all_that_was_learned_carry_on():
    async with bench(config(), plant={"pump_gain": 0.8}) as rig:
        await sleep(3 * HOUR)
        rig.reactor.start_transition("biomass", 1.65, 2, "test")
        await sleep(HOUR)
        saved, run, before = checkpoint(rig), rig.reactor.run, {name: rig[name] for name in rig.reactor.units}
    async with bench(
        config(), start=False, plant={"pump_gain": 0.8}, initial={"biomass": before["true.biomass"]}
    ) as rig:
        recover(rig.reactor, saved, saved["saved"] + 60)
        await sleep(0.5)
        assert (rig.reactor.mode, rig.reactor.run.name, rig.reactor.run.started_ms) == (
            "automatic",
            run.name,
            run.started_ms,
        )
        assert rig["setpoint.biomass"] == approx(1.63, abs=1e-4)
        for name in ("feed_flow", "estimate.substrate", "estimate_sd.substrate"):
            assert rig[name] == approx(before[name], rel=0.02)
        await sleep(HOUR)
        assert rig["setpoint.biomass"] == approx(1.65)


@pytest.mark.parametrize("example", examples())
@in_virtual_time
async def test_every_examples_state_comes_back_through_json(example):
    period = max(loop.period for loop in load_config(example).file.loops.values())
    async with bench(example, noise=True) as rig:
        await sleep(3 * period)
        saved = checkpoint(rig)
        asking = {"prompt": rig.reactor.sequencer.prompt} if rig.reactor.plan.recipe else {}
    async with bench(example, start=False) as rig:
        recover(rig.reactor, saved, saved["saved"])
        assert checkpoint(rig)["run"]["loops"] == saved["run"]["loops"]
        await sleep(period)
        assert (rig.reactor.mode, rig.alarms) == ("automatic", asking)


@in_virtual_time
async def test_a_schedule_goes_on_from_its_step():
    scheduled = edited("yeast-2l", ('period = "1 s"', 'period = "10 s"'), ('duration = "5 h"', 'duration = "1 h"'))
    async with bench(scheduled) as rig:
        await sleep(1.5 * HOUR)
        saved = checkpoint(rig)
    async with bench(scheduled, start=False) as rig:
        recover(rig.reactor, saved, saved["saved"])
        await sleep(0.6 * HOUR)
        assert rig["setpoint.biomass"] == 1.69
        assert [event.message for event in rig.events("schedule")] == ["Schedule step 3 of 5: hold for 1 h"]


@pytest.mark.parametrize(
    ("keys", "gap", "outdated", "cause"),
    [
        ("", 901, False, "longest_gap is 15 min"),
        ("", -3600, False, "clock has gone back"),
        ("", 5, True, "could not be written"),
        ('[recovery]\nrestart = "safe"', 5, False, "restart is"),
    ],
)
@in_virtual_time
async def test_a_run_that_may_not_resume_waits_for_the_operator(keys, gap, outdated, cause):
    async with bench(config(keys)) as rig:
        saved = checkpoint(rig, outdated)
    async with bench(config(keys), start=False) as rig:
        recover(rig.reactor, saved, saved["saved"] + gap)
        await sleep(60)
        assert (rig.reactor.mode, rig.delivered("feed_flow")) == ("safe", 0)
        assert cause in rig.alarms["recovery"]
        rig.reactor.set_mode(Mode.AUTOMATIC, "test")
        await sleep(60)
        assert rig.delivered("feed_flow") > 0
        assert "recovery" not in rig.alarms


@pytest.mark.parametrize(("mode", "flow"), [("safe", 0), ("manual", 10)])
@in_virtual_time
async def test_a_stop_and_a_manual_value_outlast_a_crash(mode, flow):
    async with bench(config()) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("dilution_rate", 0.3, "test")
        rig.reactor.set_mode(Mode(mode), "test")
        saved = checkpoint(rig)
    async with bench(config("# a comment changes nothing"), start=False) as rig:
        recover(rig.reactor, saved, saved["saved"] + 5)
        await sleep(60)
        assert (rig.reactor.mode, rig.delivered("feed_flow")) == (mode, approx(flow))


@pytest.mark.parametrize("damage", ["config", "state"])
@in_virtual_time
async def test_a_run_that_no_longer_fits_is_ended(damage):
    async with bench(config()) as rig:
        saved = checkpoint(rig)
    saved["run"]["loops"]["biomass"]["controller"] = {}
    async with bench(config('duration = "1 h"' if damage == "config" else ""), start=False) as rig:
        recover(rig.reactor, saved, saved["saved"] + 5)
        await sleep(60)
        assert (rig.reactor.run, rig.delivered("feed_flow"), "recovery" in rig.alarms) == (None, 0, True)
        assert [each.run for each in rig.records if isinstance(each, RunEnded)] == [saved["run"]["name"]]


async def test_a_checkpoint_that_cannot_be_written_is_an_alarm_and_the_one_before_is_not_trusted(tmp_path):
    file = CheckpointFile(tmp_path, "tank")
    async with bench(config()) as rig:
        keeper = Checkpointing(rig.reactor, file)
        await keeper.save()
        assert not file.read()["outdated"]
        (tmp_path / "tank.draft").mkdir()
        await keeper.save()
        assert file.read()["outdated"]
        assert (rig.reactor.mode, "checkpoint" in rig.alarms) == ("automatic", True)
        (tmp_path / "tank.draft").rmdir()
        await keeper.save()
        assert (file.read()["outdated"], rig.alarms) == (False, {})


@pytest.mark.parametrize("content", ['{"format": 1, "sav', '{"format": 2, "saved": 0}', "[]"])
def test_an_unreadable_checkpoint_is_kept(tmp_path, content):
    (tmp_path / "tank.json").write_text(content)
    with pytest.raises(ValueError, match="cannot be read"):
        CheckpointFile(tmp_path, "tank").read()
    assert (tmp_path / "tank.unreadable.json").read_text() == content


@pytest.mark.parametrize("counted", [False, True], ids=["linux", "windows"])
@pytest.mark.parametrize(("minutes", "mode"), [(5, "automatic"), (120, "safe")])
@in_virtual_time
async def test_sleep_moves_neither_the_set_point_nor_the_order_of_the_records(counted, minutes, mode):
    async with bench(config()) as rig:
        slept = 0
        watch = PauseWatch(rig.clock, [rig.reactor], lambda: slept, rig.clock.utc)
        async with in_background([watch.run()]):
            rig.reactor.start_transition("biomass", 1.65, 0.5, "test")
            await sleep(900)
            if counted:
                asyncio.get_running_loop()._jumper.time += 60 * minutes
            else:
                slept = 60 * minutes
            await sleep(15)
        assert (rig.reactor.mode, rig["setpoint.biomass"]) == (mode, approx(1.63, abs=6e-4))
        steps = np.diff([each.time_ms for each in rig.records if isinstance(each, Samples)]) / 1000
        assert steps.min() > 0
        assert steps.max() == approx(60 * minutes, abs=11)


@in_virtual_time
async def test_a_step_of_the_pcs_clock_is_only_an_event():
    async with bench(config()) as rig:
        step = 0
        async with in_background(
            [PauseWatch(rig.clock, [rig.reactor], lambda: 0, lambda: rig.clock.utc() + step).run()]
        ):
            await sleep(30)
            step = -HOUR
            await sleep(30)
        assert set(np.diff([each.time_ms for each in rig.records if isinstance(each, Samples)])) == {10_000}
        assert [event.details["step_s"] for event in rig.events("clock")] == [approx(-HOUR)]
        assert Clock(not_before=4e9).utc() == approx(4e9, abs=1)
