"""Kills a busy service at random moments, and checks what it leaves.

`python -m tests.support.crashes 50` does it at length.
"""

import random
import signal
import sqlite3
import sys
import time
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
from pytest import approx

from tests.support.bench import edited
from tests.support.processes import PATIENCE, started, wait_until

REACTOR = "/api/v1/reactors/yeast-2l"
FAST = (('period = "1 s"', 'period = "50 ms"'), ('period = "10 s"', 'period = "50 ms"'))
OF_BIOMASS = "SELECT time_ms FROM samples JOIN series ON series.id = series_id WHERE name = 'biomass' ORDER BY time_ms"


def query(folder, statement):
    with closing(sqlite3.connect(folder / "fermentd.db")) as database:
        return [row[0] for row in database.execute(statement)]


def command(api, source, expected, acknowledged):
    """Send one at random, and note what must now survive."""
    if expected["mode"] == "safe":
        expected["mode"] = api.put(f"{REACTOR}/mode", json={"mode": "automatic"}).raise_for_status().json()["mode"]
        acknowledged.append("mode")
    elif expected["target"] and source.random() < 0.2:
        expected["mode"] = api.post(f"{REACTOR}/stop").raise_for_status().json()["mode"]
        acknowledged.append("stop")
    else:
        body = {"signal": "biomass", "target": round(source.uniform(1.55, 1.65), 6), "duration_h": 1}
        api.post(f"{REACTOR}/transitions", json=body).raise_for_status()
        expected["target"] = body["target"]
        acknowledged.append("transition")


def kill_repeatedly(folder, kills, seed=0):
    """Return the seconds of samples that each kill lost."""
    (folder / "tank.toml").write_text(edited("yeast-2l", *FAST).text, encoding="utf-8")
    source, expected, acknowledged, killed_at = random.Random(seed), {"mode": "automatic", "target": None}, [], []
    elapsed_h = 0.0
    for life in range(kills + 1):
        with (
            started("run", "tank.toml", "--port", 0, "--start", cwd=folder) as service,
            httpx.Client(base_url=service.url, trust_env=False, timeout=PATIENCE) as api,
        ):
            state = api.get(REACTOR).json()
            assert state["mode"] == expected["mode"]
            if life:
                [transition] = state["transitions"]
                assert transition["target"] == expected["target"]
                assert transition["elapsed_h"] >= elapsed_h - 3 / 3600
            if life == kills:
                break
            wait_until(lambda: api.get(REACTOR).json()["signals"]["estimate.biomass"]["quality"] == "good")
            for _ in range(source.randint(1, 4)):
                command(api, source, expected, acknowledged)
            if source.random() < 0.7:  # or else straight after an acknowledgement
                time.sleep(source.uniform(0, 2.5))
            state = api.get(REACTOR).json()
            elapsed_h = state["transitions"][0]["elapsed_h"]
            service.stop(signal.SIGKILL)
            killed_at.append(state["run"]["elapsed_h"] * 3600)
        assert query(folder, "PRAGMA integrity_check") == ["ok"]
    [started_ms] = query(folder, "SELECT started_ms FROM runs")
    assert (
        query(folder, "SELECT kind FROM events WHERE user_name LIKE 'operator%' ORDER BY time_ms, id") == acknowledged
    )
    times = [(time_ms - started_ms) / 1000 for time_ms in query(folder, OF_BIOMASS)]
    assert min(later - earlier for earlier, later in pairwise(times)) == approx(0.05, abs=0.002)
    return [moment - max(each for each in times if each <= moment + 0.1) for moment in killed_at]


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        losses = kill_repeatedly(Path(temporary), int(sys.argv[1]))
    print(f"{len(losses)} kills: all checks held, and at most {max(losses):.2f} s of samples were lost")
