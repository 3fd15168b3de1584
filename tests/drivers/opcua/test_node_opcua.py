"""The driver against a server that shares no code with it. The server is slow to start, so the tests are long."""

import time
from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest

from drivers.contract import Channel, Context, DeviceError, LinkError, Quality
from drivers.opcua import OpcUaSettings
from drivers.opcua.browsing.variables import find_variables, shown_certificate
from drivers.opcua.session.certificates import read_certificate
from tests.peers.node_opcua import PASSWORD, NodeOpcUa
from tests.support.common import WallClock

CHANNELS = [
    Channel("by_id", "nsu=urn:peer;s=Temperature", "degC"),
    Channel("by_path", "nsu=urn:peer;path=Reactor/Temperature", "degC"),
    Channel("bad", "nsu=urn:peer;s=BadSensorFailure", "degC"),
    Channel("uncertain", "nsu=urn:peer;s=UncertainSensorNotAccurate", "degC"),
    Channel("feed", "nsu=urn:peer;path=Reactor/Feed", "mL/min", writable=True),
    Channel("read_only", "nsu=urn:peer;s=Temperature", "degC", writable=True),
]


@pytest.fixture
def peer(tmp_path):
    peer = NodeOpcUa(tmp_path)
    peer.start("urn:peer", "urn:decoy")
    yield peer
    peer.kill()


@pytest.fixture
async def connect(peer):
    async with AsyncExitStack() as drivers:

        def make(**keys):
            driver = OpcUaSettings(url=peer.url, timeout="30 s", **keys).create(CHANNELS, Context(WallClock))
            drivers.push_async_callback(driver.close)
            return driver

        yield make


async def assert_reads_and_writes(driver, flow):
    readings = await driver.read()
    assert (readings["by_id"].value, readings["by_path"].value) == (30.5, 30.5)
    assert [each.quality for each in readings.values()] == [Quality.GOOD, Quality.GOOD, Quality.BAD, Quality.UNCERTAIN]
    await driver.write("feed", flow)
    assert (await driver.probe("feed")).value == flow
    with pytest.raises(DeviceError, match="read-only"):
        await driver.write("read_only", 1.0)


async def test_plain_and_encrypted_drivers_work_before_and_after_a_restart(peer, connect, tmp_path, monkeypatch):
    plain = connect()
    encrypted = connect(
        server_certificate=peer.certificate,
        client_certificate=tmp_path / "own.der",
        username="operator",
        password={"env": "PLC_PASSWORD"},
    )
    await assert_reads_and_writes(plain, 1.5)
    monkeypatch.setenv("PLC_PASSWORD", "mistyped")
    with pytest.raises(DeviceError, match=r"does not trust this client.*give .*own.der to the server's administrator"):
        await encrypted.read()

    peer.kill()
    for driver in (plain, encrypted):
        with pytest.raises(LinkError, match="is running"):
            await driver.read()
    [waiting] = peer.rejected.iterdir()
    assert read_certificate(waiting) == read_certificate(tmp_path / "own.der")
    waiting.rename(peer.trusted / waiting.name)
    peer.start("urn:peer", "urn:decoy")
    with pytest.raises(DeviceError, match="refused the login"):
        await encrypted.read()
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    await assert_reads_and_writes(encrypted, 2.5)
    assert (await plain.probe("feed")).value == 2.5

    with monkeypatch.context() as later:  # this server's secure channels last 10 min
        later.setattr(
            "drivers.opcua.session.connection.time", SimpleNamespace(monotonic=lambda: time.monotonic() + 8 * 60)
        )
        later.setenv("PLC_PASSWORD", "a new session would fail")
        for driver in (plain, encrypted, encrypted):
            await assert_reads_and_writes(driver, 3.0)

    peer.kill()
    peer.start("urn:decoy", "urn:peer")  # the old index now belongs to variables with the same identifiers
    await assert_reads_and_writes(plain, 3.5)
    await assert_reads_and_writes(encrypted, 4.5)


async def test_browsing_finds_units_the_certificate_and_children_beyond_the_first_page(peer):
    settings = OpcUaSettings(url=peer.url, timeout="30 s")
    variables, complete = await find_variables(settings, ["Reactor"], 10)
    found = {each.address.identifier: (each.value, each.unit, each.writable) for each in variables}
    assert (found["Temperature"], found["Feed"], complete) == ((30.5, "°C", False), (0.0, "ml/min", True), True)
    [last], _ = await find_variables(settings, ["Archive", "Entry519"], 10)
    assert last.value == 519
    variables, complete = await find_variables(settings, ["Archive"], 3)
    assert (len(variables), complete) == (3, False)
    assert await shown_certificate(settings) == read_certificate(peer.certificate)
