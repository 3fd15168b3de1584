"""Trend time, storage and export memory for a 30-day run of 12 signals at 1 s. Needs 1 GB in the temporary folder.

With --postgresql URL, which must name an empty database, it measures storage there instead, and leaves its run in it.
"""

import argparse
import math
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sqlalchemy import func, select

from benchmarks.sizes import parse_sizes
from controller_service.historian import tables
from controller_service.historian.database import open_database, writing
from controller_service.historian.reading.queries import find_run, list_runs, series_of
from controller_service.historian.reading.trend import trend_of
from controller_service.historian.records import RunStarted, Sample, Samples
from controller_service.historian.rollups import refresh_rollups
from controller_service.historian.writing.store import store

START = 1_750_000_007_123
DAY = 86_400
SIGNALS = {f"signal_{number}": "g/L" for number in range(12)}
SPIKE_EVERY = 100_003  # s
LENGTHS = (DAY, 3 * DAY, 30 * DAY)  # s; the run grows to each in turn
TINY_LENGTHS = (60, 180, 1800)
SPIKE = 1000.5

# In order of time, as the service writes, so that pages fill as they would there. No value is a whole number.
FILL = f"""
    WITH RECURSIVE seconds(n) AS (SELECT :first UNION ALL SELECT n + 1 FROM seconds WHERE n < :last)
    INSERT INTO samples
    SELECT id, {START} + 1000 * n, CASE WHEN n % {SPIKE_EVERY} = 0 THEN {SPIKE} ELSE 5 + random() / 1e19 END, 0
    FROM seconds CROSS JOIN series
"""
EXPORT = """
import os, sys
from controller_service.cli.app import app
app(["export", "--database", sys.argv[1], "--csv", os.devnull], standalone_mode=False)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def by_day(begin, end):
    """Split the seconds from `begin` up to `end`."""
    return [range(first, min(first + DAY, end)) for first in range(begin, end, DAY)]


def fill(engine, begin, end, units=SIGNALS):
    store(engine, [RunStarted("long", "tank", START, "", units, True)])
    for seconds in by_day(begin, end):
        first, last = seconds[0], seconds[-1]
        with writing(engine) as connection:
            connection.exec_driver_sql(FILL, {"first": first, "last": last})
            ids = [series.id for series in series_of(connection, find_run(connection)).values()]
            refresh_rollups(connection, ids, range(START + 1000 * first, START + 1000 * last + 1, 1000))


def export_peak_mb(path):
    return int(subprocess.check_output([sys.executable, "-c", EXPORT, path])) / 1024


def spans(points, whole):
    """From a minute to the whole run, and the longest that are read from samples and from the finer rollups."""
    lengths = [round(60 * (whole / 60) ** (step / 24)) for step in range(25)]
    for seconds in (*lengths, min(20 * points - 1, whole), min(300 * points - 1, whole)):
        spike = SPIKE_EVERY * random.randrange(math.ceil(whole / SPIKE_EVERY))
        first = min(max(0, spike - random.randrange(seconds)), whole - seconds)
        yield first, first + seconds - 1


def time_trends(engine, points, whole):
    times = []
    for first, last in spans(points, whole):
        began, began_cpu = time.perf_counter(), time.process_time()
        with engine.connect() as connection:
            trend = trend_of(connection, random.randint(1, 12), START + 1000 * first, START + 1000 * last, points)
        times.append((time.perf_counter() - began, time.process_time() - began_cpu, last - first + 1))
        spikes = last // SPIKE_EVERY - math.ceil(first / SPIKE_EVERY) + 1
        assert trend.high.count(SPIKE) == spikes > 0 and len(trend.high) <= points
    times.sort()
    print(
        f"{len(times)} trends of {points} points, all spikes kept: median {1e3 * times[len(times) // 2][0]:.0f} ms, "
        f"slowest {1e3 * times[-1][0]:.0f} ms (over {times[-1][2] / 3600:.1f} h), "
        f"most CPU {1e3 * max(cpu for _, cpu, _ in times):.0f} ms"
    )


def count_samples(engine):
    with engine.connect() as connection:
        return connection.scalar(select(func.count()).select_from(tables.samples))


def on_sqlite(path, lengths):
    short, longer, whole = lengths
    with open_database(str(path)) as engine:
        for begin, end in ((0, short), (short, longer)):
            fill(engine, begin, end)
            print(f"export of {end / DAY:.2g} d: peak memory {export_peak_mb(path):.1f} MB")
        fill(engine, longer, whole)
        for points in (800, 5000):
            time_trends(engine, points, whole)
        count = count_samples(engine)
    print(f"SQLite: {count:,} samples, {path.stat().st_size / count:.1f} bytes each")


def on_postgresql(url, minutes):
    with open_database(url) as engine:
        with engine.connect() as connection:
            if list_runs(connection):
                sys.exit("this database holds runs; name an empty one")
        store(engine, [RunStarted("long", "tank", START, "", SIGNALS, True)])
        for minute in range(minutes):
            times = range(START + 60_000 * minute, START + 60_000 * (minute + 1), 1000)
            store(engine, [Samples("long", t, {name: Sample(random.random()) for name in SIGNALS}) for t in times])
        with engine.connect() as connection:
            size = sum(connection.scalar(select(func.pg_total_relation_size(name))) for name in ("samples", "rollups"))
        count = count_samples(engine)
    print(f"PostgreSQL: {count:,} samples, {size / count:.1f} bytes each")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", metavar="URL")
    random.seed(1)
    arguments = parse_sizes(parser)
    if arguments.postgresql:
        on_postgresql(arguments.postgresql, 2 if arguments.tiny else 180)
    else:
        with tempfile.TemporaryDirectory() as folder:
            on_sqlite(Path(folder) / "history.db", TINY_LENGTHS if arguments.tiny else LENGTHS)
