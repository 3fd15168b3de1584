from asyncio import sleep

import pytest
from pytest import approx

from controller_service.core.failures import Refused
from controller_service.core.modes import Mode
from controller_service.settings.loading import parse_config
from drivers.contract import Reading
from tests.support.bench import bench, in_virtual_time
from tests.support.recipes import HOUR, control, fix, hold, move, start
from tests.support.several_loops import restarted, set_mode, with_ph

PH_STEP = '[[schedule]]\ntype = "transition"\nsignal = "ph"\ntarget = "6.5 pH"\nduration = "1 h"\n'
SHORT_HOLDS = ('type = "hold"\nduration = "5 h"', 'type = "hold"\nduration = "1 h"')


@in_virtual_time
async def test_what_is_done_to_one_loop_leaves_the_inputs_of_another_loops_transition_as_they_were():
    async def feed_writes(meddle):
        async with bench(with_ph(), noise=True) as rig:
            rig.reactor.start_transition("biomass", 1.65, 2, "ann")
            for step in (
                lambda: rig.reactor.commands.set_setpoint("ph", 6.0, "bob"),
                lambda: set_mode(rig, "ph", "manual"),
                lambda: rig.reactor.set_input("base_flow", 3.0, "bob"),
                lambda: set_mode(rig, "ph", "off"),
                lambda: set_mode(rig, "ph", "automatic"),
                lambda: rig.reactor.start_transition("ph", 5.2, 0.1, "bob"),
            ):
                await sleep(1207)
                if meddle:
                    step()
            await sleep(600)
            assert rig["setpoint.biomass"] == 1.65
            assert rig.delivered("base_flow") == approx(0.4 if meddle else 1.0)
            return [(time, value) for time, name, value in rig.devices["bench"].writes if name == "feed_flow"]

    alone, beside = await feed_writes(False), await feed_writes(True)
    assert len({value for _, value in alone}) > 100
    assert [each for write in beside for each in write] == approx([each for write in alone for each in write], abs=1e-6)


@in_virtual_time
async def test_manual_leaves_the_input_where_it_is_and_automatic_takes_it_over_without_a_bump():
    async with bench(with_ph()) as rig:
        with pytest.raises(Refused, match="belongs to the loop 'ph'"):
            rig.reactor.set_input("base_flow", 4.0, "ann")
        set_mode(rig, "ph", "manual")
        rig.reactor.commands.set_setpoint("ph", 6.0, "ann")
        await sleep(120)
        assert rig.delivered("base_flow") == approx(1.0)
        rig.reactor.set_input("base_flow", 4.0, "ann")
        set_mode(rig, "ph", "automatic")
        flows = []
        for _ in range(12):
            await sleep(30)
            flows.append(rig.delivered("base_flow"))
        assert flows == approx([4.0 - 0.2 * min(cycle, 10) for cycle in range(12)])


@in_virtual_time
async def test_stop_and_then_automatic_does_not_start_a_feed_that_is_off():
    async with bench(with_ph()) as rig:
        set_mode(rig, "biomass", "off")
        await sleep(1)
        assert (rig.delivered("feed_flow"), rig.delivered("base_flow")) == (0, approx(1.0))
        with pytest.raises(Refused, match="which is off"):
            rig.reactor.set_input("dilution_rate", 0.1, "ann")
        rig.reactor.stop("ann")
        await sleep(60)
        rig.reactor.set_mode(Mode.AUTOMATIC, "ann")
        await sleep(HOUR)
        assert (rig.delivered("feed_flow"), rig.delivered("base_flow")) == (0, approx(1.0))
        assert rig.alarms == {}


@in_virtual_time
async def test_the_reactors_manual_mode_overrides_a_loop_that_is_off_for_as_long_as_it_lasts():
    async with bench(with_ph()) as rig:
        set_mode(rig, "ph", "off")
        rig.reactor.set_mode(Mode.MANUAL, "ann")
        rig.reactor.set_input("base_flow", 4.0, "ann")
        await sleep(60)
        assert rig.delivered("base_flow") == 4.0
        rig.reactor.set_mode(Mode.AUTOMATIC, "ann")
        await sleep(1)
        assert rig.delivered("base_flow") == 0


@in_virtual_time
async def test_a_loop_that_is_put_in_manual_while_stopped_starts_nothing():
    async with bench(with_ph()) as rig:
        await sleep(60)
        rig.reactor.stop("ann")
        set_mode(rig, "ph", "manual")
        await sleep(60)
        assert rig.delivered("base_flow") == rig.delivered("feed_flow") == 0
        rig.reactor.set_mode(Mode.AUTOMATIC, "ann")
        await sleep(HOUR)
        assert rig.delivered("base_flow") == 0 and rig.delivered("feed_flow") > 5


@in_virtual_time
async def test_a_loop_starts_each_run_in_the_mode_that_the_config_gives():
    async with bench(with_ph(append='mode = "off"\n')) as rig:
        await sleep(600)
        assert not any(value for _, name, value in rig.devices["bench"].writes if name == "base_flow")
        set_mode(rig, "ph", "automatic")
        await sleep(600)
        assert rig.delivered("base_flow") == approx(1.0)
        rig.reactor.end_run("ann")
        rig.reactor.start_run("ann")
        await sleep(600)
        assert rig.delivered("base_flow") == 0


@in_virtual_time
async def test_a_set_point_waits_while_its_loop_is_in_manual_and_the_other_goes_on():
    async with bench(config := with_ph()) as rig:
        rig.reactor.start_transition("biomass", 1.65, 2, "ann")
        rig.reactor.start_transition("ph", 6.5, 1, "ann")
        await sleep(HOUR / 2)
        set_mode(rig, "ph", "manual")
        await sleep(HOUR / 2)
        assert (rig["setpoint.ph"], rig["setpoint.biomass"]) == approx((6.0, 1.63))
        async with restarted(rig, config) as rig:
            await sleep(HOUR)
            assert (rig["setpoint.ph"], rig["setpoint.biomass"]) == approx((6.0, 1.65))
            set_mode(rig, "ph", "automatic")
            await sleep(HOUR / 4)
            assert rig["setpoint.ph"] == approx(5.5 + 0.75**2 * (3 - 2 * 0.75))


@in_virtual_time
async def test_changing_a_set_point_ends_the_schedule_for_that_signal_only():
    async with bench(config := with_ph(SHORT_HOLDS, append=PH_STEP)) as rig:  # pH moves from 13 to 14 h
        rig.reactor.commands.set_setpoint("biomass", 1.6, "ann")
        async with restarted(rig, config) as rig:
            await sleep(13.5 * HOUR)
            assert (rig["setpoint.biomass"], rig["setpoint.ph"]) == approx((1.6, 6.0), abs=1e-3)
            assert not any("biomass" in each.message for each in rig.events("schedule"))
            assert "step 6 of 6: ph from 5.5 to 6.5" in rig.events("schedule")[-1].message
            rig.reactor.commands.cancel_transition("ph", "ann")
            await sleep(HOUR)
            assert rig["setpoint.ph"] == approx(6.0, abs=1e-3)
            assert rig.reactor.station.setpoints.step == ""


@in_virtual_time
async def test_a_running_recipe_owns_what_it_names_and_leaves_the_operator_the_rest():
    async with bench(with_ph()) as rig:
        sequencer, commands = start(rig, fix(0.2), control(), move(1.65, "2 h"), hold()), rig.reactor.commands
        await sleep(HOUR)
        for refused in (
            lambda: commands.set_setpoint("biomass", 1.6, "bob"),
            lambda: commands.cancel_transition("biomass", "bob"),
            lambda: set_mode(rig, "biomass", "off"),
        ):
            with pytest.raises(Refused, match="the recipe owns"):
                refused()
        commands.set_setpoint("ph", 6.0, "bob")
        set_mode(rig, "ph", "off")
        await sleep(HOUR + 60)
        assert (rig["setpoint.biomass"], rig["setpoint.ph"], rig.delivered("base_flow")) == (1.65, 6.0, 0)
        sequencer.pause("bob")
        commands.set_setpoint("biomass", 1.6, "bob")
        assert rig["setpoint.biomass"] == 1.6


@in_virtual_time
async def test_a_recipe_can_put_a_loop_in_any_mode():
    async with bench(with_ph()) as rig:
        switch = 'type = "controller", loop = "ph", mode = "{}"'.format
        start(rig, hold("10 min"), switch("off"), hold("10 min"), switch("automatic"), hold())
        flows = []
        for _ in range(3):
            await sleep(590)
            flows.append(rig.delivered("base_flow"))
        assert flows == approx([1.0, 0, 1.0])


@in_virtual_time
async def test_a_deviation_is_an_alarm_only_while_its_own_loop_steers():
    alarm = '[alarms.limits.ph]\nsignal = "ph"\ndeviation = "0.6 pH"\n'
    async with bench(with_ph(append=alarm)) as rig:
        set_mode(rig, "ph", "manual")
        rig.reactor.commands.set_setpoint("ph", 6.0, "ann")
        await sleep(120)
        assert rig.alarms == {}
        set_mode(rig, "ph", "automatic")
        await sleep(120)
        assert "ph is 5 pH" in rig.alarms["limit.ph"]


@in_virtual_time
async def test_a_recipe_leaves_the_operators_transition_and_manual_value_of_another_loop_alone():
    async with bench(with_ph()) as rig:
        rig.reactor.start_transition("ph", 6.5, 0.2, "ann")
        await sleep(120)
        start(rig, move(1.62, "5 h"))
        await sleep(720)
        assert rig.delivered("base_flow") == approx(3.0)
        set_mode(rig, "ph", "manual")
        rig.reactor.set_mode(Mode.MANUAL, "ann")
        rig.reactor.set_input("base_flow", 0, "ann")
        rig.reactor.set_mode(Mode.AUTOMATIC, "ann")
        await sleep(60)
        assert rig.delivered("base_flow") == 0


@in_virtual_time
async def test_a_pump_that_an_interlock_has_stopped_stays_so_if_its_loop_goes_to_manual():
    guard = '[[interlocks]]\nsignal = "ph"\nabove = "6 pH"\nstops = ["base_flow"]\n'
    async with bench(with_ph(append=guard)) as rig:
        rig.devices["bench"].readings = {"ph": Reading(6.5, 0.0)}
        await sleep(120)
        set_mode(rig, "ph", "manual")
        rig.devices["bench"].readings = {}
        await sleep(300)
        assert rig.delivered("base_flow") == 0 and rig.alarms == {}


@in_virtual_time
async def test_a_handover_goes_on_after_a_restart():
    async with bench(config := with_ph()) as rig:
        set_mode(rig, "ph", "manual")
        rig.reactor.set_input("base_flow", 4.0, "ann")
        set_mode(rig, "ph", "automatic")
        await sleep(60)
        assert rig.delivered("base_flow") == approx(3.7)
        async with restarted(rig, config) as rig:
            await sleep(1)
            assert rig.delivered("base_flow") == approx(3.7, abs=0.01)


BLEND = """
name = "blend"
volume = "2 L"
devices.bench = { driver = "simulator", period = "10 s" }
simulation.constants = { a = "1 g/L", b = "1 g/L" }
measurements = { a = { device = "bench", unit = "g/L" }, b = { device = "bench", unit = "g/L" } }
inputs.dilution_rate = { min = "0 1/h", max = "0.5 1/h", initial = "0.3 1/h" }
inputs.feed_substrate = { min = "0 g/L", max = "20 g/L", initial = "10 g/L" }
outputs.sugar = { device = "bench", safe = "0 mL/min" }
outputs.water = { device = "bench", safe = "0 mL/min" }
outputs.out = { device = "bench", safe = "0 mL/min" }
setpoints = { a = "1 g/L", b = "1 g/L" }
loops.rate.period = "10 s"
loops.rate.controller = { type = "pid", measurement = "a", input = "dilution_rate", gain = "0.1 1/h/(g/L)" }
loops.mix.period = "30 s"
loops.mix.controller = { type = "pid", measurement = "b", input = "feed_substrate", gain = 1 }
[[delivery]]
type = "blended-feed"
concentrate = "sugar"
diluent = "water"
harvest = "out"
concentrate_strength = "40 g/L"
"""


@in_virtual_time
async def test_a_loop_whose_pumps_another_has_switched_off_says_so_and_both_come_back():
    async with bench(parse_config(BLEND)) as rig:
        set_mode(rig, "mix", "off")
        await sleep(900)
        assert rig.delivered("water") == 0
        assert all("feed_substrate" in rig.alarms[each] for each in ("loop.rate", "unfed.dilution_rate"))
        set_mode(rig, "mix", "automatic")
        await sleep(1200)
        assert (rig.delivered("sugar"), rig.delivered("water")) == approx((2.5, 7.5)) and rig.alarms == {}
        set_mode(rig, "rate", "off")
        await sleep(60)
        set_mode(rig, "mix", "manual")
        set_mode(rig, "rate", "manual")
        rig.reactor.set_input("dilution_rate", 0.3, "ann")
        await sleep(1)
        assert (rig.delivered("sugar"), rig.delivered("water")) == approx((2.5, 7.5))
