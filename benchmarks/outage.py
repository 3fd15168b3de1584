"""Stops PostgreSQL for a real minute under a running service. Run it as `python -m benchmarks.outage`."""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np

from benchmarks.sizes import parse_sizes
from controller_service.historian.database import open_database
from controller_service.historian.reading.queries import find_run, rows_of
from tests.support.bench import edited
from tests.support.processes import FERMENTD, started
from tests.support.servers.postgres import Postgres


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of the outage")
    parser.add_argument("--margin", type=float, default=5, help="seconds before it and after it")
    sizes = parse_sizes(parser, seconds=2, margin=1)
    with Postgres() as server, TemporaryDirectory() as folder:
        Path(folder, "tank.toml").write_text(edited("yeast-2l", ('period = "10 s"', 'period = "1 s"')).text, "utf-8")
        with started(
            "run", "tank.toml", "--start", "--port", 0, "--database", server.url, cwd=folder, program=FERMENTD
        ) as service:
            time.sleep(sizes.margin)
            server.stop()
            time.sleep(sizes.seconds)
            state = httpx.get(f"{service.url}/api/v1/reactors/yeast-2l", trust_env=False).json()
            server.start()
            time.sleep(sizes.margin)
        with open_database(server.url) as engine, engine.connect() as connection:
            run = find_run(connection)
            rows = list(rows_of(connection, run))
    print(f"alarms in the outage: {[alarm['id'] for alarm in state['alarms']]}")
    print(f"run of {(run.ended_ms - run.started_ms) / 1000:.1f} s: {len(rows)} cycles stored")
    print(f"ms between them: {np.unique(np.diff([time_ms for time_ms, _ in rows])).tolist()}")
    print(f"signals in each: {sorted({len(samples) for _, samples in rows})}")


if __name__ == "__main__":
    main()
