import pytest

from drivers.contract import Channel, Context
from drivers.links.endpoint import NetworkEndpoint, SerialEndpoint
from drivers.modbus import ModbusSettings
from drivers.modbus.url import parse_url
from tests.support.common import WallClock

COM3 = "rtu://COM3?baud=9600&format=8E1"


@pytest.mark.parametrize(
    ("url", "endpoint"),
    [
        ("rtu-over-tcp://localhost:4001/?echo=true", NetworkEndpoint("127.0.0.1", 4001, "rtu-over-tcp", echo=True)),
        ("rtu:///dev/ttyUSB0?baud=9600&format=8E1", SerialEndpoint("/dev/ttyUSB0", 9600, "8E1")),
        ("rtu:///dev/pci-0:1.0%20A?baud=9600&format=8E1", SerialEndpoint("/dev/pci-0:1.0 A", 9600, "8E1")),
        (" RTU://com12/?Format=8n2&baud=19200&echo=True", SerialEndpoint("COM12", 19200, "8N2", echo=True)),
        ("rtu:///COM3?baud=9600&format=8O1&echo=false", SerialEndpoint("COM3", 9600, "8O1")),
    ],
)
def test_url_describes_the_line(url, endpoint):
    assert parse_url(url) == endpoint


@pytest.mark.parametrize(
    ("url", "fix"),
    [
        ("/dev/ttyUSB0", "rtu:///dev/ttyUSB0"),
        ("rtu://dev/ttyUSB0?baud=9600&format=8E1", "three slashes"),
        ("rtu:///dev/a%00?baud=9600&format=8E1", "full path"),
        ("rtu://COM3?baud=9600", "baud rate and the format"),
        ("rtu://COM3?baud=960&format=8E1", "baud cannot be '960'.*9600"),
        ("rtu://COM3?baud=9600&format=7E1", "format cannot be '7E1'.*8E1"),
        ("rtu://COM3?baudrate=9600&format=8E1", "did you mean 'baud'"),
        (f"{COM3}&baud=19200", "twice"),
        (f"{COM3}&echo", "true, false"),
        ("rtu-over-tcp://127.0.0.1:4001?baud=9600", "no option 'baud'"),
        ("tcp://127.0.0.1?echo=true", "only a host and a port"),
    ],
)
def test_bad_url_is_refused_with_the_fix(url, fix):
    with pytest.raises(ValueError, match=fix):
        parse_url(url)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (COM3, "rtu://com3?baud=19200&format=8N1", "at COM3 are set differently, 9600 baud 8E1 and 19200 baud 8N1"),
        (COM3, f"{COM3}&echo=true", "with echo"),
        ("tcp://127.0.0.1:4001", "rtu-over-tcp://localhost:4001", "tcp and rtu-over-tcp"),
    ],
)
def test_two_setups_of_one_port_are_refused(first, second, message):
    context, channels = Context(WallClock()), [Channel("feed", "flow", "mL/min", writable=True)]
    ModbusSettings(url=first, device_id=1, profile="shenchen-labv").create(channels, context)
    with pytest.raises(ValueError, match=message):
        ModbusSettings(url=second, device_id=2, profile="shenchen-labv").create(channels, context)
