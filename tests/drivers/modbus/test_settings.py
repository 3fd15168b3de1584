import subprocess
import sys

import pytest
from pydantic import ValidationError

from drivers.contract import Channel
from drivers.modbus import ModbusSettings
from drivers.modbus.mapping import codec
from drivers.modbus.mapping.catalogue import bundled_profiles, load_profile
from drivers.modbus.mapping.profile import Profile
from tests.support.common import ROOT

FEED = Channel("feed", "flow", "L/h", writable=True)


def settings(**changes):
    return ModbusSettings(**{"url": "tcp://127.0.0.1:5020", "device_id": 1, "profile": "shenchen-labv"} | changes)


@pytest.mark.parametrize(
    ("key", "value", "fix"),
    [
        ("url", "127.0.0.1:5020", "tcp://"),
        ("url", "rtu://COM3", "baud rate and the format"),
        ("url", "tcp://127.0.0.1:99999", "1 to 65535"),
        ("url", "tcp://127.0.0.1:0", "1 to 65535"),
        ("url", "tcp://127.0.0.1:5020/1", "only a host and a port"),
        ("url", "tcp://127.0.0.010", "neither an IP address nor a host name"),
        ("url", "tcp://pump..invalid", "neither an IP address nor a host name"),
        ("device_id", 0, "greater than or equal to 1"),
        ("device_id", True, "integer"),
        ("profile", "shenchen-lab", "did you mean 'shenchen-labv'"),
        ("timeout", 2, "needs a unit"),
    ],
)
def test_bad_setting_is_refused_with_the_fix(key, value, fix):
    with pytest.raises(ValidationError, match=fix) as caught:
        settings(**{key: value})
    assert caught.value.errors()[0]["loc"] == (key,)


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"direction": "clokwise"}, "direction: there is no 'clokwise'; did you mean 'clockwise'"),
        ({"profile": "alicat-gas", "direction": "forward"}, "direction: the Alicat gas controller has no use for it"),
        ({"full_scale": "2 L/min"}, "full_scale: .* has no use for it"),
        ({"profile": "bronkhorst-gas", "full_scale": "2"}, "full_scale: write an amount above 0 with its unit"),
        ({"profile": "bronkhorst-gas", "full_scale": "0 L/min"}, "full_scale: write an amount above 0"),
        ({"profile": "alicat-gas", "device_unit": "glugs"}, "device_unit: 'glugs' is not a known unit"),
        ({"profile": "voegtlin-red-y"}, 'such as device_unit = "mL/min"'),
        ({"slowest": "1 rpm"}, "slowest: rpm cannot be converted to mL/min"),
        ({"slowest": "-1 mL/min"}, "slowest: must be 0 or more"),
        ({"profile": "longer-l100", "slowest": "200 rpm"}, "slowest is above the maximum, 100 rpm"),
        ({"pulse_period": "0.5 s"}, "from 2 s to 1 h"),
        ({"word_order": "LITTLE"}, "'high-first' or 'low-first'"),
    ],
)
def test_option_that_does_not_suit_the_profile_is_refused_with_the_fix(options, fix):
    with pytest.raises(ValidationError, match=fix):
        settings(**options)


def test_flow_through_a_controller_without_its_full_scale_is_refused():
    with pytest.raises(ValueError, match="check the device's full_scale"):
        settings(profile="bronkhorst-gas").check_channel(Channel("air", "setpoint", "L/min", writable=True))


def test_defaults_are_port_502_and_one_second():
    plain = settings(url="tcp://127.0.0.1")
    assert (plain.endpoint.port, plain.timeout) == (502, 1.0)


@pytest.mark.parametrize(
    ("channel", "fix"),
    [
        (Channel("feed", "flwo", "L/h", writable=True), "did you mean 'flow'"),
        (Channel("feed", "flow", "g/h", writable=True), "is in mL/min, and g/h cannot be converted"),
        (Channel("feed", "speed", "rpm", writable=True), "cannot be set by 'speed'; choose from: flow"),
    ],
)
def test_bad_channel_is_refused_with_the_fix(channel, fix):
    with pytest.raises(ValueError, match=fix):
        settings().check_channel(channel)


def test_one_pump_has_one_location_however_it_is_written():
    other = settings(url="TCP://localhost:5020/", timeout="3 s")
    assert other.locate(Channel("harvest", "flow", "mL/min", writable=True)) == settings().locate(FEED)


def test_pumps_differ_by_line_and_by_id():
    pumps = [settings(), settings(device_id=2), settings(url="tcp://127.0.0.1:5021")]
    assert len({pump.locate(FEED) for pump in pumps}) == 3


def test_reading_a_config_does_not_load_pymodbus():
    code = "import sys, drivers.modbus; sys.exit('pymodbus' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


@pytest.mark.parametrize("name", bundled_profiles())
def test_profile_gives_its_origin_and_says_it_is_untested(name):
    assert load_profile(name).origin
    assert "Untested on the device" in load_profile(name).testing


def test_profile_whose_stop_names_no_point_is_refused():
    table = load_profile("shenchen-labv").model_dump()
    table["points"]["flow"]["output"]["stop"] = {"runn": 0}
    with pytest.raises(ValidationError, match="did you mean 'run'"):
        Profile.model_validate(table)


@pytest.mark.parametrize(("order", "registers"), [("high-first", [0x426B, 0x3333]), ("low-first", [0x3333, 0x426B])])
def test_float_follows_the_word_order(order, registers):
    assert codec.encode(58.8, "f32", order) == registers
    assert codec.decode(registers, "f32", order) == pytest.approx(58.8)
