import csv
import io
import math
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from controller_service.historian import tables
from controller_service.historian.database import DatabaseError, open_database
from controller_service.historian.reading.queries import NoSuchRun, find_run, series_of
from controller_service.historian.reading.trend import trend_of
from controller_service.historian.records import Event, RunEnded, RunStarted, Sample, Samples
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.store import store
from drivers.contract import Quality
from tests.support.records.stored import csv_chunks, events_of

START = 1_700_000_000_000  # 2023-11-14 22:13:20 UTC
STARTED = RunStarted("tank-1", "tank", START, 'name = "tank"', {"biomass": "g/L", "flow": "mL/min"}, False)
RUN = [
    STARTED,
    Samples("tank-1", START, {"biomass": Sample(0.1 + 0.2), "flow": Sample(7.0)}),
    Event("tank", "tank-1", START + 5, "mode", "night shift", "Changed the mode", {"new": "manual"}),
    Samples("tank-1", START + 1_800_000, {"biomass": Sample(math.nan, Quality.BAD)}),
    Samples("tank-1", START + 3_600_000, {"biomass": Sample(1.5, Quality.STALE), "flow": Sample(0.0)}),
    RunEnded("tank-1", START + 3_600_000),
]


def exported(engine):
    with engine.connect() as connection:
        return list(csv.reader(io.StringIO("".join(csv_chunks(connection, find_run(connection))))))


def test_the_migrations_build_the_schema_that_the_code_uses(engine):
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_run_comes_back_whole_even_if_it_was_written_twice(engine):
    store(engine, RUN)
    store(engine, RUN)
    assert exported(engine) == [
        ["time_h", "biomass", "flow", "time_utc", "not_good"],
        ["0.0", "0.30000000000000004", "7.0", "2023-11-14T22:13:20.000+00:00", ""],
        ["0.5", "", "", "2023-11-14T22:43:20.000+00:00", "biomass:bad"],
        ["1.0", "1.5", "0.0", "2023-11-14T23:13:20.000+00:00", "biomass:stale"],
    ]
    with engine.connect() as connection:
        run = find_run(connection, "tank-1")
        assert (run.number, run.config_text, run.ended_ms) == (1, 'name = "tank"', START + 3_600_000)
        assert events_of(connection, run) == [RUN[2]]
        with pytest.raises(NoSuchRun, match="latest is number 1, tank-1"):
            find_run(connection, "2")


def test_a_long_run_is_exported_in_order_and_its_trend_keeps_a_spike(engine):
    values = [50.0 if second == 3333 else 1.0 for second in range(5000)]
    store(engine, [STARTED, *(Samples("tank-1", START + 1000 * n, {"flow": Sample(v)}) for n, v in enumerate(values))])
    assert [float(row[2]) for row in exported(engine)[1:]] == values
    with engine.connect() as connection:
        trend = trend_of(
            connection, series_of(connection, find_run(connection))["flow"].id, START, START + 4_999_999, 100
        )
    assert len(trend.time_ms) == 100
    # Slices of 50 s are made of whole rollups of 20 s.
    assert trend.time_ms[66:68] == [START + 3_300_000, START + 3_360_000]
    assert (trend.low[66], trend.mean[66], trend.high[66]) == (1, pytest.approx((59 + 50) / 60), 50)


def test_a_trend_leaves_out_values_that_are_not_good(engine):
    store(engine, RUN)
    with engine.connect() as connection:
        series = series_of(connection, find_run(connection))["biomass"]
        assert trend_of(connection, series.id, START, START + 3_600_000, 10).mean == [0.1 + 0.2, None, None]


@pytest.mark.parametrize("location", ["sqlite"], indirect=True)
def test_records_wait_while_the_database_refuses_them(engine):
    recorder = Recorder(engine)
    for record in RUN:
        recorder.put(record)
    with closing(sqlite3.connect(engine.url.database)) as other:
        other.execute("ALTER TABLE events RENAME TO away")
        recorder.flush()
        assert "events" in recorder.problem
        other.execute("ALTER TABLE away RENAME TO events")
    recorder.flush()
    assert (recorder.problem, recorder.waiting, len(exported(engine))) == ("", 0, 4)


def test_a_full_backlog_drops_samples_but_no_events(engine):
    recorder = Recorder(engine, backlog=2)
    for record in RUN:
        recorder.put(record)
    assert (recorder.waiting, recorder.dropped) == (4, 2)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE notes (text)", "not a fermentd database"),
        ("CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('9999')", "newer fermentd"),
    ],
)
def test_a_foreign_database_is_refused_untouched(tmp_path, script, cause):
    path = tmp_path / "other.db"
    with closing(sqlite3.connect(path)) as other:
        other.executescript(script)
    before = path.read_bytes()
    with pytest.raises(DatabaseError, match=cause), open_database(str(path)):
        pass
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_named(tmp_path):
    (path := tmp_path / "run.csv").write_text("time_h,biomass\n" * 100)
    with pytest.raises(DatabaseError, match=r"run\.csv.*not a database"), open_database(str(path)):
        pass
