"""The frames that the vendors' sheets and public drivers give, as the driver puts them on the wire."""

import pytest

from drivers.contract import Channel, Context
from drivers.modbus import ModbusSettings
from tests.drivers.modbus.bus import AdapterBus, PtyBus
from tests.support.common import WallClock


@pytest.fixture(params=["pty", "adapter"])
async def bus(request, tmp_path):
    bus = PtyBus(tmp_path / "port") if request.param == "pty" else AdapterBus()
    await bus.start()
    yield bus
    await bus.stop()


@pytest.mark.parametrize(
    ("profile", "address", "unit", "values", "published"),
    [
        (
            "shenchen-labv",
            "flow",
            "mL/min",
            [50, 0],
            ["01 10 03 EC 00 02 04 42 48 00 00 7D 2C", "01 06 03 F0 00 01 48 7D", "01 06 03 F0 00 00 89 BD"],
        ),
        (
            "shenchen-standard",
            "speed",
            "rpm",
            [58.8],
            ["01 10 03 EA 00 02 04 42 6B 33 33 58 29", "01 06 03 E8 00 01 C8 7A"],
        ),
        ("longer-l100", "speed", "rpm", [50], ["01 06 00 01 13 88 D5 5C", "01 06 00 04 00 01 09 CB"]),
    ],
)
async def test_published_frames_appear_byte_for_byte(bus, profile, address, unit, values, published):
    settings = ModbusSettings(url=bus.url, device_id=1, profile=profile, timeout="5 s")
    driver = settings.create([Channel("pump", address, unit, writable=True)], Context(WallClock()))
    for value in values:
        await driver.write("pump", value)
    await driver.close()
    on_the_wire = [frame.hex(" ").upper() for frame in bus.frames]
    assert [frame for frame in on_the_wire if frame in published] == published
