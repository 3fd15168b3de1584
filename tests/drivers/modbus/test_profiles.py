"""Each register map against its published numbers, on a gateway that knows nothing of profiles."""

import struct
from pathlib import Path

import pytest

from drivers.contract import Channel, DeviceError, Quality, RangeError

OWN = Path(__file__).with_name("dosing-pump.toml")
SPEED = Channel("out", "speed", "rpm", writable=True)
FLOW = Channel("out", "flow", "mL/min", writable=True)
GAS = Channel("out", "setpoint", "L/min", writable=True)


@pytest.fixture(autouse=True)
def coils_and_inputs(gateway):
    """Keeps them among the holding registers."""

    def answer(request):
        function, address, value = struct.unpack(">BHH", request.pdu[:5])
        if function == 5:
            gateway.registers[1][address] = int(value == 0xFF00)
            return request.reply(request.pdu)
        if function == 1:
            return request.reply(bytes([1, 1, gateway.registers[1][address]]))
        if function == 4:
            return request.reply(struct.pack(">BBH", 4, 2, gateway.registers[1][address]))
        if (function, address) == (16, 1009):  # an Alicat repeats its set point
            gateway.registers[1].update(enumerate(struct.unpack(">HH", request.pdu[6:]), 1349))
        return gateway.obey(request)

    gateway.answer = answer


def writes(gateway):
    return [request.pdu for request in gateway.requests if request.pdu[0] > 4]


@pytest.mark.parametrize(
    ("profile", "options", "channel", "value", "expected"),
    [
        ("shenchen-standard", {}, SPEED, 58.8, "10 03EA 0002 04 426B 3333, 06 03E8 0001"),
        ("shenchen-standard", {}, SPEED, 0, "06 03E8 0000, 10 03EA 0002 04 0000 0000"),
        ("shenchen-standard", {"word_order": "low-first"}, SPEED, 58.8, "10 03EA 0002 04 3333 426B, 06 03E8 0001"),
        (
            "shenchen-labv",
            {"direction": "clockwise"},
            FLOW,
            50,
            "06 03FC 0000, 06 03F1 0001, 10 03EC 0002 04 4248 0000, 06 03F0 0001",
        ),
        ("longer-l100", {}, SPEED, 50, "06 0001 1388, 06 0004 0001"),
        ("longer-l100", {"direction": "reverse"}, SPEED, 50, "06 0004 0010, 06 0001 1388, 06 0004 0011"),
        ("leadfluid-bt100s", {"direction": "clockwise"}, SPEED, 12.3, "06 0C1D 0000, 06 0C1C 007B, 06 0C1E 0001"),
        (
            "kamoer-2802",
            {"direction": "reverse"},
            SPEED,
            50,
            "05 1004 FF00, 05 1003 FF00, 10 3001 0002 04 4248 0000, 05 1001 FF00",
        ),
        ("kamoer-2802", {}, SPEED, 0, "05 1004 FF00, 05 1001 0000, 10 3001 0002 04 0000 0000"),
        ("alicat-gas", {}, GAS, 2, "10 03F1 0002 04 4000 0000"),
        ("alicat-gas", {}, GAS, -0.0, "10 03F1 0002 04 0000 0000"),
        ("alicat-gas", {"device_unit": "mL/min"}, GAS, 0.05, "10 03F1 0002 04 4248 0000"),
        ("bronkhorst-gas", {"full_scale": "2000 mL/min"}, GAS, 2, "06 0021 7D00"),
        ("bronkhorst-gas", {"full_scale": "2,0 L/min"}, GAS, 0.5, "06 0021 1F40"),
        ("voegtlin-red-y", {"device_unit": "L/min"}, GAS, 2, "06 000E 0001, 10 0006 0002 04 4000 0000"),
        ("voegtlin-red-y", {"device_unit": "L/min"}, GAS, 0, "06 000E 0001, 10 0006 0002 04 0000 0000"),
        (OWN, {}, SPEED, 70, "06 000E 0001, 06 000D 012C, 10 000A 0002 04 1170 0001, 06 000C 0008"),
    ],
)
async def test_a_value_is_written_to_the_documented_registers(
    gateway, device, profile, options, channel, value, expected
):
    driver = device(profile, channel, **options)
    await driver.write("out", value)
    assert (await driver.probe("out")).value == pytest.approx(value)
    assert writes(gateway) == [bytes.fromhex(pdu) for pdu in expected.split(",")]


@pytest.mark.parametrize(
    ("profile", "options", "point", "unit", "registers", "value"),
    [
        ("kamoer-2802", {}, "actual_speed", "rpm", {0x3005: 0x426B, 0x3006: 0x3333}, 58.8),
        ("alicat-gas", {}, "mass_flow", "L/min", {1208: 0x4248}, 50),
        ("bronkhorst-gas", {}, "mass_flow", "%", {0x20: 41942}, 131.06875),
        ("bronkhorst-gas", {"full_scale": "2 L/min"}, "mass_flow", "L/h", {0x20: 16000}, 60),
        ("voegtlin-red-y", {"device_unit": "mL/min"}, "mass_flow", "L/min", {0: 0x4248}, 0.05),
        ("hamilton-arc-do", {}, "oxygen_saturation", "%", {2089: 0x20, 2091: 0x3333, 2092: 0x426B}, 58.8),
        ("hamilton-arc-do", {}, "oxygen_volume", "%", {2089: 0x10, 2092: 0x41A0}, 20),
        ("hamilton-arc-do", {}, "oxygen_concentration", "mg/L", {2089: 0x80, 2092: 0x4100}, 8),
        ("hamilton-arc-ph", {}, "temperature", "K", {2409: 0x04, 2412: 0x41F0}, 303.15),
        (OWN, {}, "temperature", "degC", {10: 0xFFF1}, -1.5),
    ],
)
async def test_a_value_is_read_from_the_documented_registers(
    gateway, device, profile, options, point, unit, registers, value
):
    gateway.registers[1].update(registers)
    reading = (await device(profile, Channel("in", point, unit), **options).read())["in"]
    assert (reading.value, reading.quality) == (pytest.approx(value), Quality.GOOD)


@pytest.mark.parametrize(
    ("unit", "status", "quality", "reason"),
    [
        (0x20, 0x08, Quality.UNCERTAIN, "warning"),
        (0x20, 0x10, Quality.BAD, "error"),
        (0x20, 0x18, Quality.BAD, "error"),
        (0x10, 0, Quality.BAD, "another unit (code 0x10, not 0x20)"),
    ],
)
async def test_sensor_block_is_read_whole_and_its_status_and_unit_count_each_time(
    gateway, device, unit, status, quality, reason
):
    sensor = device("hamilton-arc-do", Channel("do", "oxygen_saturation", "%"))
    gateway.registers[1].update({2089: 0x20, 2092: 0x4248})
    assert (await sensor.read())["do"].quality is Quality.GOOD
    gateway.registers[1].update({2089: unit, 2093: status})
    reading = (await sensor.read())["do"]
    assert reading.quality is quality
    assert reason in reading.reason
    assert [request.pdu for request in gateway.requests] == [bytes.fromhex("03 0829 000A")] * 2


async def test_other_bits_of_a_control_word_survive_start_and_stop(gateway, device):
    pump = device("longer-l100", SPEED)
    gateway.registers[1][4] = 0x8110
    await pump.write("out", 50)
    assert gateway.registers[1][4] == 0x8111
    await pump.write("out", 0, urgent=True)
    assert gateway.registers[1][4] == 0x8110


async def test_stop_is_sent_even_if_the_control_word_cannot_be_read(gateway, device):
    pump = device("longer-l100", SPEED, direction="reverse")
    await pump.write("out", 50)
    gateway.answer = lambda request: request.refusal(6) if request.pdu[0] == 3 else gateway.obey(request)
    with pytest.raises(DeviceError, match="busy"):
        await pump.write("out", 0, urgent=True)
    assert gateway.registers[1][4] == 0x10


@pytest.mark.parametrize(
    ("ignored", "value", "complaint"), [(1, 50, "speed = 50 rpm, but holds 20"), (4, 0, "run = 0, but holds 1")]
)
async def test_write_that_is_acknowledged_but_not_obeyed_is_an_error(gateway, device, ignored, value, complaint):
    gateway.registers[1].update({1: 2000, 4: 1})
    start = struct.pack(">BH", 6, ignored)
    gateway.answer = lambda request: request.reply(request.pdu) if request.pdu[:3] == start else gateway.obey(request)
    with pytest.raises(DeviceError, match=complaint):
        await device("longer-l100", SPEED).write("out", value)
    await device("longer-l100", SPEED, read_back=False).write("out", value)


async def test_set_point_may_be_rounded_but_not_clipped_where_it_is_read_back(gateway, device):
    gateway.answer = gateway.obey
    gateway.set_float(1, 1349, 2.0)
    controller = device("alicat-gas", GAS)
    await controller.write("out", 2.0004)
    with pytest.raises(DeviceError, match="setpoint = 3 L/min, but holds 2"):
        await controller.write("out", 3)


async def test_more_than_the_full_scale_is_refused(device):
    with pytest.raises(RangeError, match="takes 0 to 2 L/min"):
        await device("bronkhorst-gas", GAS, full_scale="2 L/min").write("out", 2.01)


@pytest.mark.parametrize(
    ("profile", "channel"),
    [("shenchen-labv", FLOW), ("shenchen-standard", SPEED), ("longer-l100", SPEED), ("kamoer-2802", SPEED)],
)
async def test_repeat_changes_nothing_and_resumes_a_power_cycled_pump(gateway, device, profile, channel):
    def state():
        return {address: value for address, value in gateway.registers[1].items() if value}

    pump = device(profile, channel)
    await pump.write("out", 50)
    running = state()
    await pump.write("out", 50)
    assert state() == running != {}
    gateway.registers[1].clear()
    assert (await pump.probe("out")).value == 0
    await pump.write("out", 50)
    assert state() == running


async def test_connection_check_does_not_feed_the_watchdog_but_polling_does(gateway, device):
    pump = device(OWN, SPEED, Channel("in", "temperature", "degC"))
    await pump.read()
    await pump.probe("out")
    assert writes(gateway) == []
    assert gateway.requests[0].pdu == bytes.fromhex("04 000A 0001")
    for _ in range(3):
        await pump.read()
    assert writes(gateway) == [bytes.fromhex(f"06 000E 000{beat}") for beat in (1, 2, 1)]
