import math

import pytest
from asyncua import ua

from drivers.contract import DeviceError, RangeError
from tests.drivers.opcua.bench import LAB, OTHER

pytestmark = pytest.mark.asyncio(loop_scope="session")


@pytest.mark.parametrize(
    ("kind", "value", "held"),
    [("Double", 0.1, 0.1), ("Float", 2.5, 2.5), ("Int16", -2.6, -3), ("Byte", 255.0, 255), ("Boolean", 1.0, True)],
)
async def test_a_write_has_the_variables_type_and_no_timestamp(plc, make_driver, kind, value, held):
    node, address = await plc.add(type(held)(), kind)
    await make_driver(feed=address).write("feed", value)
    assert await node.read_value() == held
    [sent] = plc.writes
    assert (sent.Value.VariantType.name, sent.SourceTimestamp, sent.ServerTimestamp) == (kind, None, None)


async def test_a_variable_of_an_abstract_type_is_written_like_its_present_value(plc, make_driver):
    node, address = await plc.add(0.0, "Float", data_type=ua.ObjectIds.Number)
    await make_driver(feed=address).write("feed", 1.5)
    assert await node.read_value() == 1.5


async def test_a_variable_that_has_no_value_yet_can_be_written(plc, make_driver):
    node, address = await plc.add(0.0, "Float")
    await plc.show(node, None, ua.StatusCodes.BadWaitingForInitialData)
    await make_driver(feed=address).write("feed", 1.5, urgent=True)
    assert await node.read_value() == 1.5


@pytest.mark.parametrize(
    ("kind", "value"),
    [("Double", math.nan), ("Double", math.inf), ("Float", 1e39), ("UInt16", -1), ("Byte", 255.6), ("Boolean", 0.5)],
)
async def test_a_value_that_does_not_fit_is_not_sent(plc, make_driver, kind, value):
    with pytest.raises(RangeError, match="'feed' cannot be set"):
        await make_driver(feed=(await plc.add(0, kind))[1]).write("feed", value)
    assert plc.writes == []


async def test_a_sensor_is_never_written(plc, make_driver):
    with pytest.raises(RangeError, match="not an output"):
        await make_driver(od=(await plc.add(0.0))[1]).write("od", 1.0)
    assert plc.writes == []


@pytest.mark.parametrize(("value", "kind"), [("off", "String"), ([0.0], "Double")])
async def test_a_variable_that_is_not_a_number_is_not_written(plc, make_driver, value, kind):
    with pytest.raises(DeviceError, match="not a number"):
        await make_driver(feed=(await plc.add(value, kind))[1]).write("feed", 1.0)
    assert plc.writes == []


async def test_a_refused_write_gives_the_cause_and_keeps_the_connection(plc, cable, make_driver):
    driver = make_driver(feed=(await plc.add(0.0, writable=False))[1])
    with pytest.raises(DeviceError, match=r"'feed' cannot be set to 1: .*remote control"):
        await driver.write("feed", 1.0)
    await driver.probe("feed")
    assert cable.connections == 1


async def test_a_write_that_the_server_clamps_is_not_confirmed(plc, make_driver):
    plc.write_status = ua.StatusCodes.GoodClamped
    with pytest.raises(DeviceError, match="its own limit"):
        await make_driver(feed=(await plc.add(0.0))[1]).write("feed", 1.0)


@pytest.mark.parametrize(
    ("address", "reason"), [(f"nsu={LAB};s=absent", "no such variable"), ("nsu=urn:typo;s=Feed", "no namespace")]
)
async def test_a_missing_output_can_be_neither_written_nor_probed(make_driver, address, reason):
    driver = make_driver(feed=address)
    with pytest.raises(DeviceError, match=reason):
        await driver.write("feed", 1.0)
    with pytest.raises(DeviceError, match=reason):
        await driver.probe("feed")


async def test_a_probe_reads_the_set_point_and_changes_nothing(plc, make_driver):
    assert (await make_driver(feed=(await plc.add(3.5))[1]).probe("feed")).value == 3.5
    assert plc.writes == []


async def test_a_write_follows_a_namespace_that_moved(plc, make_driver):
    before, address = await plc.add(0.0)
    after, _ = await plc.add(0.0, identifier=before.nodeid.Identifier, namespace=3)
    driver = make_driver(feed=address)
    await driver.write("feed", 1.0)
    await plc.set_namespaces(OTHER, LAB)
    await driver.write("feed", 2.0)
    assert (await before.read_value(), await after.read_value()) == (1.0, 2.0)
