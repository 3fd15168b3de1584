from asyncio import sleep

import numpy as np
import pytest
from pytest import approx

from controller_service.core.failures import Refused
from controller_service.runtime.reactor import Mode
from tests.support.bench import bench, edited, in_virtual_time

STEADY_FLOW = 7.457  # mL/min, for 1.61 g/L in 2 L


@in_virtual_time
async def test_outputs_stay_safe_and_nothing_is_sampled_until_a_run_starts():
    async with bench(start=False) as rig:
        await sleep(60)
        assert {value for _, _, value in rig.devices["feed-pump"].writes} == {0}
        assert rig.quality("biomass") == "good"
        assert not rig.recorded("biomass")
        for command in (
            lambda: rig.reactor.set_mode(Mode.AUTOMATIC, "test"),
            lambda: rig.reactor.set_input("dilution_rate", 0.1, "test"),
            lambda: rig.reactor.start_transition("biomass", 1.65, 5, "test"),
        ):
            with pytest.raises(Refused, match="run"):
                command()


@in_virtual_time
async def test_a_run_sets_both_pumps_from_the_dilution_rate_at_once():
    async with bench() as rig:
        assert [rig.delivered("feed_flow"), rig.delivered("harvest_flow")] == approx([STEADY_FLOW] * 2, abs=1e-3)


@in_virtual_time
async def test_stop_is_immediate_and_latched():
    async with bench() as rig:
        rig.reactor.stop("test")
        await sleep(0.001)
        assert rig.delivered("feed_flow") == rig.delivered("harvest_flow") == 0
        before = len(rig.devices["feed-pump"].writes)
        await sleep(3600)
        assert {value for _, _, value in rig.devices["feed-pump"].writes[before:]} == {0}
        with pytest.raises(Refused, match="automatic"):
            rig.reactor.start_transition("biomass", 1.65, 5, "test")


@in_virtual_time
async def test_stop_overtakes_a_slow_write():
    async with bench() as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        pump = rig.devices["feed-pump"]
        pump.delay = 3
        rig.reactor.set_input("dilution_rate", 0.5, "test")
        await sleep(1)
        pump.writes.clear()
        rig.reactor.stop("test")
        await sleep(3.1)
        assert [value for _, _, value in pump.writes] == [0]


@in_virtual_time
async def test_switching_to_manual_and_back_has_no_bump():
    async with bench() as rig:
        await sleep(100)
        rig.reactor.set_mode(Mode.MANUAL, "test")
        await sleep(100)
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, abs=1e-3)
        rig.reactor.set_input("dilution_rate", 0.35, "test")
        await sleep(600)
        before = len(rig.recorded("dilution_rate"))
        rig.reactor.set_mode(Mode.AUTOMATIC, "test")
        await sleep(4 * 3600)
        rates = [sample.value for sample in rig.recorded("dilution_rate")[before - 1 :]]
        assert rates[:2] == approx([0.35, 0.35])
        assert np.abs(np.diff(rates)).max() < 0.01
        assert rig["true.biomass"] == approx(1.61, abs=1e-3)


@in_virtual_time
async def test_resuming_after_a_stop_returns_to_the_set_point():
    async with bench() as rig:
        rig.reactor.stop("test")
        await sleep(1800)
        assert rig["true.biomass"] > 1.67
        rig.reactor.set_mode(Mode.AUTOMATIC, "test")
        await sleep(3 * 3600)
        assert rig["true.biomass"] == approx(1.61, abs=0.003)


@pytest.mark.parametrize("value", [-0.01, 0.51, float("nan"), float("inf")])
@in_virtual_time
async def test_manual_values_outside_the_limits_are_refused(value):
    async with bench() as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        with pytest.raises(ValueError, match=r"0 to 0\.5 1/h"):
            rig.reactor.set_input("dilution_rate", value, "test")
        await sleep(20)
        assert rig.delivered("feed_flow") == approx(STEADY_FLOW, abs=1e-3)


@in_virtual_time
async def test_the_operator_cannot_move_an_input_that_a_loop_owns():
    async with bench() as rig:
        with pytest.raises(Refused, match="manual"):
            rig.reactor.set_input("dilution_rate", 0.1, "test")


@in_virtual_time
async def test_the_rate_limit_binds_manual_moves_but_not_a_stop():
    config = edited("yeast-2l-rig", ('min = "0 1/h"', 'min = "0 1/h"\nmax_rate = "0.06 1/h/min"'))
    async with bench(config) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("dilution_rate", 0.5, "test")
        await sleep(200)
        assert rig["dilution_rate"] == approx(0.2, abs=0.001)
        await sleep(1000)
        rig.reactor.set_input("dilution_rate", 0.0, "test")
        assert rig["dilution_rate"] == approx(0.5, abs=0.001)
        rig.reactor.stop("test")
        await sleep(0.001)
        assert rig.delivered("feed_flow") == 0


@in_virtual_time
async def test_a_second_run_starts_afresh():
    async with bench() as rig:
        first = rig.reactor.run
        rig.reactor.start_transition("biomass", 1.65, 1, "test")
        await sleep(3600)
        rig.reactor.end_run("test")
        await sleep(1)
        assert rig.delivered("feed_flow") == 0
        assert rig.reactor.start_run("test").name != first.name
        await sleep(1)
        assert rig["setpoint.biomass"] == 1.61
        assert rig.delivered("feed_flow") > STEADY_FLOW


@in_virtual_time
async def test_an_error_in_the_service_still_leaves_the_pumps_stopped():
    with pytest.raises(KeyError):
        async with bench() as rig:
            raise KeyError
    assert rig.delivered("feed_flow") == rig.delivered("harvest_flow") == 0
    with pytest.raises(Refused, match="shutting down"):
        rig.reactor.start_run("test")


@in_virtual_time
async def test_events_say_who_changed_what():
    async with bench() as rig:
        rig.reactor.set_mode(Mode.MANUAL, "night shift")
        rig.reactor.set_input("dilution_rate", 0.3, "day shift")
        [mode], [moved] = rig.events("mode"), rig.events("input")
        assert (mode.user, mode.details) == ("night shift", {"old": "automatic", "new": "manual"})
        assert (moved.user, moved.details["old"], moved.details["new"]) == ("day shift", approx(0.22371, abs=1e-5), 0.3)
