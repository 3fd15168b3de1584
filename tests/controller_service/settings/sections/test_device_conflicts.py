import pytest

from tests.support.bench import edited
from tests.support.common import ROOT

FEED, HARVEST = (f'url = "tcp://127.0.0.1:5020"\ndevice_id = {number}' for number in (1, 2))


def test_two_devices_on_one_port_must_be_set_alike():
    config = edited(
        "yeast-2l-rig",
        (FEED, 'url = "rtu://COM3?baud=9600&format=8E1"\ndevice_id = 1'),
        (HARVEST, 'url = "rtu://COM3?baud=19200&format=8E1"\ndevice_id = 2'),
    )
    with pytest.raises(ValueError, match="set differently"):
        config.plan()


def test_outputs_must_be_repeated_well_within_a_watchdogs_timeout():
    profile = (ROOT / "tests/drivers/modbus/dosing-pump.toml").as_posix()
    config = edited(
        "yeast-2l-rig",
        (f'{FEED}\nprofile = "shenchen-labv"', f'{FEED}\nprofile = "{profile}"\nrefresh = "20 s"'),
        (
            '"feed-pump"\naddress = "flow"',
            '"feed-pump"\naddress = "speed"\nunit = "rpm"\ncalibration = { slope = "1 mL" }',
        ),
    )
    with pytest.raises(ValueError, match=r'devices.feed-pump.refresh: .* at most "15 s"'):
        config.plan()


def test_a_password_in_a_comment_never_reaches_the_stored_config():
    with pytest.raises(ValueError, match="line") as refusal:
        edited("yeast-2l-rig", append='# password = "hunter2"\n')
    assert "hunter2" not in str(refusal.value)
