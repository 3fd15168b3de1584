import math
import time

import pytest

from drivers.contract import Channel, DeviceError, LinkError, Quality, RangeError
from tests.drivers.modbus.gateway import DIRECTION, FLOW, HANG_UP, MODE, RUN, SPEED

# The published RTU frames, less the id in front and the CRC behind.
START = bytes.fromhex("01 06 03 F0 00 01 48 7D")[1:-2]
STOP = bytes.fromhex("01 06 03 F0 00 00 89 BD")[1:-2]
FLOW_50 = bytes.fromhex("01 10 03 EC 00 02 04 42 48 00 00 7D 2C")[1:-2]
FLOW_0 = FLOW_50[:-4] + bytes(4)
CONTINUOUS = bytes.fromhex("06 03 FC 00 00")
READ_MODE, READ_FLOW, READ_RUN = map(bytes.fromhex, ("03 03FC 0001", "03 03EC 0002", "03 03F0 0001"))
READ_FULL_SPEED = bytes.fromhex("03 03F2 0001")

SENSORS = [Channel("rotor", "speed", "rpm"), Channel("rate", "flow", "L/h"), Channel("on", "run", "")]


async def test_flow_is_set_with_the_published_frames_before_the_pump_starts(gateway, pump):
    await pump().write("feed", 50)
    sent = [request.pdu for request in gateway.requests]
    assert sent == [READ_FULL_SPEED, CONTINUOUS, FLOW_50, START, READ_MODE, READ_FLOW, READ_RUN]


@pytest.mark.parametrize("urgent", [False, True])
@pytest.mark.parametrize("nothing", [0.0, -0.0, 1e-60])
async def test_zero_stops_the_pump_and_then_clears_the_flow(gateway, pump, nothing, urgent):
    await pump().write("feed", nothing, urgent=urgent)
    assert [request.pdu for request in gateway.requests] == [STOP, FLOW_0, READ_FULL_SPEED, READ_RUN]


async def test_repeated_write_restores_a_pump_changed_by_hand_but_keeps_its_direction(gateway, pump):
    feed = pump(7, unit="L/h")
    await feed.write("feed", 0.6)
    gateway.registers[7].update({MODE: 2, RUN: 0, FLOW: 0, DIRECTION: 1})
    await feed.write("feed", 0.6)
    assert [gateway.registers[7][address] for address in (MODE, RUN, DIRECTION)] == [0, 1, 1]
    assert gateway.get_float(7, FLOW) == pytest.approx(10)


@pytest.mark.parametrize("value", [-1e-9, math.nan, math.inf, -math.inf, 1e4, 1e300])
async def test_impossible_flow_is_refused_with_nothing_sent(gateway, pump, value):
    with pytest.raises(RangeError, match="takes 0 to 9999 mL/min"):
        await pump().write("feed", value)
    assert gateway.connections == 0


async def test_pump_that_refuses_the_flow_is_not_started(gateway, pump):
    gateway.answer = lambda request: request.refusal(3) if request.pdu == FLOW_50 else gateway.obey(request)
    with pytest.raises(DeviceError, match="refused the value"):
        await pump().write("feed", 50)
    assert gateway.registers[1][RUN] == 0


async def test_confirmed_stop_counts_even_if_the_pump_refuses_a_flow_of_zero(gateway, pump):
    gateway.registers[1][RUN] = 1
    gateway.answer = lambda request: request.refusal(3) if request.pdu == FLOW_0 else gateway.obey(request)
    await pump().write("feed", 0)
    assert gateway.registers[1][RUN] == 0


@pytest.mark.parametrize(
    ("run", "mode", "value", "quality"),
    [(1, 0, 3.0, Quality.GOOD), (0, 0, 0.0, Quality.GOOD), (1, 2, 3.0, Quality.UNCERTAIN)],
)
async def test_probe_tells_what_the_pump_delivers_and_only_reads(gateway, pump, run, mode, value, quality):
    gateway.set_float(1, FLOW, 50)
    gateway.registers[1].update({RUN: run, MODE: mode})
    reading = await pump(unit="L/h").probe("feed")
    assert (reading.value, reading.quality) == (pytest.approx(value), quality)
    assert {request.pdu[0] for request in gateway.requests} == {3}


async def test_read_gives_each_sensor_in_its_own_unit(gateway, pump):
    gateway.registers[1].update({SPEED: 0x426B, SPEED + 1: 0x3333, FLOW: 0x4248, RUN: 1})
    before = time.time()
    readings = await pump(sensors=SENSORS).read()
    values = {name: reading.value for name, reading in readings.items()}
    assert values == pytest.approx({"rotor": 58.8, "rate": 3, "on": 1})
    assert all(reading.quality is Quality.GOOD and reading.time >= before for reading in readings.values())


async def test_read_without_sensors_sends_nothing(gateway, pump):
    assert await pump().read() == {}
    assert gateway.connections == 0


async def test_refused_or_nan_sensor_is_bad_and_spares_the_others(gateway, pump):
    gateway.set_float(1, FLOW, math.nan)
    gateway.answer = lambda request: request.refusal(4) if len(gateway.requests) == 1 else gateway.obey(request)
    readings = await pump(sensors=SENSORS).read()
    assert [reading.quality for reading in readings.values()] == [Quality.BAD, Quality.BAD, Quality.GOOD]
    assert "fault of its own" in readings["rotor"].reason


async def test_read_keeps_what_arrived_before_the_link_failed(gateway, pump):
    gateway.answer = lambda request: gateway.obey(request) if len(gateway.requests) == 1 else HANG_UP
    readings = await pump(sensors=SENSORS).read()
    assert [reading.quality for reading in readings.values()] == [Quality.GOOD, Quality.BAD, Quality.BAD]


async def test_read_of_a_dead_device_fails_after_one_timeout(gateway, pump):
    gateway.answer = lambda request: None
    with pytest.raises(LinkError):
        await pump(sensors=SENSORS, timeout="0.1 s").read()
    await gateway.received(1)
    assert len(gateway.requests) == 1
