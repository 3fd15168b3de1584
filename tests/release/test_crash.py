"""The fixture is the folder that release 6ecb40f left when it was killed. Never make it anew.

Its run had a stored calibration, a bottle set to 12 L, and a transition whose event was still in the spool.
"""

import json
import shutil
import sqlite3
import time
from contextlib import closing

import pytest
from pytest import approx

from tests.support.common import ROOT
from tests.support.lab import client
from tests.support.processes import started, wait_until

RUN = "yeast-2l-20261224-194442-d848"
LAST_SPOOLED_MS = 1798141490466
NEW_KEYS = '\n[recovery]\non_shutdown = "keep"\n[alarms.built_in]\nunfed = { on_delay = "1 h" }\n'


@pytest.mark.parametrize("added", ["", NEW_KEYS], ids=["as it was", "with keys that are new"])
def test_its_run_goes_on_with_all_that_it_had_stored(tmp_path, added):
    folder = shutil.copytree(ROOT / "tests" / "release" / "data" / "crash", tmp_path / "lab")
    checkpoint = folder / "state" / "yeast-2l.json"
    checkpoint.write_text(json.dumps(json.loads(checkpoint.read_text()) | {"saved": time.time()}))
    with (folder / "tank.toml").open("a", encoding="utf-8") as config:
        config.write(added)
    options = ("--port", 0, "--database", "history.sqlite", "--state", "state")
    with started("run", "tank.toml", *options, cwd=folder) as service, client(service.url) as api:
        state = api.get("/api/v1/reactors/yeast-2l").json()
        assert (state["run"]["name"], state["mode"], state["transitions"][0]["target"]) == (RUN, "automatic", 1.65)
        assert state["inventory"]["bottles"]["medium"]["volume_l"] == approx(12, abs=0.05)
        assert "0.25" in api.get("/api/v1/reactors/yeast-2l/calibrations").text
        wait_until(lambda: api.get(f"/api/v1/runs/{RUN}/events?kind=transition").json())
    with closing(sqlite3.connect(folder / "history.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM samples WHERE time_ms = ?", [LAST_SPOOLED_MS]).fetchone()[0] > 10
        assert database.execute("SELECT count(*) FROM events WHERE kind = 'bottle'").fetchone() == (1,)
