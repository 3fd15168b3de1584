"""Several writers and readers on one database."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from controller_service.historian.database import open_database
from controller_service.historian.reading.queries import find_run, list_runs, rows_of, series_of
from controller_service.historian.reading.trend import trend_of
from controller_service.historian.records import RunEnded, RunStarted, Sample, Samples
from controller_service.historian.writing.store import store
from tests.support.common import ROOT

OPEN_WHEN_TOLD = """
import sys, psycopg
from controller_service.historian.database import open_database
print(flush=True)
with open_database(input()):
    pass
"""


def started(name):
    return RunStarted(name, "tank", 0, "", {"flow": "mL/min"}, False)


def test_two_pcs_may_be_the_first_to_open_a_database(postgres):
    url = postgres.new_database()
    command, pipes = [sys.executable, "-c", OPEN_WHEN_TOLD], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as stack:
        pcs = [stack.enter_context(subprocess.Popen(command, cwd=ROOT, bufsize=0, **pipes)) for _ in range(2)]
        for pc in pcs:
            pc.stdout.readline()
        for pc in pcs:
            pc.stdin.write(f"{url}\n".encode())
    assert [pc.returncode for pc in pcs] == [0, 0]
    with open_database(url, create=False) as engine, engine.connect() as connection:
        assert list_runs(connection) == []


def test_writers_that_take_runs_in_opposite_orders_lose_nothing(engine):
    def write(second):
        names = ["a", "b"] if second % 2 else ["b", "a"]
        samples = [Samples(name, 1000 * second, {"flow": Sample(second)}) for name in names]
        store(engine, [*map(started, names), *samples, *(RunEnded(name, 20_000) for name in names)])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(20)))
    with engine.connect() as connection:
        for name in "ab":
            run = find_run(connection, name)
            assert [time_ms for time_ms, _ in rows_of(connection, run)] == list(range(0, 20_000, 1000))
            assert trend_of(connection, series_of(connection, run)["flow"].id, 0, 600_000, 1) == ([0], [0], [9.5], [19])


def test_a_reader_sees_one_moment_and_holds_up_no_writer(engine):
    store(engine, [started("a")])
    with engine.connect() as connection:
        run = find_run(connection)
        store(engine, [Samples("a", 0, {"flow": Sample(1)})])
        assert list(rows_of(connection, run)) == []
