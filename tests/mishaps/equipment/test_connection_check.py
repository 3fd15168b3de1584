"""`check --connect`, with drivers that are slow or broken."""

import asyncio
from dataclasses import replace

import pytest

from controller_service.runtime.io.connection_check import check_connections
from controller_service.settings.loading import load_config
from drivers.contract import Context, Driver, DriverSettings, Reading
from tests.support.bench import in_virtual_time
from tests.support.common import WallClock


def device(answer, longest=5.0):
    class Plugin(Driver):
        async def read(self):
            return {"biomass": await self.probe("biomass")}

        async def write(self, channel, value, *, urgent=False):
            raise AssertionError("a check writes nothing")

        async def probe(self, channel):
            await answer()
            return Reading(1.0, 0.0)

        async def close(self):
            if not asyncio.current_task().cancelling():
                await answer()

    class Settings(DriverSettings):
        def longest_call(self):
            return longest

        def create(self, channels, context):
            return Plugin()

    return Settings()


async def hang():
    await asyncio.Event().wait()


async def cancel_itself():
    raise asyncio.CancelledError


@pytest.mark.parametrize("broken", [hang, cancel_itself])
@in_virtual_time
async def test_a_slow_device_is_waited_for_and_a_broken_driver_fails_only_its_own_signals(broken):
    plan = load_config("yeast-2l-rig").plan()
    slow = device(lambda: asyncio.sleep(50), longest=60)
    kinds = {"feed-pump": device(broken), "harvest-pump": slow, "turbidity-probe": slow}
    plan = replace(plan, devices={name: replace(each, settings=kinds[name]) for name, each in plan.devices.items()})
    check = asyncio.create_task(check_connections(plan, Context(WallClock())))
    await asyncio.wait([check], timeout=3600)
    assert check.done() and not check.cancelled()
    assert [finding.signal for finding in check.result() if finding.problem] == ["feed_flow"]
