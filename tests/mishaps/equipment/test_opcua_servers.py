"""OPC UA servers that are slow, stubborn or cut off, judged by their variables."""

import asyncio
import time
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import ua

from drivers.contract import Channel, DeviceError, DriverError, LinkError
from drivers.opcua import OpcUaSettings
from tests.drivers.opcua.bench import Cable, Plc
from tests.mishaps.devices import PulledCable, drivers_of_one_service, plugged

pytestmark = pytest.mark.asyncio(loop_scope="module")
GOOD, QUEUED = ua.StatusCodes.Good, ua.StatusCodes.GoodCompletesAsynchronously
BRIEF = "1.5 s"  # for calls that have to wait out their timeout


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plc():
    await (plc := Plc()).start()
    yield plc
    await plc.server.stop()


@pytest_asyncio.fixture(loop_scope="module")
async def connect(plc):
    async with drivers_of_one_service() as make:

        def connect(address, port=plc.port, timeout="20 s", **keys):
            settings = OpcUaSettings(url=f"opc.tcp://127.0.0.1:{port}", timeout=timeout, **keys)
            return make(settings, Channel("feed", address, "", writable=True))

        yield connect


@pytest.fixture
def on_write(plc, monkeypatch):
    """Puts a coroutine, from the value to a status, in place of the server's handling of a client's write."""

    def install(handle):
        async def write(params, *_, **__):
            return [ua.StatusCode(await handle(each.Value.Value.Value)) for each in params.NodesToWrite]

        monkeypatch.setattr(plc.server.iserver.attribute_service, "write", write)

    return install


async def test_a_stop_that_the_server_acknowledges_and_ignores_is_not_confirmed(plc, connect, on_write):
    _, address = await plc.add(7.0)
    statuses = [GOOD, QUEUED]

    async def ignore(value):
        return statuses.pop()

    on_write(ignore)
    stops = [connect(address, timeout=BRIEF).write("feed", 0.0, urgent=True) for _ in statuses]
    for outcome in await asyncio.gather(*stops, return_exceptions=True):
        assert isinstance(outcome, DeviceError) and "holds 7" in str(outcome)


async def test_a_write_is_confirmed_once_the_plc_has_taken_it_over(plc, connect, on_write):
    node, address = await plc.add(7.0)
    scans = []

    async def scan(value):
        await asyncio.sleep(0.1)
        await plc.show(node, value)

    async def queue(value):
        scans.append(asyncio.create_task(scan(value)))
        return QUEUED

    on_write(queue)
    await connect(address).write("feed", 0.0, urgent=True)
    held = await node.read_value()
    await asyncio.gather(*scans)
    assert held == 0


@pytest.mark.parametrize(("held", "keys"), [(2.3, {}), (2.0, {"tolerance": 0.5}), (0.0, {"read_back": False})])
async def test_a_server_may_round_a_value(plc, connect, on_write, held, keys):
    node, address = await plc.add(7.0)

    async def keep(value):
        await plc.show(node, held)
        return GOOD

    on_write(keep)
    await connect(address, **keys).write("feed", 2.34)
    assert await node.read_value() == held


async def test_a_variable_that_cannot_be_read_is_written_unless_the_write_is_only_queued(plc, connect, on_write):
    node, address = await plc.add(0.0)
    await plc.show(node, None, ua.StatusCodes.BadNotReadable)
    statuses = [QUEUED, GOOD]

    async def take(value):
        return statuses.pop()

    on_write(take)
    await connect(address).write("feed", 2.0)
    with pytest.raises(DeviceError, match="only queued"):
        await connect(address, timeout=BRIEF).write("feed", 2.0)


@pytest.mark.parametrize(("kind", "before"), [("Int16", 0), ("Int16", 5), ("Boolean", True)])
async def test_a_fraction_that_a_variable_cannot_hold_is_an_error_and_leaves_it_at_zero(plc, connect, kind, before):
    node, address = await plc.add(before, kind)
    with pytest.raises(DriverError, match=r"cannot be set to 0\.4"):
        await connect(address).write("feed", 0.4)
    assert await node.read_value() == 0


async def test_a_stop_gets_through_to_a_server_that_is_busy_at_first(plc, connect, on_write):
    node, address = await plc.add(7.0)
    refusals = [ua.StatusCodes.BadResourceUnavailable]

    async def take(value):
        if refusals:
            return refusals.pop()
        await plc.show(node, value)
        return GOOD

    on_write(take)
    await connect(address).write("feed", 0.0, urgent=True)
    assert await node.read_value() == 0


async def test_a_server_that_has_lost_its_instrument_leaves_a_write_in_doubt(plc, connect, on_write):
    async def lose(value):
        return ua.StatusCodes.BadCommunicationError

    _, address = await plc.add(7.0)
    on_write(lose)
    with pytest.raises(LinkError, match="lost contact"):
        await connect(address).write("feed", 0.0)


async def test_a_write_that_timed_out_does_not_arrive_after_the_stop(plc, connect):
    node, address = await plc.add(0.0)
    async with plugged(PulledCable(plc.port)) as cable:
        driver = connect(address, cable.port, timeout=BRIEF)
        await driver.write("feed", 10.0)
        cable.pull_after_next_request = True  # which asks for the variable's type
        with pytest.raises(LinkError):
            await driver.write("feed", 80.0)
        await driver.write("feed", 0.0, urgent=True)
        await cable.push_in()
        await driver.probe("feed")
    assert await node.read_value() == 0


class OvertakingCable(Cable):
    """Notes whether a request was sent while an answer was being held back, which a server might do first."""

    is_holding = overtaken = False

    def _request(self, client, data):
        self.overtaken |= self.is_holding
        return data


async def test_a_stop_is_not_sent_beside_a_cancelled_write_that_the_server_is_working_on(plc, connect, on_write):
    node, address = await plc.add(0.0)
    arrived = asyncio.Event()

    async def slowly(value):
        if value:
            cable.is_holding = True
            arrived.set()
            await asyncio.sleep(0.3)
            cable.is_holding = False
        await plc.show(node, value)
        return GOOD

    on_write(slowly)
    async with plugged(OvertakingCable(plc.port)) as cable:
        driver = connect(address, cable.port)
        start = asyncio.create_task(driver.write("feed", 80.0))
        await arrived.wait()
        start.cancel()
        await driver.write("feed", 0.0, urgent=True)
    assert (await node.read_value(), cable.overtaken) == (0, False)


async def test_one_session_lasts_for_hours(plc, connect, monkeypatch):
    node, address = await plc.add(0.0)
    clock = SimpleNamespace(minutes=0, monotonic=lambda: time.monotonic() + 60 * clock.minutes)
    monkeypatch.setattr("drivers.opcua.session.connection.time", clock)
    async with plugged(Cable(plc.port)) as cable:
        driver = connect(address, cable.port)
        for clock.minutes in range(0, 200, 10):
            await driver.write("feed", float(clock.minutes))
    assert (await node.read_value(), cable.connections) == (190, 1)


async def test_the_stated_longest_call_covers_a_slow_connection_and_a_slow_read_back():
    assert OpcUaSettings(url="opc.tcp://127.0.0.1:1", timeout="20 s").longest_call() >= 2 * 20
