"""What people and disks do to the SQLite file and the spool. Results are read with SQLite alone."""

import errno
import os
import shutil
import signal
import sqlite3
import sys
import threading
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import httpx
import pytest
from sqlalchemy import event

from controller_service.historian.database import DatabaseError, open_database
from controller_service.historian.records import Event, RunStarted
from controller_service.historian.samples.count_store import import_count, withdraw_count
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.spool import open_spool
from drivers.casy.sample import Export, count_sample
from tests.drivers.casy.exports import MEASURED, raw
from tests.mishaps.recording import REACTOR, WEIGHT, add, cycles, record, served, start, start_run, store_ended_run
from tests.support.bench import edited
from tests.support.processes import PATIENCE, finished, started, wait_until
from tests.support.records.counts import START_MS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be removed")

ENTRIES = "SELECT message FROM events JOIN runs ON runs.id = run_id WHERE kind IN ('note', 'measurement') AND name = ?"
TIMES = "SELECT time_ms FROM samples JOIN series s ON s.id = series_id JOIN runs r ON r.id = run_id WHERE r.name = ?"
QUICK = edited("yeast-2l", ('period = "1 s"', 'period = "200 ms"'), ('period = "10 s"', 'period = "200 ms"')).text


def query(path, statement, *values):
    with closing(sqlite3.connect(path)) as database:
        return sorted(row[0] for row in database.execute(statement, values))


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data" / "fermentd.db"


@pytest.fixture
def recorder(path):
    with open_database(str(path)) as engine, open_spool(path.parent / "spool", 10**9) as spool:
        yield Recorder(engine, spool=spool)


MISHAPS = {
    "deleted": lambda path, _older: path.unlink(),
    "deleted with its folder": lambda path, _older: shutil.rmtree(path.parent),
    "moved": lambda path, _older: path.rename(path.with_name("moved.db")),
    "replaced": lambda path, older: older.replace(path),
    "copied over": lambda path, older: shutil.copyfile(older, path),
    "emptied": lambda path, _older: path.write_bytes(b""),
}


@pytest.mark.parametrize("mishap", MISHAPS)
async def test_a_file_that_is_taken_away_during_a_run_raises_the_alarm_and_loses_nothing(tmp_path, path, mishap):
    store_ended_run(older := tmp_path / "older.db", "last week")
    async with served(path, path.parent) as client:
        record(client.recorder, start("other"), *cycles("other", range(3)))
        run = await start_run(client)
        await add(client, run, "notes", {"text": "before"})
        await add(client, run, "measurements", WEIGHT)
        client.recorder.flush()
        MISHAPS[mishap](path, older)
        await add(client, run, "notes", {"text": "after"})
        record(client.recorder, *cycles("other", [3]))
        assert client.recorder.problem
    assert query(path, ENTRIES, run) == ["Measured dry weight: 1.58 g/L", "after", "before"]
    assert query(path, TIMES, "other") == [0, 1, 2, 3]
    assert query(path, TIMES, "last week") == ([0, 1, 2] if mishap in ("replaced", "copied over") else [])
    assert query(path, "PRAGMA integrity_check") == ["ok"]
    assert not list(path.parent.glob("*rescued*"))


def test_a_replaced_file_hands_its_counts_to_the_right_run(tmp_path, path, recorder):
    store_ended_run(older := tmp_path / "older.db", "last week")
    record(recorder, RunStarted("live", "tank", START_MS, "", {}, False))
    for cells in (100, 200):
        sample = count_sample([Export.parse(f"{cells}.raw", raw({300: cells}))], MEASURED)
        import_count(recorder.engine, "live", sample, "day shift", MEASURED + timedelta(hours=1))
    withdraw_count(recorder.engine, "live", 1, "night shift", MEASURED + timedelta(hours=2))
    older.replace(path)
    recorder.flush()
    files = (
        "SELECT runs.name || ' ' || f.name || ' ' || ifnull(withdrawn_by, 'stands') FROM cell_count_files f "
        "JOIN cell_counts c ON c.id = count_id JOIN originals o ON o.id = original_id "
        "JOIN runs ON runs.id = c.run_id AND runs.id = o.run_id"
    )
    assert query(path, files) == ["live 100.raw night shift", "live 200.raw stands"]
    assert query(path, "SELECT name FROM runs") == ["last week", "live"]


def test_records_reach_the_file_after_its_log_was_deleted(path, recorder):
    record(recorder, start("live"), *cycles("live", [0]))
    for suffix in ("-wal", "-shm"):
        Path(f"{path}{suffix}").unlink()
    record(recorder, *cycles("live", [1]))
    assert query(shutil.copy(path, path.with_name("as after a crash.db")), TIMES, "live") == [0, 1]


def test_a_file_that_is_damaged_during_a_run_is_left_alone_until_it_is_moved_away(path, recorder):
    record(recorder, start("live"), *cycles("live", [0]))
    path.write_bytes(damaged := b"\xff" * 8192)
    record(recorder, *cycles("live", [1]))
    assert "move it away" in recorder.problem
    assert path.rename(path.with_name("damaged.db")).read_bytes() == damaged
    record(recorder, *cycles("live", [2]))
    assert query(path, TIMES, "live") == [0, 1, 2]


def test_what_a_crash_left_in_the_spool_reaches_a_database_that_has_lost_the_run(tmp_path, path):
    with open_database(str(path)) as engine, open_spool(tmp_path / "spool", 10**9) as spool:
        record(recorder := Recorder(engine, spool=spool), start("live"))
        recorder.put(*cycles("live", [1]))
        recorder.save()
    path.unlink()
    with open_database(str(path)) as engine, open_spool(tmp_path / "spool", 10**9) as spool:
        Recorder(engine, spool=spool).flush()
    assert query(path, TIMES, "live") == [1]


@pytest.mark.parametrize("damaged", [0, 1], ids=["the run's start", "a cycle"])
def test_a_damaged_line_in_the_spool_is_reported_and_then_leaves_the_alarm_free(path, recorder, damaged):
    for each in (start("live"), *cycles("live", [0, 1])):
        recorder.put(each)
    recorder.save()
    [file] = recorder.spool.folder.iterdir()
    lines = file.read_bytes().splitlines(keepends=True)
    lines[damaged] = b"\0\0\xff\n"
    file.write_bytes(b"".join(lines))
    recorder.flush()
    assert "rejected.txt" in recorder.problem
    record(recorder, *cycles("live", [2]))
    assert (recorder.problem, query(path, TIMES, "live")) == ("", [0, 1, 2][damaged:])


def test_a_record_that_cannot_be_written_down_does_not_end_recording(path, recorder):
    with recorder:
        for each in (start("live"), Event("tank", "live", 0, "note", "lab", "", {(1, 2): 3}), *cycles("live", [1])):
            recorder.put(each)
    assert ("rejected.txt" in recorder.problem, query(path, TIMES, "live")) == (True, [1])


def test_the_recorders_threads_outlive_any_exception(path, recorder):
    struck = threading.Event()

    def strike(*_):
        if not struck.is_set():
            struck.set()
            raise SystemExit

    event.listen(recorder.engine, "engine_connect", strike)
    with recorder:
        for each in (start("live"), *cycles("live", [1])):
            recorder.put(each)
        wait_until(lambda: query(path, TIMES, "live") == [1])
    assert struck.is_set()


@pytest.fixture
def fill_the_disk(monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    return lambda: monkeypatch.setattr("os.fsync", full)


def test_the_alarm_of_a_full_disk_stays_between_two_cycles(recorder, fill_the_disk):
    fill_the_disk()
    record(recorder, start("live"))
    recorder.flush()
    assert "No space left" in recorder.problem


async def test_a_note_is_acknowledged_only_if_the_disk_or_the_database_has_it(path, fill_the_disk):
    async with served(path, path.parent) as client:
        run = await start_run(client)
        fill_the_disk()
        await add(client, run, "notes", {"text": "Foam"})
        assert query(path, ENTRIES, run) == ["Foam"]
        event.listen(client.recorder.engine, "checkout", lambda link, *_: link.execute("PRAGMA query_only = ON"))
        refused = await client.post(f"/api/v1/runs/{run}/notes", json={"text": "More foam"})
        assert (refused.status_code, "No space left" in refused.json()["detail"]) == (507, True)
        assert (await client.post(f"/api/v1/runs/{run}/measurements", json=WEIGHT)).status_code == 503


def alarm_of_a_controlled_run(service):
    with httpx.Client(base_url=service.url, trust_env=False, timeout=PATIENCE) as api:
        wait_until(lambda: api.get(REACTOR).json()["signals"]["feed_flow"]["value"])
        [alarm] = wait_until(lambda: [each for each in api.get(REACTOR).json()["alarms"] if each["id"] == "historian"])
        return api.get(REACTOR).json()["run"]["name"], alarm["message"]


def test_the_service_controls_beside_a_damaged_file_and_records_once_that_is_moved_away(path):
    store_ended_run(path, "last week")
    path.write_bytes(damaged := bytes(100) + path.read_bytes()[100:])
    (path.parent / "tank.toml").write_text(QUICK)
    with started("run", "tank.toml", "--port", 0, "--start", cwd=path.parent) as service:
        run, alarm = alarm_of_a_controlled_run(service)
        assert "fermentd.db is damaged" in alarm
        note = httpx.post(f"{service.url}/api/v1/runs/{run}/notes", json={"text": "Foam"}, trust_env=False, timeout=60)
        assert note.status_code == 201
        assert path.rename(path.with_name("damaged.db")).read_bytes() == damaged
        wait_until(lambda: httpx.get(f"{service.url}/api/v1/runs/{run}", trust_env=False, timeout=60).is_success)
    assert query(path, ENTRIES, run) == ["Foam"]
    assert query(path, TIMES, run)


def test_the_service_controls_on_a_disk_that_has_no_room_for_its_database(path):
    store_ended_run(path, "last week")
    (path.parent / "tank.toml").write_text(QUICK)
    cramped = ("sh", "-c", 'ulimit -f 32; exec "$0" -m controller_service "$@"', sys.executable)  # 16 kB for a file
    with started("run", "tank.toml", "--port", 0, "--start", cwd=path.parent, program=cramped) as service:
        assert "cannot be written" in alarm_of_a_controlled_run(service)[1]
        service.stop(signal.SIGKILL)
    assert query(path, TIMES, "last week") == [0, 1, 2]


def test_a_file_that_is_locked_at_the_start_only_delays_the_records(path):
    store_ended_run(path, "last week")
    with closing(sqlite3.connect(path)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        with open_database(f"sqlite:///{path}?timeout=0", patient=True) as engine:
            record(recorder := Recorder(engine), start("live"), *cycles("live", [1]))
            assert "locked" in recorder.problem
            other.close()
            recorder.flush()
            assert (recorder.problem, query(path, TIMES, "live")) == ("", [1])


def test_a_file_whose_schema_is_garbled_is_an_outage_and_no_bad_input(path):
    store_ended_run(path, "last week")
    path.write_bytes(path.read_bytes().replace(b"CREATE TABLE runs", b"CREATE \xff\xfe\xfd\xfc\xfb runs"))
    with open_database(str(path), patient=True) as engine:
        record(recorder := Recorder(engine), start("live"))
        assert ("is damaged" in recorder.problem, recorder.waiting) == (True, 1)


def test_a_spool_whose_folder_cannot_be_made_is_reported_and_made_later(path):
    (obstacle := path.with_name("state")).touch()
    with open_database(str(path)) as engine, open_spool(obstacle / "spool", 10**9) as spool:
        record(recorder := Recorder(engine, spool=spool), start("live"), *cycles("live", [1]))
        assert ("cannot be written" in recorder.problem, query(path, TIMES, "live")) == (True, [1])
        obstacle.unlink()
        recorder.flush()
        assert recorder.problem == ""


def test_another_programs_database_stays_bad_input_for_the_service(path):
    query(path, "CREATE TABLE bookmarks (url)")
    with pytest.raises(DatabaseError, match="not a fermentd database"), open_database(str(path), patient=True):
        pass


def test_a_backup_needs_no_file_beside_it_and_so_opens_from_a_read_only_folder(path):
    store_ended_run(path, "last week")
    assert finished("backup", "friday.db", cwd=path.parent).returncode == 0
    assert query(path.with_name("friday.db"), "PRAGMA journal_mode") == ["delete"]


def test_events_with_greek_letters_are_exported_as_utf_8_whatever_the_terminal_is(path, recorder, monkeypatch):
    record(recorder, start("live"), Event("tank", "live", 0, "note", "lab", "\N{GREEK SMALL LETTER MU} is 0.2"))
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    exported = finished("export", "--events", cwd=path.parent, program=(sys.executable, "-m", "controller_service"))
    assert "\N{GREEK SMALL LETTER MU} is 0.2" in exported.stdout, exported.stderr
