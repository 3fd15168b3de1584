"""A pump test keeps to the limits and interlocks, and one that is cut off does not feed the cup."""

import io
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from controller_service.cli.app import main
from tests.support.common import ROOT
from tests.support.lab import REACTOR, alarms
from tests.support.lab import lab as lab
from tests.support.processes import FERMENTD, PATIENCE, environment, wait_until
from tests.support.servers.pumps import FEED, HARVEST

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

TOO_FULL = """
[measurements.level]
device = "turbidity-probe"
unit = "%"

[[interlocks]]
measurement = "level"
above = "90 %"
stops = ["feed_flow"]

[simulation.constants]
level = "95 %"
"""


@pytest.fixture
def calibrate(lab, monkeypatch, capsys):
    def run(*typed):
        monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(typed) + "\n"))
        with pytest.raises(SystemExit):
            main(["calibrate", str(lab.config), "feed_flow", "--seconds", "0.05"])
        return "".join(capsys.readouterr())

    return run


@contextmanager
def feed_under_test(lab):
    command = [*FERMENTD, "calibrate", lab.config, "feed_flow", "--seconds", "3000"]
    with subprocess.Popen(command, env=environment(), stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        try:
            process.stdin.write(b"5\ny\n")
            process.stdin.flush()
            wait_until(lambda: FEED in lab.pumps.running())
            yield process
        finally:
            process.kill()


def assert_waits_for_a_person(lab):
    lab.pumps.started_at.clear()
    with lab.service("--start") as (_, api):
        assert api.get(REACTOR).json()["mode"] == "safe"
        assert "tube may still be in the cup" in alarms(api)["recovery.pump-test"]
        wait_until(lambda: not lab.pumps.running())
    assert lab.pumps.started_at == []


def test_a_setting_above_the_limits_is_refused_and_no_other_pump_is_written_to(lab, calibrate):
    said = calibrate("5000", "y", "16", "y", "0.01")
    assert "at most 16.6667 mL/min" in said  # 0.5 1/h of 2 L
    assert (set(lab.pumps.started_at), lab.pumps.written, lab.pumps.running()) == ({(FEED, 16)}, {FEED}, set())
    with lab.service("--start") as (_, api):
        assert api.get(REACTOR).json()["mode"] == "automatic"


def test_a_pump_with_no_calibration_yet_is_run_only_within_the_range_of_its_unit(lab, calibrate):
    profile = (ROOT / "drivers/modbus/profiles/shenchen-labv.toml").read_text(encoding="utf-8")
    (lab.folder / "by-speed.toml").write_text(profile.replace("mL/min", "rpm"), encoding="utf-8")
    lab.write(
        ('1\nprofile = "shenchen-labv"', '1\nprofile = "by-speed.toml"'),
        ("[outputs.feed_flow]", '[outputs.feed_flow]\nunit = "rpm"\ncalibration = { file = "new.json" }'),
    )
    assert "at most 600 rpm" in calibrate("5000", "y", "300", "y", "0.01")
    assert (set(lab.pumps.started_at), lab.pumps.running()) == ({(FEED, 300)}, set())


def test_an_interlock_keeps_the_pump_from_being_tested(lab, calibrate):
    lab.write(append=TOO_FULL)
    said = calibrate("5", "y", "0.01")
    assert lab.pumps.started_at == []
    assert "level went above 90 %" in said


def test_ctrl_z_stops_the_pump_under_test_and_the_next_start_waits(lab):
    with feed_under_test(lab) as process:
        process.send_signal(signal.SIGTSTP)
        assert (process.wait(PATIENCE), lab.pumps.running()) == (1, set())
    assert_waits_for_a_person(lab)


def test_a_crashed_run_does_not_resume_after_a_pump_test_was_killed(lab):
    lab.crash()
    assert lab.command("safe").returncode == 0
    with feed_under_test(lab) as process:
        process.kill()
    assert_waits_for_a_person(lab)


def test_after_a_kill_in_the_consoles_pump_test_only_a_person_starts_the_pumps(lab):
    with lab.service() as (service, api):
        api.post(f"{REACTOR}/calibrations/feed_flow/trial", json={"setting": 5, "seconds": 3000}).raise_for_status()
        wait_until(lambda: FEED in lab.pumps.running())
        service.stop(signal.SIGKILL)
    assert_waits_for_a_person(lab)
    with lab.service("--start") as (service, api):
        api.post(f"{REACTOR}/run").raise_for_status()
        service.stop(signal.SIGKILL)
    with lab.service() as (_, api):
        assert api.get(REACTOR).json()["mode"] == "automatic"
        wait_until(lambda: lab.pumps.running() == {FEED, HARVEST})
