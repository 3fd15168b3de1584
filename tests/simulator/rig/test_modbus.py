import asyncio
import math
import socket
import struct
from contextlib import asynccontextmanager

import pytest

from drivers.contract import Channel, Context, Quality, Reading
from drivers.modbus import ModbusSettings
from simulator.rig.modbus.lines import serve_modbus
from simulator.rig.wiring import RigDevice, RigError
from tests.support.common import WallClock, free_port, outside_program

# The published RTU frames, less the id in front and the CRC behind.
START = bytes.fromhex("06 03 F0 00 01")
STOP = bytes.fromhex("06 03 F0 00 00")
FLOW_50 = bytes.fromhex("10 03 EC 00 02 04 42 48 00 00")


class Bench:
    def __init__(self):
        self.sensors, self.written = {}, []

    def read(self, channel):
        return self.sensors[channel]

    def write(self, channel, value):
        self.written.append((channel, pytest.approx(value)))


def labv(name, port, device_id=1, *, host="127.0.0.1", sensors=()):
    settings = ModbusSettings(url=f"tcp://{host}:{port}", device_id=device_id, profile="shenchen-labv", timeout="5 s")
    return RigDevice(name, settings, [Channel(name, "flow", "L/h", writable=True), *sensors])


def read(address, count):
    return struct.pack(">BHH", 3, address, count)


@asynccontextmanager
async def rig(bench, sensors=()):
    """Serve one pump, and give a function that trades a request PDU for its reply over a bare socket."""
    port = free_port()
    async with serve_modbus([labv("feed", port, sensors=sensors)], bench):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)

        async def ask(pdu, device_id=1):
            writer.write(struct.pack(">HHHB", 1, 0, len(pdu) + 1, device_id) + pdu)
            header = await asyncio.wait_for(reader.readexactly(7), 5)
            return await reader.readexactly(header[5] - 1)

        try:
            yield ask
        finally:
            writer.close()
            await writer.wait_closed()


async def test_pump_starts_stopped_and_every_register_is_readable():
    async with rig(Bench()) as ask:
        for address, count in [(1002, 2), (1004, 2), (1008, 1), (1009, 1), (1020, 1), (1002, 19)]:
            assert await ask(read(address, count)) == bytes([3, 2 * count]) + bytes(2 * count)


async def test_pump_delivers_only_while_it_runs_in_continuous_mode():
    bench = Bench()
    async with rig(bench) as ask:
        for request in (FLOW_50, START, bytes.fromhex("06 03 FC 00 01"), bytes.fromhex("06 03 FC 00 00"), STOP):
            assert await ask(request) == request[:5]
        assert await ask(read(1004, 2)) == b"\x03\x04" + struct.pack(">f", 50)
    assert bench.written == [("feed", flow) for flow in (0, 3, 0, 3, 0)]


@pytest.mark.parametrize(
    ("request_pdu", "code"),
    [
        (FLOW_50[:-4] + struct.pack(">f", math.nan), 3),
        (FLOW_50[:-4] + struct.pack(">f", -1), 3),
        (bytes.fromhex("06 03 F0 00 02"), 3),
        (bytes.fromhex("06 03 EC 42 48"), 2),  # half a float
        (bytes.fromhex("10 03 F0 00 02 04 00 01 00 01"), 2),  # two parameters at once
        (read(5, 1), 2),
        (bytes.fromhex("04 03 F0 00 01"), 1),
    ],
)
async def test_bad_request_is_refused_and_changes_nothing(request_pdu, code):
    bench = Bench()
    async with rig(bench) as ask:
        assert await ask(request_pdu) == bytes([request_pdu[0] | 0x80, code])
        assert await ask(read(1002, 19)) == bytes([3, 38]) + bytes(38)
    assert bench.written == []


async def test_unknown_id_gets_a_gateways_refusal_and_no_log_entry(caplog):
    async with rig(Bench()) as ask:
        assert await ask(START, device_id=9) == bytes([0x86, 11])
    assert caplog.records == []


async def test_sensor_is_read_afresh_and_a_failed_one_is_refused():
    bench = Bench()
    async with rig(bench, sensors=[Channel("rotor", "speed", "revolution/s")]) as ask:
        bench.sensors["rotor"] = Reading(0.98, 0.0)
        assert await ask(read(1002, 2)) == bytes.fromhex("03 04 42 6B 33 33")  # 58.8 rpm
        bench.sensors["rotor"] = Reading(0.98, 0.0, Quality.BAD)
        assert await ask(read(1002, 2)) == bytes([0x83, 4])
        assert await ask(read(1008, 1)) == bytes([3, 2, 0, 0])


async def test_each_driver_moves_its_own_pump_across_ids_lines_and_a_restart():
    with socket.create_server(("127.0.0.1", 0)) as held:
        port, other_port = held.getsockname()[1], free_port()
    devices = [labv("feed", port, 1), labv("harvest", port, 2, host="localhost"), labv("base", other_port, 1)]
    bench, context = Bench(), Context(WallClock())
    drivers = {device.name: device.settings.create(device.channels, context) for device in devices}
    for flows in ({"feed": 0.3, "harvest": 0.6, "base": 0.03}, {"feed": 0, "harvest": 0.1, "base": 0.2}):
        async with serve_modbus(devices, bench):
            for name, driver in drivers.items():
                await driver.write(name, flows[name])
        assert dict(bench.written) == flows
    for driver in drivers.values():
        await driver.close()


async def test_mbpoll_reads_back_what_the_driver_wrote():
    mbpoll, port = outside_program("mbpoll"), free_port()
    device = labv("feed", port)
    async with serve_modbus([device], Bench()):
        driver = device.settings.create(device.channels, Context(WallClock()))
        await driver.write("feed", 0.75)
        await driver.close()
        arguments = f"-1 -0 -B -o 5 -a 1 -t 4:float -r 1004 -p {port} 127.0.0.1".split()
        process = await asyncio.create_subprocess_exec(mbpoll, *arguments, stdout=asyncio.subprocess.PIPE)
        output, _ = await process.communicate()
    assert output.split()[-2:] == [b"[1004]:", b"12.5"]


async def test_taken_port_is_reported_and_the_other_servers_are_closed():
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        taken, free = squatter.getsockname()[1], free_port()
        with pytest.raises(RigError, match=f"127.0.0.1:{taken}; if another rig is running"):
            async with serve_modbus([labv("feed", free), labv("harvest", taken)], Bench()):
                pass
    socket.create_server(("127.0.0.1", free)).close()


async def test_device_off_loopback_is_refused_before_any_socket_is_opened(monkeypatch):
    monkeypatch.setattr("simulator.rig.modbus.lines._listen", lambda *_: pytest.fail("tried to listen"))
    with pytest.raises(RigError, match="loopback only"):
        async with serve_modbus([labv("feed", 5020), labv("harvest", 5020, host="pump.invalid")], Bench()):
            pass


async def test_two_devices_with_one_id_are_refused():
    port = free_port()
    with pytest.raises(RigError, match="'feed' and 'harvest' both have id 1"):
        async with serve_modbus([labv("feed", port), labv("harvest", port)], Bench()):
            pass
