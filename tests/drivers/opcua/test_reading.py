import math
from datetime import UTC, datetime
from functools import partial
from types import SimpleNamespace
from uuid import UUID

import pytest
from asyncua import ua

from drivers.contract import Quality, Reading
from tests.drivers.opcua.bench import LAB, OTHER

pytestmark = pytest.mark.asyncio(loop_scope="session")


async def test_all_sensors_are_read_in_one_request(plc, make_driver):
    kinds = {"Double": 1.61, "Float": 0.5, "Int16": -3, "UInt64": 7, "Boolean": True}
    addresses = {kind: (await plc.add(value, kind))[1] for kind, value in kinds.items()}
    driver = make_driver(feed=(await plc.add(0.0))[1], **addresses)
    await driver.read()
    plc.reads.clear()
    readings = await driver.read()
    assert {name: reading.value for name, reading in readings.items()} == kinds
    assert all(type(reading.value) is float and reading.quality is Quality.GOOD for reading in readings.values())
    assert len(plc.reads) == 1


@pytest.mark.parametrize(
    ("identifier", "written"), [(70000, "i=70000"), (UUID(int=5), f"g={UUID(int=5)}"), (b"\x01\x02", "b=AQI=")]
)
async def test_a_variable_is_found_by_any_kind_of_identifier(plc, make_driver, identifier, written):
    await plc.add(4.0, identifier=identifier)
    assert (await make_driver(od=f"nsu={LAB};{written}").read())["od"].value == 4.0


@pytest.mark.parametrize("stamp", [None, datetime(2001, 1, 1, tzinfo=UTC), datetime(2101, 1, 1, tzinfo=UTC)])
async def test_a_constant_value_stays_good_and_is_timed_by_our_clock(plc, make_driver, stamp):
    node, address = await plc.add(0.0)
    await plc.show(node, 30.0, SourceTimestamp=stamp)
    driver = make_driver(od=address, clock=SimpleNamespace(utc=iter([100.0, 9000.0]).__next__))
    assert [(await driver.read())["od"] for _ in range(2)] == [Reading(30.0, 100.0), Reading(30.0, 9000.0)]


@pytest.mark.parametrize(
    ("status", "quality", "value", "reason"),
    [
        (0x808C0000, Quality.BAD, math.nan, "check the probe"),
        (0x808C0500, Quality.BAD, math.nan, "BadSensorFailure"),
        (0x8FFF0000, Quality.BAD, math.nan, "0x8FFF0000"),
        (0x40930000, Quality.UNCERTAIN, 2.0, "needs calibrating"),
        (0x00960000, Quality.GOOD, 2.0, ""),
    ],
)
async def test_the_status_becomes_the_quality_with_a_reason(plc, make_driver, status, quality, value, reason):
    node, address = await plc.add(0.0)
    await plc.show(node, 2.0, status)
    reading = (await make_driver(od=address).read())["od"]
    assert (reading.quality, reading.value) == (quality, pytest.approx(value, nan_ok=True))
    assert reason in reading.reason


@pytest.mark.parametrize(
    ("value", "kind", "reason"),
    [
        ("1.5", "String", "text"),
        ([1.0], "Double", "a list"),
        (None, "Null", "nothing"),
        (math.nan, "Double", "nan"),
        (math.inf, "Float", "inf"),
    ],
)
async def test_anything_but_a_finite_number_is_bad(plc, make_driver, value, kind, reason):
    reading = (await make_driver(od=(await plc.add(value, kind))[1]).read())["od"]
    assert reading.quality is Quality.BAD
    assert math.isnan(reading.value)
    assert reason in reading.reason


@pytest.mark.parametrize(
    ("address", "reason"),
    [
        (f"nsu={LAB};s=absent", "no such variable"),
        ("nsu=urn:typo;s=OD", f"no namespace 'urn:typo'; it has urn:plc, {LAB}"),
        (f"i={ua.ObjectIds.ObjectsFolder}", "a folder"),
    ],
)
async def test_a_wrong_address_spoils_only_its_own_channel(plc, make_driver, address, reason):
    readings = await make_driver(od=address, ph=(await plc.add(5.0))[1]).read()
    assert readings["od"].quality is Quality.BAD
    assert reason in readings["od"].reason
    assert (readings["ph"].value, readings["ph"].quality) == (5.0, Quality.GOOD)


async def test_a_namespace_that_appears_after_connecting_is_found(plc, make_driver):
    driver = make_driver(od=(await plc.add(1.0))[1])
    await plc.set_namespaces()
    assert (await driver.read())["od"].quality is Quality.BAD
    await plc.set_namespaces(LAB)
    assert (await driver.read())["od"].value == 1.0


@pytest.mark.parametrize("restart", [True, False])
async def test_a_moved_namespace_never_gives_another_variables_value(plc, cable, make_driver, restart):
    before, address = await plc.add(1.0)
    await plc.add(2.0, identifier=before.nodeid.Identifier, namespace=3)
    driver = make_driver(od=address)
    assert (await driver.read())["od"].value == 1.0
    await plc.set_namespaces(OTHER, LAB)
    if restart:
        await cable.unplug()
        await cable.plug()
    assert (await driver.read())["od"].value == 2.0


async def test_with_a_maximum_age_a_frozen_value_goes_stale_and_recovers(plc, make_driver):
    node, address = await plc.add(0.0)
    clock = SimpleNamespace(utc=lambda: 0.0)
    driver = make_driver(od=address, max_age="1 min", clock=clock)
    slow, later = datetime(2001, 1, 1, tzinfo=UTC), datetime(2001, 1, 2, tzinfo=UTC)
    for seconds, value, stamp, quality in [
        (0, 1.0, None, Quality.GOOD),
        (60, 1.0, None, Quality.GOOD),
        (61, 1.0, None, Quality.STALE),
        (200, 2.0, None, Quality.GOOD),
        (300, 2.0, slow, Quality.GOOD),
        (400, 2.0, later, Quality.GOOD),  # constant, but measured again
        (461, 2.0, later, Quality.STALE),
    ]:
        clock.now = partial(float, seconds)
        await plc.show(node, value, SourceTimestamp=stamp)
        assert (await driver.read())["od"].quality is quality, seconds
