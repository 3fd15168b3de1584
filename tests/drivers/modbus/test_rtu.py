"""RTU against a misbehaving bus, on a pty and behind a transparent network adapter."""

import asyncio
import errno
import random
from typing import NamedTuple

import pytest
import serial
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.contract import Channel, Context, DeviceError, LinkError
from drivers.modbus import ModbusSettings
from drivers.modbus.line import Line
from drivers.modbus.url import parse_url
from tests.drivers.modbus.bus import AdapterBus, PtyBus, framed
from tests.support.common import WallClock

BRIEF, PATIENT = 0.25, 5  # s; the first is for requests that have to wait out their timeout
RUN = 1008
on_a_pty = pytest.mark.parametrize("bus", ["pty"], indirect=True)


class Client(NamedTuple):
    line: Line

    async def read(self, address, timeout=PATIENT, device_id=1):
        reply = await self.ask(ReadHoldingRegistersRequest(dev_id=device_id, address=address, count=1), timeout)
        return reply.registers[0]

    async def write(self, address, *values, timeout=PATIENT, device_id=1, urgent=False):
        kind = WriteSingleRegisterRequest if len(values) == 1 else WriteMultipleRegistersRequest
        await self.ask(kind(dev_id=device_id, address=address, registers=values), timeout, urgent)

    async def ask(self, request, timeout, urgent=False):
        async with self.line.turn(request.dev_id, urgent=urgent):
            return await self.line.ask(request, timeout)


@pytest.fixture(params=["pty", "adapter"])
async def bus(request, tmp_path):
    bus = PtyBus(tmp_path / "port") if request.param == "pty" else AdapterBus()
    await bus.start()
    bus.registers[1].update({10: 111, 20: 222})
    yield bus
    await bus.stop()


@pytest.fixture
async def connect(bus):
    lines = []

    def make(url=bus.url):
        lines.append(Line(parse_url(url)))
        lines[-1].join("test")
        return Client(lines[-1])

    yield make
    for line in lines:
        await line.leave("test")


@pytest.fixture
def client(connect):
    return connect()


async def time_out(bus, client):
    """Let a read of register 10 go unanswered, and return the reply that is owed."""
    bus.answer, before = lambda frame: None, len(bus.frames)
    with pytest.raises(LinkError, match=r"did not answer.*its device id.*baud"):
        await client.read(10, BRIEF)
    assert len(bus.frames) == before + 1  # it is not repeated
    bus.answer = bus.obey
    return bus.obey(bus.frames[-1])


def answer_in_turn(bus, *answers):
    remaining = list(answers)
    bus.answer = lambda frame: (remaining.pop(0) if remaining else bus.obey)(frame)


@pytest.mark.parametrize("arrives", ["before the request", "with the answer", "instead", "and the answer follows"])
async def test_late_reply_is_never_taken_for_the_next_answer(bus, client, arrives):
    late = await time_out(bus, client)

    def slowly(frame):
        asyncio.get_running_loop().call_later(0.04 if len(bus.frames) == 2 else 0.08, bus.send, bus.obey(frame))

    if arrives == "before the request":
        bus.send(late)
    elif arrives == "with the answer":
        answer_in_turn(bus, lambda frame: late + bus.obey(frame))
    elif arrives == "instead":
        answer_in_turn(bus, lambda frame: late)
    else:
        answer_in_turn(bus, lambda frame: slowly(frame) or late, slowly, slowly, slowly)
    assert [await client.read(20, 2 * BRIEF), await client.read(10), await client.read(20)] == [222, 111, 222]


async def test_late_reply_of_one_device_is_not_its_neighbours_answer(bus, client):
    late = await time_out(bus, client)
    bus.registers[2][10] = 333
    answer_in_turn(bus, lambda frame: late + bus.obey(frame))
    assert await client.read(10, device_id=2) == 333
    assert bus.ids == [1, 2]


async def test_stop_does_not_wait_for_the_quiet_that_follows_a_late_reply(bus, client):
    await time_out(bus, client)
    settling = asyncio.create_task(client.read(20, timeout=3600))
    await bus.received(2)
    await asyncio.wait_for(client.write(RUN, 0, device_id=2, urgent=True), PATIENT)
    with pytest.raises(LinkError, match="a stop or another device needed the line"):
        await settling


async def test_neighbour_does_not_wait_for_the_whole_quiet_that_follows_a_late_reply(bus, client):
    await time_out(bus, client)
    settling = asyncio.create_task(client.read(20, timeout=3600))
    await bus.received(2)
    assert await asyncio.wait_for(client.read(10, device_id=2), 2 * PATIENT) == 0
    with pytest.raises(LinkError, match="another device needed the line"):
        await settling


async def test_stop_goes_ahead_of_the_queue_and_waits_for_one_timeout_of_a_dead_neighbour(bus, client):
    bus.answer = lambda frame: None if frame[0] == 1 else bus.obey(frame)
    queue = [asyncio.create_task(client.read(10, BRIEF, device_id)) for device_id in (1, 1, 3)]
    await bus.received(1)
    queue.append(asyncio.create_task(client.write(RUN, 0, timeout=BRIEF, urgent=True)))
    await asyncio.sleep(0)
    await client.write(RUN, 0, device_id=2, urgent=True)
    assert bus.ids[:2] == [1, 2]
    results = await asyncio.gather(*queue, return_exceptions=True)
    assert [isinstance(result, LinkError) for result in results] == [True, True, False, True]


@pytest.mark.parametrize(("bus", "baud"), [("pty", 1200), ("pty", 9600), ("adapter", 9600)], indirect=["bus"])
async def test_frames_are_three_and_a_half_characters_apart(bus, connect, baud):
    client = connect(bus.url.replace("baud=9600", f"baud={baud}"))
    for _ in range(6):
        await client.read(10)
    assert min(bus.silences) >= 3.5 * 11 / baud  # a slow machine only lengthens it


WRONG_REPLIES = {
    "too few registers": (lambda frame: framed(b"\x01\x03\x00"), "does not fit"),
    "too many registers": (lambda frame: framed(b"\x01\x03\x04\x00\x01\x00\x02"), "does not fit"),
    "another device": (lambda frame: framed(b"\x09\x03\x02\x00\x01"), "does not fit"),
    "another function": (lambda frame: framed(b"\x01\x04\x02\x00\x01"), "does not fit"),
    "cut short": (lambda frame: framed(b"\x01\x03\x02\x00\x01")[:-1], "damaged.*baud"),
    "bad checksum": (lambda frame: b"\x01\x03\x02\x00\x02" + framed(b"\x01\x03\x02\x00\x01")[-2:], "damaged.*baud"),
    "wrong baud rate": (lambda frame: random.Random(0).randbytes(40), "damaged.*baud"),
}


@on_a_pty
@pytest.mark.parametrize("wrong", WRONG_REPLIES)
async def test_wrong_reply_is_no_reading_and_the_next_read_works(bus, client, wrong):
    answer, cause = WRONG_REPLIES[wrong]
    answer_in_turn(bus, answer)
    with pytest.raises(LinkError, match=cause):
        await client.read(10, BRIEF)
    assert await client.read(20, BRIEF) == 222


@pytest.mark.parametrize("values", [(1,), (1, 2)])
async def test_reply_for_another_address_confirms_no_write(bus, client, values):
    bus.answer = lambda frame: framed(frame[:2] + b"\x00\x01" + frame[4:6])
    with pytest.raises(LinkError, match="does not fit"):
        await client.write(RUN, *values, timeout=BRIEF)


async def test_reply_is_found_in_noise_and_in_pieces(bus, client):
    noise = random.Random(0)

    def in_pieces(frame):
        reply = bus.obey(frame)
        asyncio.get_running_loop().call_later(0.03, bus.send, reply[4:] + noise.randbytes(3))
        return noise.randbytes(9) + reply[:3] + reply[:4]

    bus.answer = in_pieces
    assert [await client.read(address) for address in (10, 20, 10)] == [111, 222, 111]


async def test_refusal_is_raised(bus, client):
    bus.answer = lambda frame: framed(b"\x01\x86\x06")
    with pytest.raises(DeviceError, match="busy"):
        await client.write(RUN, 0)


@pytest.mark.parametrize("alive", [True, False])
@pytest.mark.parametrize("values", [(0,), (0, 0)])
async def test_adapters_echo_is_no_confirmation_and_is_named(bus, client, values, alive):
    bus.answer = lambda frame: frame + (bus.obey(frame) if alive else b"")
    with pytest.raises(LinkError, match="add the option echo=true"):
        await client.write(RUN, *values)


async def test_declared_echo_is_skipped_and_confirms_nothing(bus, connect):
    client = connect(bus.url_with_echo)
    bus.answer = lambda frame: frame + bus.obey(frame)
    await client.write(RUN, 1)
    assert await client.read(RUN) == 1
    bus.answer = lambda frame: frame
    with pytest.raises(LinkError, match="did not answer"):
        await client.write(RUN, 0, timeout=BRIEF)


async def test_declared_echo_that_is_missing_is_named(bus, connect):
    with pytest.raises(LinkError, match="take echo=true out"):
        await connect(bus.url_with_echo).read(10, BRIEF)


async def test_register_that_cannot_be_read_can_be_written_and_echo_is_ruled_out_once(bus, client):
    bus.answer = lambda frame: bus.obey(frame) if frame[1] == 6 else None
    for value in (1, 0):
        await client.write(RUN, value, timeout=BRIEF)
    assert [frame[1] for frame in bus.frames] == [6, 3, 6]


@pytest.mark.parametrize("noticed", [True, False])
async def test_adapter_that_was_away_is_used_again_by_the_first_call(bus, client, noticed):
    await client.read(10)
    await bus.stop()
    if noticed:
        with pytest.raises(LinkError, match=r"cannot be reached.*(plug the adapter in|plugged in)"):
            await client.read(10)
    await bus.start()
    assert await client.read(20) == 222


async def test_close_ends_a_call_under_way_and_frees_the_port(bus, connect, client):
    bus.answer = lambda frame: None
    call = asyncio.create_task(client.read(10, timeout=3600))
    await bus.received(1)
    await client.line.leave("test")
    with pytest.raises(LinkError, match="disconnected by this program"):
        await call
    bus.answer = bus.obey
    assert await connect().read(20) == 222


@on_a_pty
async def test_port_in_use_is_named(connect, client):
    await client.read(10)
    with pytest.raises(LinkError, match="in use"):
        await connect().read(10)


@on_a_pty
async def test_ordinary_file_is_named_and_left_alone(connect, tmp_path):
    (notes := tmp_path / "notes").write_text("kept")
    with pytest.raises(LinkError, match="not a serial port"):
        await connect(f"rtu://{notes}?baud=9600&format=8N1").write(RUN, 0)
    assert notes.read_text() == "kept"


@on_a_pty
@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "no permission.*dialout"),
        (Exception(errno.EINVAL, "Invalid argument"), "cannot be set to 9600 baud"),  # like termios.error
        # As pyserial words them on Windows.
        (serial.SerialException("could not open port 'COM3': PermissionError(13, 'Denied', None, 5)"), "in use"),
        (serial.SerialException("could not open port 'COM3': FileNotFoundError(2, 'None', None, 2)"), "no such"),
    ],
)
async def test_port_that_does_not_open_gives_the_cause(client, monkeypatch, error, cause):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(LinkError, match=cause):
        await client.read(10)


@on_a_pty
async def test_pumps_of_two_reactors_share_a_port_under_two_names(bus, tmp_path):
    (alias := tmp_path / "by-id").symlink_to(bus.path)
    resources, drivers = {}, []
    for device_id, path in enumerate([bus.path, alias], 1):
        settings = ModbusSettings(
            url=f"rtu://{path}?baud=9600&format=8N1", device_id=device_id, profile="shenchen-labv"
        )
        context = Context(WallClock(), f"reactor-{device_id}", resources)
        drivers.append(settings.create([Channel("feed", "flow", "mL/min", writable=True)], context))
    await asyncio.gather(drivers[0].write("feed", 5), drivers[1].write("feed", 7))
    assert [(await driver.probe("feed")).value for driver in drivers] == [5, 7]
    for driver in drivers:
        await driver.close()
