"""The service as a process: what a reboot, a lost checkpoint or a full disk must not undo."""

import json
import os
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest
from pytest import approx

from tests.support.lab import REACTOR, alarms
from tests.support.lab import lab as lab
from tests.support.processes import PATIENCE, wait_until
from tests.support.servers.inbox import inbox

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

BOTTLE = '\n[bottles.medium]\ntype = "medium"\ncapacity = "20 L"\noutputs = ["feed_flow"]\n'


def medium(api):
    return api.get(REACTOR).json()["inventory"]["bottles"]["medium"]["volume_l"]


def count(lab, table):
    with closing(sqlite3.connect(lab.folder / "fermentd.db")) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_a_reboot_that_ends_a_run_is_sent_as_an_alarm_that_stands_until_another_starts(lab, monkeypatch):
    with inbox() as chat:
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("CHAT_URL", chat.url)
        lab.write(append='\n[[notifications]]\nurl = { env = "CHAT_URL" }\n')
        with lab.service("--start") as (process, _):
            lab.wait_for_both_pumps()
            assert process.stop() == 0
        assert "was shut down, which ended the run" in chat.messages.get_nowait()["message"]
        with lab.service() as (_, api):
            assert "no feed or control" in alarms(api)["recovery"]
            assert (api.get("/healthz").status_code, api.get("/healthz?alarms=true").status_code) == (200, 503)
        with lab.service("--start") as (_, api):
            lab.wait_for_both_pumps()
            assert api.get("/healthz?alarms=true").status_code == 200


def test_a_run_is_carried_through_a_planned_reboot_if_the_config_asks(lab):
    lab.write(append='\n[recovery]\non_shutdown = "keep"\n')
    with lab.service("--start") as (process, api):
        lab.wait_for_both_pumps()
        run = api.get(REACTOR).json()["run"]["name"]
        assert (process.stop(), lab.pumps.running()) == (0, set())
    with lab.service() as (_, api):
        lab.wait_for_both_pumps()
        assert (api.get(REACTOR).json()["run"]["name"], alarms(api)) == (run, {})


@pytest.mark.parametrize("mishap", ["edited", "emptied", "deleted", "folder deleted", "rebooted"])
def test_a_stop_outlives_what_becomes_of_the_checkpoint(lab, mishap):
    lab.write(append=BOTTLE)
    state = lab.folder / "fermentd.db-state"
    with lab.service("--start") as (process, api):
        api.put(f"{REACTOR}/bottles/medium", json={"volume_l": 0.5}).raise_for_status()
        api.post(f"{REACTOR}/stop").raise_for_status()
        wait_until(lambda: count(lab, "runs"))
        process.stop(signal.SIGTERM if mishap == "rebooted" else signal.SIGKILL)
    {
        "edited": lambda: lab.write(('description = "', 'description = "My '), append=BOTTLE),
        "emptied": lambda: (state / "yeast-2l-rig.json").write_text(""),
        "deleted": (state / "yeast-2l-rig.json").unlink,
        "folder deleted": lambda: shutil.rmtree(state),
        "rebooted": lambda: None,
    }[mishap]()
    lab.pumps.started_at.clear()
    for _ in range(2):
        with lab.service("--start") as (process, api):
            assert api.get(REACTOR).json()["mode"] == "safe"
            assert ("recovery" in alarms(api), medium(api) <= 0.5) == (mishap != "rebooted", True)
            process.stop(signal.SIGKILL)
    assert lab.pumps.started_at == []


def test_pumps_that_were_made_safe_empty_no_bottle_during_the_days_until_a_restart(lab):
    lab.write(append=BOTTLE)
    with lab.service("--start") as (process, api):
        lab.wait_for_both_pumps()
        api.post(f"{REACTOR}/vessel/samples", json={"volume_ml": 1}).raise_for_status()  # has the flows stored
        process.stop(signal.SIGKILL)
    assert lab.command("safe").returncode == 0
    for path in (lab.folder / "fermentd.db-state").glob("yeast-2l-rig.*"):  # move all that back by 60 h
        if path.suffix == ".json":
            saved = json.loads(path.read_text())
            path.write_text(json.dumps(saved | {"saved": saved["saved"] - 60 * 3600}))
        elif path.suffix == ".made-safe":
            notes = json.loads(path.read_text())
            path.write_text(json.dumps({name: [utc - 60 * 3600, value] for name, (utc, value) in notes.items()}))
    with lab.service() as (_, api):
        assert (medium(api), list(alarms(api))) == (approx(20, abs=0.02), ["recovery"])


def test_what_cannot_be_stored_is_not_acknowledged_and_a_stop_still_is(lab):
    resource = pytest.importorskip("resource")
    lab.write(append=BOTTLE)
    with lab.service("--start") as (process, api):
        lab.wait_for_both_pumps()
        resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))  # as on a full disk
        reply = api.put(f"{REACTOR}/bottles/medium", json={"volume_l": 0.5}, timeout=PATIENCE)
        assert (reply.status_code, "would be lost in a crash" in reply.text) == (507, True)
        assert api.post("/api/v1/runs/latest/notes", json={"text": "foam"}).status_code >= 400
        assert (api.post(f"{REACTOR}/stop").status_code, lab.pumps.running()) == (200, set())
        process.stop(signal.SIGKILL)
    with lab.service("--start") as (_, api):
        assert api.get(REACTOR).json()["mode"] == "safe"
