import asyncio

import pytest
from pytest import approx

from controller_service.runtime.reactor import Mode
from controller_service.web.replies.curves import curves_reply
from controller_service.web.replies.reactor import reactor_reply
from drivers.contract import LinkError
from tests.support.bench import bench, in_virtual_time


def offered(harness):
    return [each.kind for each in curves_reply(harness.reactor)]


@in_virtual_time
async def test_the_profile_ends_at_the_estimated_sensor_value_and_the_plan_starts_at_the_input():
    async with bench("micro-oxygen") as harness:
        await asyncio.sleep(60)
        profile, plan = curves_reply(harness.reactor)
        assert profile.lines["estimated"][-1] == approx(harness["estimate.dissolved_oxygen"])
        assert plan.lines["planned"][0] == approx(harness["inlet_oxygen"])
        assert plan.axis.positions[-1] == approx(100 / 60)


@in_virtual_time
async def test_a_profile_needs_a_run_and_a_plan_needs_its_loop_in_charge():
    async with bench("micro-oxygen", start=False) as harness:
        reactor = harness.reactor
        assert offered(harness) == []
        reactor.start_run("test")
        await asyncio.sleep(25)
        assert offered(harness) == ["estimate", "plan"]
        reactor.set_mode(Mode.MANUAL, "test")
        assert offered(harness) == ["estimate"]
        await asyncio.sleep(20)
        reactor.set_mode(Mode.AUTOMATIC, "test")
        assert offered(harness) == ["estimate"]  # the plan from before is old
        await asyncio.sleep(10)
        assert offered(harness) == ["estimate", "plan"]
        reactor.end_run("test")
        assert offered(harness) == []


@in_virtual_time
async def test_nothing_is_offered_while_the_sensors_are_lost():
    async with bench("micro-oxygen") as harness:
        await asyncio.sleep(20)
        harness.devices["bench"].read_error = LinkError("unplugged")
        await asyncio.sleep(60)
        assert offered(harness) == []


@pytest.mark.parametrize(
    ("example", "names"),
    [
        ("micro-oxygen", ["oxygen_uptake_rate", "growth_rate", "specific_oxygen_uptake"]),
        ("tank-oxygen", ["oxygen_uptake_rate"]),
    ],
)
@in_virtual_time
async def test_key_estimates_are_the_rates_and_learned_parameters(example, names):
    async with bench(example) as harness:
        assert reactor_reply(harness.reactor).key_estimates == names
