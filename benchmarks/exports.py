"""Time, memory and size of the exports and the report, for a run of 12 signals at 1 s. Needs Linux and 1 GB of disk."""

import argparse
import asyncio
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.historian import DAY, LENGTHS, START, TINY_LENGTHS, by_day, fill
from benchmarks.sizes import parse_sizes
from controller_service.historian.database import open_database
from controller_service.historian.reading.queries import find_run
from controller_service.historian.records import Event, RunStarted
from controller_service.historian.writing.store import store
from controller_service.reporting.exports.files import connect_and_write
from controller_service.settings.loading import load_config
from controller_service.studies.child_process import in_child_process

CONFIG = load_config("yeast-2l").text.replace('period = "10 s"', 'period = "1 s"')
UNITS = {
    **dict.fromkeys(("biomass", "setpoint.biomass", "estimate.biomass", "estimate_sd.biomass"), "g/L"),
    **dict.fromkeys(("estimate.substrate", "estimate_sd.substrate"), "g/L"),
    **dict.fromkeys(("dilution_rate", "estimate.growth_rate", "estimate_sd.growth_rate"), "1/h"),
    **dict.fromkeys(("feed_flow", "harvest_flow"), "mL/min"),
    "optical_density": "AU",
}
COMMAND = """
import sys, time
from controller_service.cli.app import app
app(sys.argv[1:], standalone_mode=False)
print(time.process_time(), next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def extend(engine, begin, end):
    """An alarm comes and goes every minute."""
    fill(engine, begin, end, UNITS)
    for seconds in by_day(begin, end):
        store(engine, [event for second in seconds[::60] for event in chatter(second)])


def chatter(second):
    for kind, delay in (("alarm", 0), ("alarm-cleared", 20)):
        details = {"alarm": "foam", "priority": "low"}
        yield Event("tank", "long", START + 1000 * (second + delay), kind, "fermentd", "The foam is high", details)


def measure(database, seconds, command, suffix):
    output = database.with_suffix(suffix)
    arguments = [sys.executable, "-c", COMMAND, command, "--database", database, "--output", output]
    cpu, peak_kb = map(float, subprocess.run(arguments, capture_output=True, check=True).stdout.split())
    size_mb, days = output.stat().st_size / 2**20, f"{seconds / DAY:.2g}"
    print(f"{suffix}, {days} d: {cpu:.1f} s of CPU, peak memory {peak_kb / 1024:.0f} MB, file {size_mb:.1f} MB")


async def cost_to_the_service(engine, database):
    with engine.connect() as connection:
        run = find_run(connection)
    began, began_cpu = time.perf_counter(), time.process_time()
    await in_child_process(partial(connect_and_write, str(database), run, "html", database.with_suffix(".html")))
    cpu, waited = time.process_time() - began_cpu, time.perf_counter() - began
    print(f"a report in a child process: {1e3 * cpu:.0f} ms of the parent's CPU in {waited:.1f} s")


def main(database, lengths):
    short, longer, whole = lengths
    with open_database(str(database)) as engine:
        store(engine, [RunStarted("long", "tank", START, CONFIG, UNITS, True)])
        for begin, end in ((0, short), (short, longer)):
            extend(engine, begin, end)
            for command, suffix in (("export", ".parquet"), ("export", ".xlsx"), ("report", ".html")):
                measure(database, end, command, suffix)
        asyncio.run(cost_to_the_service(engine, database))
        extend(engine, longer, whole)
        measure(database, whole, "report", ".html")


if __name__ == "__main__":
    tiny = parse_sizes(argparse.ArgumentParser(description=__doc__)).tiny
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "history.db", TINY_LENGTHS if tiny else LENGTHS)
