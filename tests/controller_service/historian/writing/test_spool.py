import errno
import math
import sqlite3
from asyncio import sleep
from contextlib import closing

import numpy as np
import pytest

from controller_service.historian.database import open_database
from controller_service.historian.reading.queries import find_run, rows_of
from controller_service.historian.records import Event, RunStarted, Sample, Samples
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.spool import open_spool
from controller_service.historian.writing.spool_format import from_line
from drivers.contract import Quality
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.records.stored import events_of
from tests.support.servers.postgres import Postgres

STARTED = RunStarted("run", "tank", 0, "", {"flow": "mL/min"}, False)
EVENT = Event("tank", "run", 5, "stop", "night shift", "Stopped", {"old": "manual"})
LIMIT = 10**9


def cycles(times):
    return [Samples("run", time, {"flow": Sample(time / 7)}) for time in times]


def stored(engine, signal="flow"):
    with engine.connect() as connection:
        run = find_run(connection)
        return [(time, row[signal].value) for time, row in rows_of(connection, run)], events_of(connection, run)


def put(recorder, *records):
    for record in records:
        recorder.put(record)


@pytest.fixture
def engine(tmp_path):
    with open_database(str(tmp_path / "history.db")) as engine:
        yield engine


def test_the_first_format_of_a_line_stays_readable():
    line = b'["samples",{"run":"r","time_ms":5,"samples":{"a":[1.5,"good"],"b":[NaN,"stale"]}}]'
    good, stale = from_line(line).samples.values()
    assert (good, math.isnan(stale.value), stale.quality) == (Sample(1.5), True, Quality.STALE)


def test_what_a_crash_left_arrives_once_without_its_torn_line(engine, tmp_path):
    with open_spool(tmp_path / "spool", LIMIT) as spool:
        recorder = Recorder(engine, spool=spool)
        put(recorder, STARTED, EVENT, *cycles(range(3)))
        recorder.save()
        [path] = spool.folder.iterdir()
        content = path.read_bytes()
        recorder.flush()
        path.write_bytes(content + b'["samples",{"run":"ru')  # as if killed between the commit and the removal
        put(recorder, *cycles([3]))
        recorder.save()
    with open_spool(tmp_path / "spool", LIMIT) as spool:
        recorder = Recorder(engine, spool=spool)
        recorder.flush()
        assert (recorder.problem, spool.size) == ("", 0)
    assert stored(engine) == ([(time, time / 7) for time in range(4)], [EVENT])


def test_a_running_services_spool_is_left_alone(tmp_path):
    with open_spool(tmp_path, LIMIT) as first:
        first.append(b"line\n")
        with open_spool(tmp_path, LIMIT) as second:
            assert (second.size, first.oldest().read_bytes()) == (0, b"line\n")


def test_a_locked_database_delays_records_and_a_full_spool_drops_only_samples(engine, tmp_path):
    with open_spool(tmp_path / "spool", 1000) as spool, closing(sqlite3.connect(engine.url.database)) as other:
        recorder = Recorder(engine, spool=spool)
        other.execute("BEGIN EXCLUSIVE")
        for record in (STARTED, *cycles(range(100)), EVENT):
            put(recorder, record)
            recorder.save()
        recorder.flush()
        assert "locked" in recorder.problem
        assert f"{recorder.dropped} cycles have been lost" in recorder.problem
        assert spool.size < 1400
        other.rollback()
        recorder.flush()
        rows, events = stored(engine)
        assert (len(rows) + recorder.dropped, events, recorder.problem) == (100, [EVENT], "")


def test_with_a_full_disk_records_go_straight_to_the_database(engine, tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with open_spool(tmp_path / "spool", LIMIT) as spool:
        recorder = Recorder(engine, spool=spool)
        put(recorder, STARTED, *cycles([0]))
        recorder.save()
        with monkeypatch.context() as disk:
            disk.setattr("os.fsync", full)
            put(recorder, *cycles([1, 2]))
            recorder.flush()
            assert "No space left" in recorder.problem
        put(recorder, *cycles([3]))
        recorder.flush()
        assert ([time for time, _ in stored(engine)[0]], recorder.problem) == ([0, 1, 2, 3], "")


def test_a_record_that_can_never_be_stored_is_kept_and_blocks_no_other(engine, tmp_path):
    with open_spool(tmp_path / "spool", LIMIT) as spool:
        recorder = Recorder(engine, spool=spool)
        put(recorder, STARTED, Samples("unknown run", 0, {"flow": Sample(1.0)}), *cycles([1]))
        recorder.flush()
        assert "rejected.txt" in recorder.problem
    assert stored(engine)[0] == [(1, 1 / 7)]
    assert "unknown run" in (tmp_path / "spool" / "rejected.txt").read_text()


@in_virtual_time
async def test_a_minute_without_postgresql_costs_no_cycle_and_no_sample(tmp_path):
    """The minute is virtual, and the server's stop is real. benchmarks/outage.py does the same in real time."""
    with Postgres() as server, open_database(server.url) as engine, open_spool(tmp_path, LIMIT) as spool:
        recorder, problems = Recorder(engine, spool=spool), []
        async with bench(edited("yeast-2l-rig", ('period = "10 s"', 'period = "1 s"')), noise=True) as rig:
            taken = 0
            for second in range(0, 100, 5):
                if second in (20, 80):
                    server.stop() if second == 20 else server.start()
                await sleep(5)
                put(recorder, *rig.records[taken:])
                taken = len(rig.records)
                recorder.flush()
                rig.problem = recorder.problem
                problems.append(bool(recorder.problem))
            made = [sample.value for sample in rig.recorded("biomass")]
        assert problems == [False] * 4 + [True] * 12 + [False] * 4
        rows, events = stored(engine, "biomass")
        assert [value for _, value in rows] == made
        assert set(np.diff([time for time, _ in rows])) == {1000}
        assert [event.kind for event in events if event.details.get("alarm") == "historian"] == [
            "alarm",
            "alarm-cleared",
        ]
