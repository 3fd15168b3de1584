import pytest

from drivers.contract import DeviceError, LinkError
from tests.drivers.modbus.gateway import HANG_UP, RUN

WRONG_REPLIES = {
    "another address": lambda request: request.reply(request.pdu[:1] + b"\x00\x01" + request.pdu[3:5]),
    "another value or count": lambda request: request.reply(request.pdu[:3] + b"\x00\x09"),
    "another device": lambda request: request._replace(device_id=9).reply(request.pdu[:5]),
    "another transaction": lambda request: request._replace(transaction=999).reply(request.pdu[:5]),
    "no transaction": lambda request: request._replace(transaction=0).reply(request.pdu[:5]),
    "another function": lambda request: request.reply(b"\x03\x02\x00\x00"),
    "unknown function": lambda request: request.reply(b"\x55\x00"),
    "cut short": lambda request: request.reply(request.pdu[:2]),
    "empty": lambda request: request.reply(b"") + b"\x00",
    "not Modbus": lambda request: b"HTTP/1.1 400 Bad Request\r\n\r\n",
}


@pytest.mark.parametrize("function", [6, 16])
@pytest.mark.parametrize("wrong", WRONG_REPLIES)
async def test_wrong_reply_to_a_write_fails_and_the_next_write_works(gateway, pump, wrong, function):
    feed = pump()
    once = {function: WRONG_REPLIES[wrong]}
    gateway.answer = lambda request: once.pop(request.pdu[0], gateway.obey)(request)
    with pytest.raises(LinkError, match="does not fit the request"):
        await feed.write("feed", 50)
    await feed.write("feed", 50)
    assert gateway.registers[1][RUN] == 1


async def test_echo_of_the_requests_is_no_confirmation(gateway, pump):
    gateway.answer = lambda request: request.reply(request.pdu)
    with pytest.raises(LinkError, match="does not fit the request"):
        await pump().write("feed", 0)


@pytest.mark.parametrize("pdu", ["03 00", "03 04 00 00 00 00", "03 02 00", "03 01 00"])
async def test_reply_of_the_wrong_length_is_no_reading(gateway, pump, pdu):
    gateway.answer = lambda request: request.reply(bytes.fromhex(pdu))
    with pytest.raises(LinkError, match="does not fit the request"):
        await pump().probe("feed")


@pytest.mark.parametrize(
    ("code", "kind", "cause"),
    [
        (2, DeviceError, "profile matches"),
        (6, DeviceError, "busy.*main screen"),
        (11, LinkError, "its power, its cable and its device id"),
        (77, DeviceError, "exception 77"),
    ],
)
async def test_refused_stop_names_the_pump_and_the_likely_cause(gateway, pump, code, kind, cause):
    gateway.answer = lambda request: request.refusal(code)
    with pytest.raises(kind, match=rf"Shenchen LabV pump \(id 1 at 127.0.0.1:{gateway.port}\).*{cause}"):
        await pump().write("feed", 0)


async def test_unanswered_write_is_sent_once(gateway, pump):
    gateway.answer = lambda request: None
    with pytest.raises(LinkError, match=r"did not answer.*main screen"):
        await pump(timeout="0.1 s").write("feed", 50)
    await gateway.received(1)
    assert len(gateway.requests) == 1


async def test_late_reply_is_not_taken_for_the_next_one(gateway, pump):
    gateway.replying.clear()
    with pytest.raises(LinkError):
        await pump(timeout="0.1 s").probe("feed")  # its late reply says "stopped"
    gateway.registers[1][RUN] = 1
    gateway.set_float(1, 1004, 50)
    gateway.replying.set()
    assert (await pump().probe("feed")).value == 50


async def test_hang_up_is_reported_without_waiting_for_the_timeout(gateway, pump):
    gateway.answer = lambda request: HANG_UP
    with pytest.raises(LinkError, match="lost its connection"):
        await pump().write("feed", 50)
