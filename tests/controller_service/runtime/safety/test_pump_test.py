from asyncio import sleep

import pytest
from pytest import approx

from controller_service.calibration.calibrator import Calibrator
from controller_service.core.failures import Refused
from drivers.contract import LinkError, Reading
from tests.support.bench import bench, in_virtual_time
from tests.support.safeguards import safeguarded


@pytest.fixture(scope="module")
def config():
    by_speed = 'device = "plain-pump"\nunit = "rpm"\ncalibration = { slope = "0.25 mL/min/rpm" }'
    return safeguarded(
        ('device = "feed-pump"\naddress = "flow"', by_speed), append='[devices.plain-pump]\ndriver = "simulator"'
    )


async def start(rig, name="feed_flow", setting=40, seconds=60):
    calibrator = Calibrator(rig.reactor, None)
    return await calibrator.start_pump_test(calibrator.subjects[name], setting, seconds, "day shift")


@in_virtual_time
async def test_a_pump_test_runs_one_pump_for_its_time_and_fills_no_vessel(config):
    async with bench(config, start=False) as rig:
        rig.reactor.station.inventory.renew_bottle("medium", 0, "day shift")
        rig.devices["plain-pump"].delay = 2
        test = await start(rig)
        await sleep(30)
        assert [rig[name] for name in ("feed_flow", "harvest_flow", "dilution_rate")] == [10, 0, 0]
        assert (rig.delivered("feed_flow"), rig.delivered("harvest_flow")) == (40, 0)
        with pytest.raises(Refused, match="a pump test of feed_flow is under way"):
            rig.reactor.start_run("a")
        with pytest.raises(Refused, match="a pump test of feed_flow is under way"):
            await start(rig, "harvest_flow", 5)
        await sleep(40)
        on = [time for time, _, value in rig.devices["plain-pump"].writes if value == 40]
        off = next(time for time, _, value in rig.devices["plain-pump"].writes if time > on[0] and value == 0)
        assert (test.running, test.problem, test.elapsed) == (False, "", approx(off - on[0]))
        assert test.elapsed == approx(62)  # the stop takes 2 s to arrive
        assert rig.reactor.station.inventory.volume == 2
        assert [each.user for each in rig.events("trial")] == ["day shift", "fermentd"]
        rig.reactor.station.inventory.renew_bottle("medium", 10, "day shift")
        rig.reactor.start_run("day shift")
        await sleep(100)
        assert rig["bottle.medium"] < 10 and rig["dilution_rate"] > 0
        with pytest.raises(Refused, match="is under way; end it first"):
            await start(rig)


@pytest.mark.parametrize(("how", "cause"), [("stop", "early"), ("exit", "early"), ("level", "interlock")])
@in_virtual_time
async def test_a_pump_test_that_is_cut_short_stops_its_pump_and_says_why(config, how, cause):
    async with bench(config, start=False) as rig:
        test = await start(rig)
        await sleep(20)
        if how == "stop":
            rig.reactor.stop("night shift")
        elif how == "level":
            rig.devices["turbidity-probe"].readings["level"] = Reading(95, 0)
            await sleep(3)
            with pytest.raises(Refused, match="an interlock keeps feed_flow stopped"):
                await start(rig)
        if how != "exit":
            await sleep(0.1)
            assert not test.running
    assert rig.delivered("feed_flow") == 0
    assert cause in test.problem and cause in rig.events("trial")[-1].message
    assert test.elapsed == approx(20, abs=2)


@in_virtual_time
async def test_a_pump_that_fails_in_a_pump_test_is_stopped_when_it_answers_again(config):
    async with bench(config, start=False) as rig:
        test = await start(rig, seconds=600)
        await sleep(15)
        rig.devices["plain-pump"].write_error = LinkError("no answer")
        await sleep(15)
        assert "MAY STILL BE RUNNING" in test.problem and "output.feed_flow" in rig.alarms
        with pytest.raises(Refused, match="no answer"):
            await start(rig)
        rig.devices["plain-pump"].write_error = None
        await sleep(5)
        assert (rig.delivered("feed_flow"), test.elapsed) == (0, approx(30, abs=1.1))
        assert "confirmed its stop only later" in rig.events("trial")[-1].message
        assert rig.reactor.station.inventory.volume == 2


@in_virtual_time
async def test_a_pump_test_beyond_the_limits_moves_nothing(config):
    async with bench(config, start=False) as rig:
        # 0.5 1/h of 2 L is 16.67 mL/min, which takes 66.67 rpm.
        for arguments, cause in [
            ({"setting": 66.7}, "at most 66.66"),
            ({"setting": 0}, "above zero"),
            ({"seconds": 3601}, "at most 3600 s"),
            ({"seconds": 0}, "more than 0"),
            ({"name": "biomass"}, "is a sensor"),
        ]:
            with pytest.raises(ValueError, match=cause):
                await start(rig, **arguments)
        await sleep(5)
        assert {value for _, _, value in rig.devices["plain-pump"].writes} == {0}
