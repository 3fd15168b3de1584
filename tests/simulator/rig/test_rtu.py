import asyncio
import os
from contextlib import asynccontextmanager

import pytest
from pytest import approx

from drivers.contract import Channel, Context
from drivers.modbus import ModbusSettings
from simulator.rig.modbus.lines import serve_modbus
from simulator.rig.wiring import RigDevice, RigError
from tests.drivers.modbus.bus import framed
from tests.support.common import WallClock, free_port

needs_pty = pytest.mark.skipif(os.name != "posix", reason="needs a pty")
START = bytes.fromhex("01 06 03 F0 00 01 48 7D")  # as published


class Bench(dict):
    write = dict.__setitem__


def pump(url, device_id=1, profile="shenchen-labv", address="flow", unit="mL/min"):
    settings = ModbusSettings(url=url, device_id=device_id, profile=profile, timeout="5 s")
    return RigDevice(f"pump-{device_id}", settings, [Channel(f"pump-{device_id}", address, unit, writable=True)])


def serial(path):
    return f"rtu://{path}?baud=9600&format=8N1"


@pytest.mark.parametrize(
    "line",
    [
        "rtu-over-tcp://127.0.0.1:{port}",
        "rtu-over-tcp://127.0.0.1:{port}?echo=true",
        pytest.param(serial("{path}"), marks=needs_pty),
        pytest.param(serial("{path}") + "&echo=true", marks=needs_pty),
    ],
)
async def test_drivers_move_pumps_with_registers_and_coils_on_one_line_across_a_restart(line, tmp_path):
    url = line.format(port=free_port(), path=tmp_path / "port")
    devices, bench, context = [pump(url), pump(url, 192, "kamoer-2802", "speed", "rpm")], Bench(), Context(WallClock())
    drivers = {device.name: device.settings.create(device.channels, context) for device in devices}
    for values in ({"pump-1": 5, "pump-192": 30}, {"pump-1": 0, "pump-192": 40}):
        async with serve_modbus(devices, bench):
            for name, driver in drivers.items():
                await driver.write(name, values[name])
        assert bench == approx(values)
    for driver in drivers.values():
        await driver.close()
    assert list(tmp_path.iterdir()) == []


@asynccontextmanager
async def conversation(devices, port):
    async with serve_modbus(devices, Bench()):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        try:
            yield reader, writer
        finally:
            writer.close()
            await writer.wait_closed()


async def test_noise_a_bad_checksum_and_another_id_get_no_reply_and_coils_are_served():
    url = f"rtu-over-tcp://127.0.0.1:{(port := free_port())}"
    async with conversation([pump(url), pump(url, 2, "kamoer-2802", "speed", "rpm")], port) as (reader, writer):
        writer.write(b"\x01\x10\xff" + START[:-1] + b"\x00" + framed(b"\x09" + START[1:-2]) + START)
        assert await asyncio.wait_for(reader.readexactly(8), 5) == START
        for request, expected in [("02 0F 1004 0001 01 01", "02 0F 1004 0001"), ("02 01 1001 0004", "02 01 01 08")]:
            writer.write(framed(bytes.fromhex(request)))
            reply = framed(bytes.fromhex(expected))
            assert await asyncio.wait_for(reader.readexactly(len(reply)), 5) == reply


async def refused(devices, reason):
    with pytest.raises(RigError, match=reason):
        async with serve_modbus(devices, Bench()):
            pass


@needs_pty
async def test_file_or_link_at_the_path_is_kept(tmp_path):
    (notes := tmp_path / "notes").write_text("kept")
    (link := tmp_path / "link").symlink_to(tmp_path / "unplugged")
    for taken in (notes, link):
        await refused([pump(serial(tmp_path / "free")), pump(serial(taken))], "which exists")
    assert (notes.read_text(), link.readlink().name) == ("kept", "unplugged")
    assert sorted(tmp_path.iterdir()) == [link, notes]


@needs_pty
async def test_link_of_a_killed_rig_is_replaced_but_not_that_of_a_running_one(tmp_path):
    (path := tmp_path / "port").symlink_to("/dev/pts/no-longer-there")
    async with serve_modbus([pump(serial(path))], Bench()):
        await refused([pump(serial(path))], "another rig")
        assert path.is_char_device()


@pytest.mark.parametrize(
    ("urls", "reason"),
    [
        ([serial("COM3")], "Windows.*rtu-over-tcp"),
        pytest.param([serial("/dev/ttyUSB0")], "place of a real port", marks=needs_pty),
        pytest.param(["rtu://{path}?baud=9600&format=8E1"], "no parity; use format=8N1", marks=needs_pty),
        pytest.param([serial("{path}"), "rtu://{path}?baud=19200&format=8N1"], "set differently", marks=needs_pty),
    ],
)
async def test_line_that_cannot_be_served_is_refused_before_any_is_made(urls, reason, tmp_path, monkeypatch):
    monkeypatch.setattr("simulator.rig.modbus.lines._listen", lambda *_: pytest.fail("tried to listen"))
    await refused([pump(url.format(path=tmp_path / "port"), number) for number, url in enumerate(urls, 1)], reason)
