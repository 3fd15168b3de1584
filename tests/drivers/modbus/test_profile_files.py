import re
from pathlib import Path

import pytest

from drivers.common.paths import paths_from
from drivers.modbus import ModbusSettings
from drivers.modbus.mapping.catalogue import load_profile
from tests.support.common import ROOT

TEXT = Path(__file__).with_name("dosing-pump.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_own_profile_is_found_beside_the_config_and_read_once(tmp_path, encoding):
    (tmp_path / "my-pump.toml").write_text(TEXT, encoding=encoding, newline="\r\n")
    with paths_from(tmp_path):
        settings = ModbusSettings(url="tcp://127.0.0.1", device_id=1, profile="my-pump.toml")
    (tmp_path / "my-pump.toml").unlink()
    assert (settings.device_profile.title, settings.device_profile.heartbeat.values) == ("Döser pump", [1, 2])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("scale = 0.001", "scael = 0.001", "points.speed.scael: unknown key; did you mean 'scale'"),
        ("scale = 0.001", "scale = 0,001", "not valid TOML: .*line 10.*decimal point"),
        ("scale = 0.001", "scale = 0", "points.speed.scale: "),
        ('"u32"', '"float"', "points.speed.type: .*'f32'"),
        ('"rpm"', '"rmp"', "points.speed.unit: 'rmp' is not a known unit"),
        ("address = 10", "address = 65535", "points.speed: u32 takes two registers"),
        ("stop = { run = 0 }", "stop = { rnu = 0 }", "points.speed.output.stop: .*did you mean 'run'"),
        ("stop = { run = 0 }", "stop = { run = 1 }", "points.speed.output: stop must set something to another"),
        ("start = { run = 1 }", "start = { run = 2 }", "points.speed.output.start: 'run' cannot hold 2"),
        ("patience = 30", "temperature = 30", "points.speed.output.prepare: 'temperature' is an input register"),
        ("patience = 30", "watchdog = 1", "heartbeat: set 'patience' in the prepare"),
        ("bit = 3", "bit = 16", "points.run.bit: "),
        ("bit = 3", 'bit = 3\ntable = "coil"', "points.run: .*a coil takes no bit"),
        ("maximum = 300", 'read_back = "patience"', "points.speed.read_back: .*the same unit"),
        ("heartbeat =", "blocks = [{ address = 11, count = 2 }]\nheartbeat =", "points.speed.address: .*its block"),
        ('word_order = "low-first"', "", "word_order: Field required"),
    ],
)
def test_fault_in_a_profile_is_named_by_file_and_key(tmp_path, old, new, complaint):
    path = tmp_path / "my-pump.toml"
    path.write_text(TEXT.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(ValueError, match=f"{re.escape(str(path))}: {complaint}"):
        load_profile(str(path))


def test_missing_profile_is_named(tmp_path):
    with paths_from(tmp_path), pytest.raises(ValueError, match=r"absent\.toml: cannot be read"):
        load_profile("absent.toml")


def test_profile_in_the_manual_loads(tmp_path):
    page = (ROOT / "docs" / "reference" / "device-profiles.md").read_text(encoding="utf-8")
    (tmp_path / "a.toml").write_text(re.search(r"```toml\n(title.*?)```", page, re.DOTALL)[1], encoding="utf-8")
    assert list(load_profile(str(tmp_path / "a.toml")).outputs) == ["speed"]
