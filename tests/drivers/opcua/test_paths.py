import pytest
from asyncua import ua

from drivers.contract import DeviceError, Quality
from tests.drivers.opcua.bench import LAB, OTHER

pytestmark = pytest.mark.asyncio(loop_scope="session")


async def test_a_path_across_namespaces_is_read_and_written(plc, make_driver):
    folder = await plc.server.nodes.objects.add_folder(3, "DeviceSet")
    node = await folder.add_variable(2, "Flow L/h", 1.0, ua.VariantType.Float)
    await node.set_writable()
    path = f"nsu={LAB};path={{{OTHER}}}DeviceSet/Flow L&/h"
    driver = make_driver(flow=path, feed=path)
    await driver.write("feed", 2.5)
    assert (await node.read_value(), (await driver.read())["flow"].value) == (2.5, 2.5)


async def test_a_path_follows_a_namespace_that_moved(plc, make_driver):
    for index in (2, 3):
        await plc.server.nodes.objects.add_variable(index, "Moved", float(index))
    driver = make_driver(od=f"nsu={LAB};path=Moved")
    assert (await driver.read())["od"].value == 2.0
    await plc.set_namespaces(OTHER, LAB)
    assert (await driver.read())["od"].value == 3.0


async def test_a_path_follows_a_variable_that_was_renumbered_within_the_session(plc, make_driver):
    objects = plc.server.nodes.objects
    before = await objects.add_variable(2, "Renumbered", 1.0)
    driver = make_driver(od=f"nsu={LAB};path=Renumbered")
    assert (await driver.read())["od"].value == 1.0
    await before.delete()
    await objects.add_variable(before.nodeid, "2:Decoy", -1.0)
    await objects.add_variable(2, "Renumbered", 2.0)
    assert (await driver.read())["od"].value == 2.0


async def test_a_path_that_leads_nowhere_or_to_twins_spoils_only_its_own_channel(plc, make_driver):
    for value in (1.0, 2.0):
        await plc.server.nodes.objects.add_variable(2, "Twin", value)
    reasons = {"Absent": "nothing at this path", "Twin": "leads to 2 variables", "{urn:typo}Twin": "no namespace"}
    paths = {reason: f"nsu={LAB};path={path}" for path, reason in reasons.items()}
    driver = make_driver(ph=(await plc.add(5.0))[1], feed=f"nsu={LAB};path=Twin", **paths)
    readings = await driver.read()
    assert readings["ph"].value == 5.0
    for reason in paths:
        assert readings[reason].quality is Quality.BAD
        assert reason in readings[reason].reason
    with pytest.raises(DeviceError, match="leads to 2 variables"):
        await driver.write("feed", 1.0)
    assert plc.writes == []
