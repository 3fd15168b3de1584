import json
import math
from asyncio import sleep

import numpy as np
import pytest
from pytest import approx

from controller_service.core.failures import Refused
from controller_service.runtime.reactor import Mode
from controller_service.runtime.recovery.state import capture, recover
from controller_service.runtime.status import live_signals
from drivers.contract import LinkError
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.recipes import HOUR, PID, PROMPT, began, control, fix, hold, move, slow_yeast, start

MINUTE = 1 / 60
STEADY_RATE = 0.2238  # 1/h at 1.61 g/L: Monod with the substrate 9.2 - 1.61 / 0.1847
NEVER = 'type = "wait-until", signal = "biomass", above = "5 g/L", timeout = "1 h"'


def yeast(**scenario):
    return bench(slow_yeast(), start=False, **scenario)


@pytest.mark.parametrize(("kind", "share"), [("transition", 0.15625), ("ramp", 0.25)])
@in_virtual_time
async def test_a_set_point_follows_its_shape_after_a_hold(kind, share):
    async with yeast() as rig:
        sequencer = start(rig, hold("1 h"), move(1.65, "4 h", kind))
        await sleep(2 * HOUR + 1)
        assert rig["setpoint.biomass"] == approx(1.61 + 0.04 * share, abs=2e-5)
        assert rig["true.biomass"] == approx(rig["setpoint.biomass"], abs=2e-4)
        await sleep(20 * HOUR)  # the config's schedule would have moved it by now
        assert (sequencer.status, rig["setpoint.biomass"], rig.reactor.mode) == ("finished", 1.65, "automatic")
        assert began(rig) == approx({1: 0, 2: 1})


@in_virtual_time
async def test_a_batch_never_moves_a_pump_and_ends_when_the_closed_form_says():
    inoculate = PROMPT + ', culture = { biomass = "0.1 g/L", substrate = "9.2 g/L" }'
    spent = 'type = "wait-until", signal = "estimate.substrate", below = "0.5 g/L", timeout = "20 h"'
    async with yeast() as rig:
        sequencer = start(rig, fix(0), inoculate, spent, hold())
        await sleep(HOUR + 1)  # by now the first culture has no glucose left, and the estimator knows it
        sequencer.confirm(2, "ann")
        await sleep(8 * HOUR)
        assert {value for _, _, value in rig.devices["bench"].writes} == {0}
        total, end = 0.1 + 0.1847 * 9.2, 0.1 + 0.1847 * 8.7
        ratio = 0.7 * 0.1847 / total
        monod_h = ((1 + ratio) * math.log(end / 0.1) - ratio * math.log(0.5 / 9.2)) / (2.966 * 0.1847)
        assert began(rig)[4] - began(rig)[3] == approx(monod_h, abs=3 * MINUTE)


@in_virtual_time
async def test_residence_times_count_what_was_delivered():
    async with yeast() as rig:
        start(rig, fix(0.25), 'type = "hold", residence_times = 2', hold())
        await sleep(4 * HOUR + 1)
        rig.reactor.set_input("dilution_rate", 0.125, "ann")
        await sleep(9 * HOUR)
        assert began(rig)[3] == approx(4 + 8, abs=1.5 * MINUTE)


@in_virtual_time
async def test_an_input_is_ramped_from_where_its_loop_had_it_and_handed_back_without_a_bump():
    async with yeast() as rig:
        start(
            rig, hold("1 h"), 'type = "ramp", input = "dilution_rate", target = "0.3 1/h", duration = "2 h"', control()
        )
        await sleep(2 * HOUR + 1)
        assert rig["dilution_rate"] == approx((STEADY_RATE + 0.3) / 2, abs=2e-4)
        await sleep(30 * HOUR)
        rates = [each.value for each in rig.recorded("dilution_rate")]
        assert max(rates) == approx(0.3, abs=0.08 / 120)  # one cycle of the ramp
        assert np.abs(np.diff(rates)).max() < 0.01
        assert rig["true.biomass"] == approx(1.61, abs=1e-3)
        assert [each.details["held"].keys() for each in rig.events("held")] == [{"dilution_rate"}, set()]


@in_virtual_time
async def test_another_controller_takes_over_without_a_bump_until_the_run_ends():
    async with yeast(plant={"pump_gain": 0.9}) as rig:
        start(rig, hold("1 h"), control(PID))
        await sleep(36 * HOUR)
        assert np.abs(np.diff([each.value for each in rig.recorded("dilution_rate")])).max() < 0.002
        assert rig["dilution_rate"] == approx(STEADY_RATE / 0.9, abs=2e-4)
        assert "feedforward.dilution_rate" not in live_signals(rig.reactor)
        rig.reactor.start_transition("biomass", 3.0, 1, "ann")  # which only a law with no model takes
        rig.reactor.end_run("ann")
        rig.reactor.start_run("ann")
        await sleep(61)
        assert rig["feedforward.dilution_rate"] == approx(STEADY_RATE, abs=1e-4)
        with pytest.raises(ValueError, match="cannot sustain"):
            rig.reactor.start_transition("biomass", 3.0, 1, "ann")


@in_virtual_time
async def test_a_condition_must_hold_without_a_break_and_on_good_values():
    near = 'type = "wait-until", signal = "biomass", within = "0.05 g/L", lasting = "1 h", timeout = "9 h"'
    async with yeast() as rig:
        start(rig, near, hold())
        await sleep(0.75 * HOUR)
        rig.devices["bench"].read_error = LinkError("unplugged")
        await sleep(0.25 * HOUR)
        rig.devices["bench"].read_error = None
        await sleep(2 * HOUR)
        assert began(rig)[2] == approx(2, abs=3 * MINUTE)


@in_virtual_time
async def test_a_condition_must_hold_anew_after_a_spell_in_manual_mode():
    async with yeast() as rig:
        start(rig, 'type = "wait-until", signal = "biomass", above = "1 g/L", lasting = "1 h", timeout = "9 h"', hold())
        for hours, mode in ((0.75, Mode.MANUAL), (0.25, Mode.AUTOMATIC)):
            await sleep(hours * HOUR)
            rig.reactor.set_mode(mode, "ann")
        await sleep(2 * HOUR)
        assert began(rig)[2] == approx(2, abs=3 * MINUTE)


@pytest.mark.parametrize(
    ("then", "status", "phase", "mode"),
    [
        ("pause", "paused", 1, "automatic"),
        ("continue", "running", 2, "automatic"),
        ("abort", "aborted", 1, "automatic"),
        ("stop", "paused", 1, "safe"),
    ],
)
@in_virtual_time
async def test_a_timeout_does_what_the_phase_says(then, status, phase, mode):
    async with yeast() as rig:
        sequencer = start(rig, f'{NEVER}, on_timeout = "{then}"', hold())
        await sleep(HOUR - 30)
        assert (sequencer.status, sequencer.position) == ("running", 0)
        await sleep(120)
        assert (sequencer.status, sequencer.position + 1, rig.reactor.mode) == (status, phase, mode)
        assert (rig.delivered("feed_flow") == 0) == (then == "stop")
        assert ("waited 1 h in vain" in rig.alarms.get("recipe", "")) == (then != "continue")


@in_virtual_time
async def test_resuming_after_a_timeout_waits_as_long_again():
    async with yeast() as rig:
        sequencer = start(rig, NEVER)
        await sleep(3 * HOUR + 1)
        sequencer.resume("ann")
        await sleep(0.9 * HOUR)
        assert (sequencer.status, rig.alarms, rig.reactor.station.alarms.returned) == ("running", {}, {})
        await sleep(0.2 * HOUR)
        assert sequencer.status == "paused"


@in_virtual_time
async def test_a_prompt_waits_with_an_alarm_and_a_second_tap_does_nothing():
    async with yeast() as rig:
        sequencer = start(rig, f'type = "repeat", times = 2, phases = [{{ {PROMPT} }}]', hold())
        await sleep(5 * HOUR)
        assert (sequencer.position, rig.alarms) == (0, {"prompt": "Draw a sample"})
        sequencer.confirm(1, "ann")
        for command in (sequencer.confirm, sequencer.skip):
            with pytest.raises(Refused, match=r"not in phase 1 but in phase 2, 'Prompt \(round 2 of 2\)'"):
                command(1, "ann")
        assert not rig.reactor.station.alarms.active["prompt"].acknowledged
        sequencer.confirm(2, "bob")
        assert (rig.alarms, rig.reactor.station.alarms.returned) == ({}, {})
        assert [each.user for each in rig.events("recipe") if each.details["action"] == "confirmed"] == ["ann", "bob"]
        with pytest.raises(Refused, match="nothing waits"):
            sequencer.confirm(3, "ann")


@in_virtual_time
async def test_a_pause_holds_the_culture_halfway_and_the_rest_takes_the_time_that_was_left():
    async with yeast() as rig:
        sequencer = start(rig, move(1.65, "4 h"), hold())
        await sleep(2 * HOUR + 1)
        with pytest.raises(Refused, match="pause or abort"):
            rig.reactor.start_transition("biomass", 1.6, 5, "ann")
        sequencer.pause("ann")
        await sleep(3 * HOUR)
        assert (rig["setpoint.biomass"], rig["true.biomass"]) == approx((1.63, 1.63), abs=1e-4)
        sequencer.resume("ann")
        await sleep(3 * HOUR)
        assert began(rig)[2] == approx(7, abs=1.5 * MINUTE)
        assert rig["setpoint.biomass"] == 1.65


@in_virtual_time
async def test_a_move_that_is_resumed_from_further_away_takes_the_time_that_it_needs():
    async with yeast() as rig:
        sequencer = start(rig, move(1.69, "1 h"), hold())
        await sleep(0.9 * HOUR + 1)
        sequencer.pause("ann")
        rig.reactor.start_transition("biomass", 1.5, 2, "ann")
        await sleep(3 * HOUR)
        sequencer.resume("ann")
        await sleep(3 * HOUR)
        assert began(rig)[2] > 3.9 + math.log(1.69 / 1.5) / (2.966 * 0.1847)  # no culture grows faster
        assert (sequencer.status, rig["true.biomass"]) == ("running", approx(1.69, abs=1e-3))


@in_virtual_time
async def test_a_move_that_has_become_infeasible_pauses_the_recipe_with_the_reason():
    async with yeast() as rig:
        sequencer = start(rig, move(1.68, "5 h"), move(1.69, "30 min"))
        await sleep(61)
        sequencer.skip(1, "ann")
        assert sequencer.status == "paused"
        assert "phase 2" in rig.alarms["recipe"] and "nearest feasible" in rig.alarms["recipe"]
        await sleep(HOUR)
        assert (rig.reactor.mode, rig["true.biomass"]) == ("automatic", approx(1.61, abs=1e-3))


@pytest.mark.parametrize("command", ["skip", "abort"])
@in_virtual_time
async def test_skipping_and_aborting_leave_the_set_point_where_it_is(command):
    async with yeast() as rig:
        sequencer = start(rig, move(1.65, "4 h"), hold())
        await sleep(2 * HOUR + 1)
        sequencer.skip(1, "ann") if command == "skip" else sequencer.abort("ann")
        await sleep(5 * HOUR)
        assert (rig["setpoint.biomass"], rig.reactor.mode) == (approx(1.63, abs=1e-4), "automatic")


@pytest.mark.parametrize(("mode", "afterwards"), [(Mode.MANUAL, 0), (Mode.AUTOMATIC, 0.5)])
@in_virtual_time
async def test_a_fixed_input_returns_after_manual_mode_and_not_after_a_change_in_automatic_mode(mode, afterwards):
    async with yeast() as rig:
        start(rig, fix(0), hold())
        rig.reactor.set_mode(mode, "ann")
        rig.reactor.set_input("dilution_rate", 0.5, "ann")
        await sleep(121)
        assert rig["dilution_rate"] == approx(0.5)
        rig.reactor.stop("ann")
        rig.reactor.set_mode(Mode.AUTOMATIC, "ann")
        await sleep(121)
        assert rig["dilution_rate"] == approx(afterwards)


@in_virtual_time
async def test_a_loop_that_a_recipe_left_off_is_put_back_in_charge():
    async with yeast() as rig:
        sequencer, [loop] = start(rig, fix(0.1), hold()), rig.reactor.loops
        await sleep(HOUR)
        with pytest.raises(Refused, match="pause or abort"):
            rig.reactor.commands.engage(loop, "ann")
        sequencer.abort("ann")
        rig.reactor.commands.engage(loop, "ann")
        await sleep(10 * HOUR)
        assert rig["true.biomass"] == approx(1.61, abs=0.005) and rig.events("held")[-1].user == "ann"


@pytest.mark.parametrize("mode", [Mode.SAFE, Mode.MANUAL])
@in_virtual_time
async def test_outside_automatic_mode_a_recipe_stands_still_and_moves_nothing(mode):
    async with yeast() as rig:
        sequencer = start(rig, PROMPT, fix(0.4), hold("1 h"), hold())
        await sleep(61)
        rig.reactor.set_mode(mode, "ann")
        before = rig["dilution_rate"]
        sequencer.confirm(1, "ann")
        await sleep(2 * HOUR)
        assert (rig["dilution_rate"], sequencer.position) == (before, 1)
        rig.reactor.set_mode(Mode.AUTOMATIC, "ann")
        await sleep(HOUR / 2)
        rig.reactor.set_mode(mode, "ann")
        await sleep(2 * HOUR)
        rig.reactor.set_mode(Mode.AUTOMATIC, "ann")
        await sleep(HOUR)
        assert (rig["dilution_rate"], began(rig)[4]) == (0.4, approx(5, abs=3.5 * MINUTE))


@in_virtual_time
async def test_a_recipe_takes_over_a_run_and_ends_with_it():
    async with bench(slow_yeast()) as rig:
        await sleep(7.5 * HOUR)  # halfway through the schedule's first transition
        sequencer = start(rig, PROMPT)
        with pytest.raises(Refused, match="abort it first"):
            start(rig, hold())
        await sleep(5 * HOUR)
        assert rig["setpoint.biomass"] == approx(1.65, abs=1e-4)
        rig.reactor.end_run("ann")
        assert (sequencer.recipe, rig.alarms) == (None, {})
        assert rig.events("recipe")[-1].details["action"] == "aborted"


@in_virtual_time
async def test_a_cell_density_can_be_moved_and_its_distribution_inoculated():
    inoculate = PROMPT + ', culture = { biomass = "1.5 g/L" }'
    up = 'type = "ramp", signal = "cell_density", target = "9.2e20 1/(g L)", duration = "1 h"'
    async with bench(edited("yeast-2l-cells", ('period = "1 s"', 'period = "10 s"')), start=False) as rig:
        sequencer = start(rig, inoculate, up)
        await sleep(61)
        sequencer.confirm(1, "ann")
        await sleep(21)
        assert (rig["true.biomass"], rig["estimate.biomass"]) == approx((1.5, 1.5), abs=0.01)
        await sleep(HOUR)
        assert rig["setpoint.biomass"] == approx(1.61 * 9.2 / 8.992, rel=2e-3)


WHOLE = (
    control(PID),
    move(1.63, "2 h", "ramp"),
    PROMPT,
    'type = "ramp", input = "dilution_rate", target = "0.25 1/h", duration = "2 h"',
    'type = "hold", residence_times = 0.5',
    'type = "wait-until", signal = "biomass", above = "1 g/L", lasting = "2 h", timeout = "5 h"',
    hold(),
)


@pytest.mark.parametrize(("cut_h", "phase"), [(1, 2), (2.5, 3), (4, 4), (6, 5), (8, 6)])
@in_virtual_time
async def test_after_a_crash_in_any_phase_the_recipe_keeps_its_times(cut_h, phase):
    async def carry_on(rig, from_h, to_h):
        if from_h < 3 < to_h:
            await sleep((3 - from_h) * HOUR)
            assert rig.alarms == {"prompt": "Draw a sample"}
            rig.reactor.sequencer.confirm(3, "ann")
        await sleep((to_h - (3 if from_h < 3 < to_h else from_h)) * HOUR + 1)

    async with yeast() as rig:
        assert start(rig, *WHOLE).position == 1
        await carry_on(rig, 0, cut_h)
        saved = json.loads(json.dumps(capture(rig.reactor))) | {"outdated": False}
        before = rig["setpoint.biomass"], rig["dilution_rate"]
    async with yeast() as rig:
        recover(rig.reactor, saved, saved["saved"] + 60)
        sequencer = rig.reactor.sequencer
        assert (sequencer.position + 1, rig["setpoint.biomass"]) == (phase, approx(before[0]))
        assert rig.reactor.loops[0].controller_table["type"] == "pid"
        assert phase < 4 or rig["dilution_rate"] == approx(before[1])
        end_h = 10 if phase == 6 else 9  # nobody watched the condition in the gap, so it must hold anew
        await carry_on(rig, cut_h, end_h - 0.1)
        assert sequencer.position + 1 == 6
        await sleep(0.2 * HOUR)
        assert (sequencer.position + 1, rig["dilution_rate"], rig["setpoint.biomass"]) == (7, 0.25, 1.63)


@in_virtual_time
async def test_a_paused_recipe_is_still_paused_after_a_crash():
    async with yeast() as rig:
        start(rig, NEVER)
        await sleep(2 * HOUR)
        saved = json.loads(json.dumps(capture(rig.reactor))) | {"outdated": False}
    async with yeast() as rig:
        recover(rig.reactor, saved, saved["saved"] + 60)
        await sleep(HOUR)
        assert rig.reactor.sequencer.status == "paused"
        assert "in vain" in rig.alarms["recipe"]
