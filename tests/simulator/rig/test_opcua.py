import asyncio
import math
import socket
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import Client, ua

from drivers.contract import Channel, Context, Quality, Reading
from drivers.opcua import OpcUaSettings
from simulator.rig.opcua.endpoints import serve_opcua
from simulator.rig.wiring import RigDevice, RigError
from tests.support.common import WallClock, free_port

pytestmark = pytest.mark.asyncio(loop_scope="module")

OD = Channel("od", "nsu=urn:lab;s=OD", "AU")
FEED = Channel("feed", "nsu=urn:pumps;i=7", "mL/min", writable=True)
AIR = Channel("air", "nsu=urn:lab;path={urn:di}DeviceSet/Gas/Air", "L/min", writable=True)
CO2 = Channel("co2", "nsu=urn:lab;path={urn:di}DeviceSet/Gas/CO2", "%")


class Bench:
    def __init__(self):
        self.readings = {"od": Reading(1.5, 0.0), "feed": Reading(4.0, 0.0)}
        self.readings |= {"air": Reading(1.0, 0.0), "co2": Reading(0.04, 0.0)}
        self.writes = []
        self._sampled = asyncio.Event()

    def read(self, channel):
        if channel == "od":
            self._sampled.set()
        return self.readings[channel]

    def write(self, channel, value):
        self.writes.append((channel, value))
        self.readings[channel] = Reading(value, 0.0)

    async def next_sample(self):
        self._sampled.clear()
        async with asyncio.timeout(10):
            await self._sampled.wait()


def device(name, port, *channels, period=3600.0):
    return RigDevice(name, OpcUaSettings(url=f"opc.tcp://127.0.0.1:{port}", timeout="10 s"), channels, period)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def rig():
    bench, port = Bench(), free_port()
    devices = [device("probe", port, OD, period=0.02), device("pump", port, FEED), device("gas", port, AIR, CO2)]
    async with serve_opcua(devices, bench), Client(devices[0].settings.url, 10, watchdog_intervall=60) as client:
        od = client.get_node(ua.NodeId("OD", await client.get_namespace_index("urn:lab")))
        feed = client.get_node(ua.NodeId(7, await client.get_namespace_index("urn:pumps")))
        yield SimpleNamespace(bench=bench, client=client, od=od, feed=feed)


@pytest.mark.parametrize(("name", "channel"), [("probe", OD), ("pump", FEED)])
async def test_a_channel_is_a_browsable_double_with_its_unit(rig, name, channel):
    parent = await rig.client.nodes.objects.get_child(f"1:{name}")
    [variable] = await parent.get_variables()
    unit = await (await variable.get_child("0:EngineeringUnits")).read_value()
    assert (await variable.read_browse_name()).Name == channel.name
    assert await variable.read_data_type_as_variant_type() is ua.VariantType.Double
    assert unit.DisplayName.Text == channel.unit


async def test_browse_paths_share_their_folders_and_have_units(rig):
    di, lab = [await rig.client.get_namespace_index(uri) for uri in ("urn:di", "urn:lab")]
    gas = await rig.client.nodes.objects.get_child([f"{di}:DeviceSet", f"{lab}:Gas"])
    await (await gas.get_child(f"{lab}:Air")).write_value(2.0)
    unit = await (await gas.get_child([f"{lab}:CO2", "0:EngineeringUnits"])).read_value()
    assert [await each.read_value() for each in await gas.get_variables()] == [2.0, 0.04]
    assert (rig.bench.writes[-1], unit.DisplayName.Text) == (("air", 2.0), "%")


async def test_a_device_that_wants_encryption_is_refused():
    settings = OpcUaSettings(url=f"opc.tcp://127.0.0.1:{free_port()}", server_certificate="plc.der")
    with pytest.raises(RigError, match="no encryption or login"):
        async with serve_opcua([RigDevice("plc", settings, [OD])], Bench()):
            pass


@pytest.mark.parametrize(
    ("quality", "status", "value"),
    [
        (Quality.BAD, "BadSensorFailure", None),
        (Quality.UNCERTAIN, "UncertainSensorNotAccurate", 2.5),
        (Quality.STALE, "UncertainLastUsableValue", 2.5),
        (Quality.GOOD, "Good", 2.5),
    ],
)
async def test_a_sensor_follows_the_bench_with_its_quality_as_status(rig, quality, status, value):
    rig.bench.readings["od"] = Reading(2.5, 0.0, quality)
    await rig.bench.next_sample()
    data = await rig.od.read_data_value(raise_on_bad_status=False)
    assert (data.StatusCode.name, data.Value.Value) == (status, value)


async def test_a_signal_that_fails_turns_bad_is_logged_once_and_recovers(rig, caplog):
    del rig.bench.readings["od"]
    await rig.bench.next_sample()
    await rig.bench.next_sample()
    assert (await rig.od.read_data_value(raise_on_bad_status=False)).StatusCode.is_bad()
    rig.bench.readings["od"] = Reading(3.0, 0.0)
    await rig.bench.next_sample()
    assert await rig.od.read_value() == 3.0
    assert len(caplog.records) == 1


async def test_a_write_reaches_the_bench_once_and_reads_back(rig):
    rig.bench.writes.clear()
    await rig.feed.write_value(6.5)
    assert rig.bench.writes == [("feed", 6.5)]
    assert await rig.feed.read_value() == 6.5


@pytest.mark.parametrize(
    ("node", "value", "status"),
    [
        ("od", 1.0, "BadUserAccessDenied"),
        ("feed", math.nan, "BadOutOfRange"),
        ("feed", "fast", "BadTypeMismatch"),
        ("feed", [1.0], "BadTypeMismatch"),
        ("feed", ua.DataValue(1.0, ua.StatusCode(ua.StatusCodes.Bad)), "BadWriteNotSupported"),
    ],
)
async def test_a_refused_write_does_not_reach_the_bench(rig, node, value, status):
    rig.bench.writes.clear()
    with pytest.raises(ua.UaStatusCodeError, match=status):
        await getattr(rig, node).write_value(value)
    assert rig.bench.writes == []


async def test_each_endpoint_holds_first_values_on_entry_and_leaves_nothing_on_exit():
    devices = [device("probe", free_port(), OD), device("pump", free_port(), FEED)]
    probe, pump = (each.settings.create(each.channels, Context(WallClock())) for each in devices)
    before = asyncio.all_tasks()
    async with serve_opcua(devices, Bench()):
        assert (await probe.read())["od"].value == 1.5
        assert (await pump.probe("feed")).value == 4.0
        await pump.write("feed", 0.0)
        assert (await pump.probe("feed")).value == 0.0
    assert asyncio.all_tasks() <= before
    await probe.close()
    await pump.close()
    for each in devices:
        socket.create_server(each.settings.endpoint.socket).close()


async def test_a_taken_port_is_reported_without_noise(caplog):
    before = asyncio.all_tasks()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(RigError, match=f"'probe' cannot listen on 127.0.0.1:{port}: the port is taken"):
            async with serve_opcua([device("probe", port, OD)], Bench()):
                pass
    assert caplog.records == []
    assert asyncio.all_tasks() <= before


async def test_a_device_off_loopback_is_refused_before_anything_is_served(monkeypatch):
    monkeypatch.setattr("simulator.rig.opcua.server.serve_endpoint", lambda *_: pytest.fail("a server was started"))
    remote = RigDevice("plc", OpcUaSettings(url="opc.tcp://plc.invalid"), [FEED])
    with pytest.raises(RigError, match="loopback only"):
        async with serve_opcua([device("probe", free_port(), OD), remote], Bench()):
            pass


@pytest.mark.parametrize(
    ("address", "message"), [(OD.address, "are both at"), ("ns=2;s=pH", "by number"), ("i=2258", "uses itself")]
)
async def test_an_address_that_cannot_be_served_is_refused(address, message):
    with pytest.raises(RigError, match=message):
        async with serve_opcua([device("probe", free_port(), OD, Channel("ph", address, "pH"))], Bench()):
            pass
