"""What a crashed service has left running is stopped, and what it has left open is not dropped in silence."""

import errno
import os
import shutil
import signal
import socket
from pathlib import Path

import pytest

from controller_service.cli.app import main
from tests.support.common import ROOT
from tests.support.lab import REACTOR, alarms
from tests.support.lab import lab as lab
from tests.support.servers.pumps import FEED, HARVEST, serving_pumps

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

BOTTLE = '\n[bottles.medium]\ntype = "medium"\ncapacity = "20 L"\noutputs = ["feed_flow"]\n'


def test_safe_works_from_any_folder_with_a_config_that_is_broken_and_then_gone(lab, tmp_path):
    profile = Path(shutil.copy(ROOT / "drivers/modbus/profiles/shenchen-labv.toml", lab.folder / "pump.toml"))
    lab.write(('"shenchen-labv"', '"pump.toml"'))
    lab.crash()
    lab.config.write_text("name = = 'a typo'")
    profile.write_text("and another")
    result = lab.command("safe", cwd=tmp_path)
    assert (result.returncode, lab.pumps.running()) == (0, set()), result.stderr
    assert "using the copy that it last ran with" in result.stderr
    shutil.rmtree(lab.folder)
    lab.pumps.switch_on(FEED)
    assert (lab.command("safe", cwd=tmp_path).returncode, lab.pumps.running()) == (0, set())


def test_safe_stops_the_old_and_the_new_addresses_of_an_edited_config_and_the_old_ones_only_once(lab):
    lab.crash()
    with serving_pumps() as new:
        new.switch_on(FEED)
        lab.config.write_text(new.config(), encoding="utf-8")
        result = lab.command("safe")
        assert (result.returncode, lab.pumps.running(), new.running()) == (0, set(), set()), result.stderr
        assert "has changed" in result.stderr
        lab.pumps.switch_on(FEED)  # it has another job by now
        assert (lab.command("safe").returncode, lab.pumps.running()) == (0, {FEED})


def test_a_start_with_other_addresses_stops_the_old_pumps(lab):
    lab.crash()
    lab.write(("device_id = 1", "device_id = 3"))
    with lab.service():
        assert FEED not in lab.pumps.running()


@pytest.mark.parametrize(("trouble", "status"), [("typo", 2), ("option", 2), ("port", 1)])
def test_a_start_that_fails_after_a_crash_stops_the_pumps(lab, trouble, status):
    lab.crash()
    if trouble == "typo":
        lab.write(("kappa", "kapa"))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = lab.command("run", "--prot" if trouble == "option" else "--port", taken.getsockname()[1])
    assert (result.returncode, lab.pumps.running()) == (status, set()), result.stderr
    assert "feed_flow = 0 mL/min" in result.stderr


def test_a_start_that_fails_leaves_the_pumps_of_a_living_service_alone(lab):
    with lab.service("--start"):
        lab.wait_for_both_pumps()
        lab.write(("kappa", "kapa"))
        result = lab.command("run")
        assert (result.returncode, "feed_flow" in result.stderr, lab.pumps.running()) == (2, False, {FEED, HARVEST})


def test_a_full_disk_at_the_start_ends_with_the_status_that_systemd_retries(lab, monkeypatch):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.chdir(lab.folder)
    monkeypatch.setattr(Path, "mkdir", no_room)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    with pytest.raises(SystemExit) as ended:
        main(["run", "tank.toml", "--port", "0"])
    assert ended.value.code == 1


def test_a_start_from_another_folder_tells_of_the_stopped_run_and_bottle_and_starts_nothing(lab, tmp_path):
    lab.write(append=BOTTLE)
    with lab.service("--start") as (service, api):
        api.put(f"{REACTOR}/bottles/medium", json={"volume_l": 0.5}).raise_for_status()
        run = api.post(f"{REACTOR}/stop").json()["run"]["name"]
        service.stop(signal.SIGKILL)
    with lab.service("--start", cwd=tmp_path) as (_, api):
        assert api.get(REACTOR).json()["run"] is None
        message = alarms(api)["recovery.elsewhere"]
    assert run in message
    assert "0.5 L in the bottle 'medium'" in message
    options = message[message.index("--database") : message.index(". To do without")].replace('"', "").split()
    with lab.service(*options, cwd=tmp_path) as (_, api):
        assert (api.get(REACTOR).json()["run"]["name"], "recovery.elsewhere" in alarms(api)) == (run, False)


def test_a_state_folder_that_was_deleted_is_no_cause_for_alarm(lab, tmp_path):
    lab.crash()
    shutil.rmtree(lab.folder / "fermentd.db-state")
    with lab.service(cwd=tmp_path) as (_, api):
        assert "recovery.elsewhere" not in alarms(api)


def test_safe_waits_as_long_as_the_config_allows_a_slow_device(lab):
    lab.write(('profile = "shenchen-labv"', 'profile = "shenchen-labv"\ntimeout = "20 s"'))
    lab.pumps.switch_on(FEED, HARVEST)
    lab.pumps.wakes_in = 5.5
    result = lab.command("safe")
    assert (result.returncode, lab.pumps.running()) == (0, set()), result.stderr


def test_safe_asks_a_busy_device_again(lab):
    lab.pumps.switch_on(FEED, HARVEST)
    lab.pumps.busy_answers = 1
    result = lab.command("safe")
    assert (result.returncode, lab.pumps.running()) == (0, set()), result.stderr
