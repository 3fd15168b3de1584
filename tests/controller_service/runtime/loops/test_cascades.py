import math
from asyncio import sleep

import pytest
from pytest import approx

from controller_service.core.failures import Refused
from controller_service.core.modes import Mode
from controller_service.settings.recipes.loading import parse_recipe
from drivers.contract import LinkError
from tests.support.bench import bench, in_virtual_time
from tests.support.recipes import hold, start, text_of
from tests.support.several_loops import cascade, restarted, set_mode

GAP = 100 * 35 / (0.21 * 180)  # % by which the gas must be above the liquid
GAS_STEP = '[[schedule]]\ntype = "transition"\nsignal = "gas_oxygen"\ntarget = "150 %"\nduration = "1 h"\n'
MOVE_GAS = 'type = "ramp", signal = "gas_oxygen", target = "150 %", duration = "1 min"'


@in_virtual_time
async def test_the_outer_loop_steers_through_the_inner_ones_set_point_within_its_limits():
    async with bench(cascade(('max = "300 %"', 'max = "160 %"'))) as rig:
        rig.reactor.commands.set_setpoint("dissolved_oxygen", 60, "ann")
        await sleep(900)
        assert (rig["true.dissolved_oxygen"], rig.delivered("inlet_oxygen")) == approx((60, 60 + GAP), abs=0.05)
        rig.reactor.commands.set_setpoint("dissolved_oxygen", 90, "ann")
        await sleep(2400)
        assert rig["true.dissolved_oxygen"] == approx(160 - GAP, abs=0.05)
        assert "setpoint.gas_oxygen is stuck at its highest" in rig.alarms["loop.oxygen"]


@in_virtual_time
async def test_the_inner_loop_acts_on_the_outer_ones_decision_in_the_same_scan():
    async with bench(cascade(), start=False) as rig:
        rig.reactor.start_run("ann")
        rig.reactor.commands.set_setpoint("dissolved_oxygen", 50, "ann")
        await sleep(0.1)
        fallen = 32.6 * (1 - math.exp(-0.5 / 8))  # the gas, in the half second before the run
        assert rig.delivered("inlet_oxygen") == approx(132.6 + 0.6 * 10 + fallen, abs=0.1)


@pytest.mark.parametrize("mode", ["automatic", "manual", "off"])
@in_virtual_time
async def test_the_outer_loop_tracks_while_the_inner_is_in_another_mode_and_returns_without_a_bump(mode):
    async with bench(cascade()) as rig:
        with pytest.raises(Refused, match="belongs to the loop 'oxygen'"):
            rig.reactor.commands.set_setpoint("gas_oxygen", 150, "ann")
        set_mode(rig, "gas", mode)
        rig.reactor.commands.set_setpoint("gas_oxygen", 150, "ann")
        await sleep(1200)
        before = rig.delivered("inlet_oxygen")
        assert before == approx({"automatic": 150, "manual": 132.6, "off": 100}[mode], abs=0.1)
        assert rig["setpoint.gas_oxygen"] == 150 and rig.alarms == {}
        set_mode(rig, "gas", "cascade")
        await sleep(2)
        assert rig.delivered("inlet_oxygen") == approx(before)
        await sleep(2)
        assert rig["setpoint.gas_oxygen"] == approx(150)
        await sleep(900)
        assert rig["true.dissolved_oxygen"] == approx(40, abs=0.05)


@in_virtual_time
async def test_an_outer_loop_in_manual_hands_its_output_to_the_operator_and_one_that_is_off_puts_it_back():
    async with bench(config := cascade()) as rig:
        set_mode(rig, "oxygen", "manual")
        rig.reactor.set_input("setpoint.gas_oxygen", 150, "ann")
        async with restarted(rig, config) as rig:
            await sleep(600)
            assert rig["true.dissolved_oxygen"] == approx(150 - GAP, abs=0.05)
            set_mode(rig, "oxygen", "off")
            await sleep(600)
            assert rig["true.gas_oxygen"] == approx(132.6, abs=0.05)


@in_virtual_time
async def test_the_outer_loop_does_not_wind_up_while_the_inner_has_no_probe_or_the_reactor_is_stopped():
    async with bench(cascade()) as rig:
        rig.devices["analyser"].read_error = LinkError("unplugged")
        await sleep(20)
        rig.reactor.commands.set_setpoint("dissolved_oxygen", 60, "ann")
        await sleep(600)
        assert rig["setpoint.gas_oxygen"] == approx(132.6, abs=0.1) and "loop.gas" in rig.alarms
        rig.reactor.stop("ann")
        rig.devices["analyser"].read_error = None
        await sleep(600)
        assert rig["setpoint.gas_oxygen"] == approx(132.6, abs=0.1)
        rig.reactor.set_mode(Mode.AUTOMATIC, "ann")
        await sleep(1200)
        assert rig["true.dissolved_oxygen"] == approx(60, abs=0.05) and rig.alarms == {}


@in_virtual_time
async def test_the_outer_loop_does_not_wind_up_while_the_inner_ones_device_is_silent():
    async with bench(cascade()) as rig:
        rig.devices["bench"].write_error = LinkError("unplugged")
        await sleep(20)
        rig.reactor.commands.set_setpoint("dissolved_oxygen", 50, "ann")
        await sleep(600)
        rig.devices["bench"].write_error = None
        await sleep(600)
        assert max(each.value for each in rig.recorded("true.dissolved_oxygen")) == approx(50, abs=1)


@in_virtual_time
async def test_the_outer_loop_does_not_wind_up_while_the_inner_is_at_its_limit():
    async with bench(cascade(('max = "400 %"', 'max = "150 %"'))) as rig:
        rig.reactor.commands.set_setpoint("dissolved_oxygen", 70, "ann")
        await sleep(900)
        rig.reactor.commands.set_setpoint("dissolved_oxygen", 40, "ann")
        await sleep(20)
        assert rig.delivered("inlet_oxygen") < 145


@in_virtual_time
async def test_the_outer_loops_transition_waits_while_the_inner_is_in_manual():
    async with bench(cascade()) as rig:
        rig.reactor.start_transition("dissolved_oxygen", 60, 0.1, "ann")
        await sleep(180)
        set_mode(rig, "gas", "manual")
        await sleep(300)
        assert rig["setpoint.dissolved_oxygen"] == approx(50)
        set_mode(rig, "gas", "cascade")
        await sleep(180)
        assert rig["setpoint.dissolved_oxygen"] == approx(60)


def test_a_loop_can_steer_the_set_point_of_another_in_its_unit():
    third = """
inputs.stirrer = { min = "0 rpm", max = "900 rpm" }
outputs.stirrer = { device = "bench", unit = "rpm", safe = "0 rpm" }
loops.stirrer.period = "9 s"
loops.stirrer.controller = { type = "pid", measurement = "setpoint.gas_oxygen", input = "stirrer", gain = "-1 rpm/%" }
[setpoints]
"setpoint.gas_oxygen" = "150 %"
"""
    assert cascade(("[setpoints]", third)).plan().schedule.references["setpoint.gas_oxygen"].initial == 150


@in_virtual_time
async def test_a_recipe_must_open_the_cascade_before_it_moves_the_inner_set_point():
    async with bench(cascade()) as rig:
        with pytest.raises(ValueError, match='loop = "gas" and mode = "automatic"'):
            parse_recipe(text_of(MOVE_GAS)).checked(rig.reactor.plan)
        switch = 'type = "controller", loop = "gas"'
        start(rig, f'{switch}, mode = "automatic"', MOVE_GAS, hold("9 min"), switch, hold())
        await sleep(590)
        assert rig["true.gas_oxygen"] == approx(150, abs=0.05)
        with pytest.raises(Refused, match="the recipe owns"):
            set_mode(rig, "oxygen", "manual")
        await sleep(900)
        assert rig["true.dissolved_oxygen"] == approx(40, abs=0.05)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (('input = "inlet_oxygen"', 'input = "setpoint.dissolved_oxygen"'), "form a circle"),
        (('measurement = "gas_oxygen"', 'measurement = "dissolved_oxygen"'), "no loop follows the set point of gas"),
        (('{ value = "132.6 %", min = "100 %", max = "300 %" }', '"132.6 %"'), "setpoints.gas_oxygen: .* needs limits"),
        (('"setpoint.gas_oxygen"', '"setpoint.gas_oxigen"'), "did you mean '(setpoint.)?gas_oxygen'"),
        (('period = "4 s"', 'period = "4 s"\nmode = "cascade"'), "loops.oxygen.mode: no loop writes"),
        (("[loops.gas]", f"{GAS_STEP}[loops.gas]"), "schedule: the loop 'oxygen' writes"),
    ],
)
def test_a_cascade_that_cannot_work_is_refused(edit, cause):
    with pytest.raises(ValueError, match=cause):
        cascade(edit).plan()
