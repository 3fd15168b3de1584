"""Resident memory over 30 simulated days of `yeast-2l`, through the runtime, the spool and SQLite. Linux only."""

import argparse
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import controller_service.service.serving  # noqa: F401  # so that all that the service loads is counted
from benchmarks.sizes import parse_sizes
from controller_service.historian.database import open_database
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.spool import open_spool
from controller_service.runtime.timing.virtual_time import run_in_virtual_time
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import run_to_end
from controller_service.studies.simulation.scenario import Scenario


def resident_mb():
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    days, by_day = parse_sizes(parser, days=1).days, {}
    plan, hold = Scenario(hours=24 * days).plan(load_config("yeast-2l"))
    with (
        TemporaryDirectory() as folder,
        open_database(f"{folder}/memory.db") as engine,
        open_spool(Path(folder, "spool"), 10**9) as spool,
    ):
        recorder = Recorder(engine, spool=spool)

        def look(done):
            if recorder.waiting > 400:  # virtual time would outrun the recorder's own threads
                recorder.flush()
            by_day[int(done * days)] = resident_mb()

        run_in_virtual_time(run_to_end(plan, hold, recorder, look))
    print(", ".join(f"day {day + 1}: {by_day[day]:.1f} MB" for day in sorted({0, days // 3, 2 * days // 3, days - 1})))
    print(recorder.problem or "all was stored")


if __name__ == "__main__":
    main()
