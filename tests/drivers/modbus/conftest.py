import asyncio
import gc
import logging

import pytest

from drivers.contract import Channel, Context
from drivers.modbus import ModbusSettings
from tests.drivers.modbus.gateway import Gateway
from tests.support.common import WallClock


@pytest.fixture
async def gateway(caplog):
    """Also fails a test that leaves a task behind or logs a warning, whatever the gateway did."""
    gateway = Gateway()
    await gateway.start()
    yield gateway
    await gateway.stop()
    gc.collect(1)  # asyncio logs an unretrieved error only when its task is collected
    assert asyncio.all_tasks() == {asyncio.current_task()}
    records = caplog.get_records("call") + caplog.records
    assert [record for record in records if record.levelno >= logging.WARNING] == []


@pytest.fixture
async def device(gateway):
    """Makes drivers of any profile behind the gateway, all with id 1."""
    drivers = []

    def make(profile, *channels, clock=None, **options):
        url = f"tcp://127.0.0.1:{gateway.port}"
        settings = ModbusSettings(url=url, device_id=1, profile=str(profile), timeout="5 s", **options)
        drivers.append(settings.create(channels, Context(clock or WallClock())))
        return drivers[-1]

    yield make
    for driver in drivers:
        await driver.close()


@pytest.fixture
async def pump(gateway):
    """Makes drivers of LabV pumps behind the gateway, with an output named feed."""
    context, drivers = Context(WallClock()), []

    def make(device_id=1, *, unit="mL/min", timeout="5 s", sensors=()):
        url = f"tcp://127.0.0.1:{gateway.port}"
        settings = ModbusSettings(url=url, device_id=device_id, profile="shenchen-labv", timeout=timeout)
        drivers.append(settings.create([Channel("feed", "flow", unit, writable=True), *sensors], context))
        return drivers[-1]

    yield make
    for driver in drivers:
        await driver.close()
