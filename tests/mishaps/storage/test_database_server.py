"""PostgreSQL is restored or frozen under the service. Results are read with psycopg alone."""

import asyncio
import os
import signal
import subprocess
from contextlib import contextmanager, suppress

import httpx
import pytest
from sqlalchemy.exc import OperationalError

from controller_service.historian.database import open_database
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.spool import open_spool
from tests.mishaps.recording import REACTOR, WEIGHT, add, cycles, record, served, start, start_run, store_ended_run
from tests.support.bench import edited
from tests.support.processes import PATIENCE, started, wait_until
from tests.support.servers.postgres import Postgres, _programs

ENTRIES = "SELECT name, message FROM events LEFT JOIN runs ON runs.id = run_id WHERE kind IN ('note', 'measurement')"
TIMES = "SELECT r.name, time_ms FROM samples JOIN series s ON s.id = series_id JOIN runs r ON r.id = run_id"
LAST_WEEK = [("last week", time) for time in range(3)]


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def url(postgres):
    store_ended_run(url := postgres.new_database(), "last week")
    return url


def query(url, statement):
    import psycopg

    with psycopg.connect(url, autocommit=True) as connection:
        rows = connection.execute(statement)
        return sorted(rows) if rows.description else None


def run_program(name, url, *arguments):
    subprocess.run([_programs() / name, "--dbname", url, *arguments], check=True, timeout=PATIENCE)


@contextmanager
def frozen(url):
    """The server and all of its processes."""
    postmaster = "SELECT split_part(pg_read_file('postmaster.pid'), E'\\n', 1)::int"
    processes = query(url, f"{postmaster} UNION SELECT pid FROM pg_stat_activity")

    def send(number):
        for (pid,) in processes:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    try:
        send(signal.SIGSTOP)
        yield
    finally:
        send(signal.SIGCONT)


async def test_after_a_restore_from_an_older_dump_the_live_run_is_told_again(url, tmp_path):
    run_program("pg_dump", url, "--format=custom", f"--file={tmp_path / 'dump'}")
    async with served(url, tmp_path) as client:
        record(client.recorder, start("other"), *cycles("other", [0]))
        run = await start_run(client)
        await add(client, run, "notes", {"text": "before"})
        run_program("pg_restore", url, "--clean", tmp_path / "dump")
        await add(client, "latest", "notes", {"text": "after"})
        await add(client, run, "measurements", WEIGHT)
        assert "restore" in client.recorder.problem
        record(client.recorder, *cycles("other", [1]))
        assert client.recorder.problem == ""
    assert query(url, ENTRIES) == [(run, "Measured dry weight: 1.58 g/L"), (run, "after"), (run, "before")]
    assert [each for each in query(url, TIMES) if each[0] != run] == [*LAST_WEEK, ("other", 0), ("other", 1)]


def test_nothing_is_written_into_a_restore_that_is_under_way(url, tmp_path):
    run_program("pg_dump", url, "--format=custom", f"--file={tmp_path / 'dump'}")
    with open_database(url, patient=True) as engine, open_spool(tmp_path / "spool", 10**9) as spool:
        record(recorder := Recorder(engine, spool=spool), start("live"))
        query(url, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        for time, section in enumerate(("pre-data", "data", "post-data")):
            record(recorder, *cycles("live", [time]))
            recorder.flush()
            assert "kept on disk" in recorder.problem
            run_program("pg_restore", url, f"--section={section}", "--exit-on-error", tmp_path / "dump")
        recorder.flush()
    assert query(url, TIMES) == [*LAST_WEEK, ("live", 0), ("live", 1), ("live", 2)]


def test_a_session_is_begun_and_left_with_nothing_that_pgbouncer_refuses(url):
    """It allows a few start-up parameters, and may give each transaction another session."""
    with open_database(url) as engine, engine.connect() as connection:
        sent = "SELECT name FROM pg_settings WHERE source = 'client' ORDER BY name"
        for _ in range(8):
            assert list(connection.exec_driver_sql(sent).scalars()) == ["application_name", "client_encoding"]
        assert connection.exec_driver_sql("SELECT count(*) FROM pg_prepared_statements").scalar() == 0
        assert connection.exec_driver_sql("SHOW statement_timeout").scalar() == "20s"


def test_an_open_connection_to_a_frozen_server_is_given_up_and_replaced(url, monkeypatch):
    with open_database(url) as engine:
        with engine.connect() as connection, frozen(url), pytest.raises(OperationalError, match="has not answered"):
            monkeypatch.setattr(connection.connection.dbapi_connection, "longest_silence", 0.2)
            connection.exec_driver_sql("SELECT 1")
        with engine.connect() as connection:
            assert connection.exec_driver_sql("SELECT name FROM runs").scalar() == "last week"


async def test_a_frozen_server_is_an_alarm_and_holds_up_neither_the_page_nor_stop_nor_the_exit(url, tmp_path):
    (tmp_path / "tank.toml").write_text(edited("yeast-2l", ('period = "10 s"', 'period = "1 s"')).text)
    with started("run", "tank.toml", "--port", 0, "--start", "--database", url, cwd=tmp_path) as service:
        async with httpx.AsyncClient(base_url=service.url, trust_env=False, timeout=PATIENCE) as api:
            run = (await api.get(REACTOR)).json()["run"]["name"]
            await add(api, run, "notes", {"text": "before"})
            with frozen(url):
                routes = ("", "/events", "/counts", "/measurements", "/samples.csv", "/trend?signal=biomass") * 8
                crowd = asyncio.gather(*(api.get(f"/api/v1/runs/{run}{route}") for route in routes))
                for path in ("/", "/static/api.js"):
                    assert (await api.get(path)).status_code == 200
                assert (await api.post(f"{REACTOR}/stop")).json()["mode"] == "safe"
                assert {reply.status_code for reply in await crowd} == {503}
                await add(api, run, "notes", {"text": "during"})
                wait_until(lambda: "historian" in httpx.get(service.url + REACTOR, trust_env=False, timeout=60).text)
                assert service.stop() == 0
        assert "Traceback" not in service.stderr
    [home] = tmp_path.glob("fermentd-state/spool-*")
    with open_database(url) as engine, open_spool(home, 10**9) as spool:
        Recorder(engine, spool=spool).flush()
    assert query(url, ENTRIES) == [(run, "before"), (run, "during")]
