import os
import signal

import httpx
import pytest

from tests.support.processes import PATIENCE, started

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def test_a_recipe_outlives_a_kill_a_reboot_and_ctrl_c(tmp_path):
    steps = [
        (signal.SIGKILL, "automatic", 2, "confirm"),
        (signal.SIGTERM, "automatic", 3, "skip"),
        (signal.SIGINT, "automatic", 4, "skip"),
        (signal.SIGTERM, "safe", 6, "abort"),
    ]
    runs = set()
    for how, mode, phase, command in steps:
        with started("run", "yeast-2l-campaign", "--start", "--port", 0, cwd=tmp_path) as service:
            with httpx.Client(base_url=f"{service.url}/api/v1/reactors", trust_env=False, timeout=PATIENCE) as client:
                reactor = client.get("/yeast-2l").json()
                assert (reactor["mode"], reactor["recipe"]["phase"]) == (mode, phase)
                assert any("Ctrl-C" in each["message"] for each in reactor["alarms"]) == (mode == "safe")
                runs.add(reactor["run"]["name"])
                client.post(f"/yeast-2l/recipe/{command}", json={"phase": phase}).raise_for_status()
            service.stop(how)
            assert ("kept for the next start" in service.stderr) == (phase in (3, 4))
    assert len(runs) == 1
