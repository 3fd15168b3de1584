from asyncio import sleep

import pytest
from pytest import approx

from controller_service.control.controller import Infeasible
from controller_service.runtime.reactor import Mode
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.recipes import slow_yeast

HOUR = 3600
SLOW_SENSOR = ('period = "1 s"', 'period = "10 s"')


@in_virtual_time
async def test_a_transition_in_the_middle_of_another_starts_from_the_current_set_point():
    async with bench(edited("yeast-2l-rig", SLOW_SENSOR)) as rig:
        rig.reactor.start_transition("biomass", 1.69, 4, "test")
        await sleep(2 * HOUR)
        assert rig.reactor.start_transition("biomass", 1.55, 2, "test").origin == approx(1.65)
        await sleep(HOUR)
        assert rig["setpoint.biomass"] == approx(1.60)
        await sleep(2 * HOUR)
        assert rig["true.biomass"] == approx(1.55, abs=2e-4)


@in_virtual_time
async def test_the_operators_transition_ends_the_schedule():
    async with bench(slow_yeast()) as rig:
        await sleep(HOUR)
        rig.reactor.start_transition("biomass", 1.58, 1, "test")
        await sleep(7 * HOUR)
        assert rig["setpoint.biomass"] == 1.58
        assert [event.message for event in rig.events("schedule")] == ["Schedule step 1 of 5: hold for 5 h"]


@in_virtual_time
async def test_a_refused_transition_leaves_the_schedule_alone():
    async with bench(slow_yeast()) as rig:
        with pytest.raises(Infeasible, match="cannot sustain"):
            rig.reactor.start_transition("biomass", 1.75, 5, "test")
        await sleep(7.5 * HOUR)
        assert rig["setpoint.biomass"] == approx(1.65, abs=1e-4)


@in_virtual_time
async def test_the_set_point_waits_while_the_reactor_is_stopped():
    async with bench(edited("yeast-2l-rig", SLOW_SENSOR)) as rig:
        rig.reactor.start_transition("biomass", 1.69, 2, "test")
        await sleep(HOUR)
        rig.reactor.stop("test")
        await sleep(HOUR)
        assert rig["setpoint.biomass"] == approx(1.65)
        rig.reactor.set_mode(Mode.AUTOMATIC, "test")
        await sleep(HOUR)
        assert rig["setpoint.biomass"] == approx(1.69)
