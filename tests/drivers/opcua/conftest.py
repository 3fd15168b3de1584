import pytest_asyncio

from drivers.contract import Channel, Context
from drivers.opcua import OpcUaSettings
from tests.drivers.opcua.bench import Cable, Plc
from tests.support.common import WallClock


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def shared_plc():
    plc = Plc()
    await plc.start()
    yield plc
    await plc.server.stop()


@pytest_asyncio.fixture(loop_scope="session")
async def plc(shared_plc):
    await shared_plc.reset()
    return shared_plc


@pytest_asyncio.fixture(loop_scope="session")
async def cable(plc):
    cable = Cable(plc.port)
    await cable.plug()
    yield cable
    await cable.unplug()


@pytest_asyncio.fixture(loop_scope="session")
async def make_driver(cable):
    """Makes drivers from sensor addresses by name, and the address of one output, "feed"."""
    drivers = []

    def make(*, feed=None, timeout="10 s", clock=WallClock, max_age=None, **sensors):
        channels = [Channel(name, address, "") for name, address in sensors.items()]
        channels += [Channel("feed", feed, "", writable=True)] if feed else []
        settings = OpcUaSettings(url=f"opc.tcp://127.0.0.1:{cable.port}", timeout=timeout, max_age=max_age)
        drivers.append(settings.create(channels, Context(clock)))
        return drivers[-1]

    yield make
    for driver in drivers:
        await driver.close()
