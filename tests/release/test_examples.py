"""The examples of release 6ecb40f. Building them all takes long, so `make test-slow` runs this."""

import json
import time

from tests.release import breaks, surface
from tests.release.breaks import pinned
from tests.support.lab import client
from tests.support.processes import started, wait_until


def test_each_has_its_signals_with_their_units_in_their_order():
    released = pinned("examples")
    assert breaks.in_columns(released, surface.examples(released)) == []


def test_a_run_of_each_goes_on_from_the_releases_checkpoint(tmp_path):
    """Between them they have every built-in controller. An edit of an example would end its run."""
    checkpoints = pinned("checkpoints")
    (tmp_path / "state").mkdir()
    for name, saved in checkpoints.items():
        (tmp_path / "state" / f"{name}.json").write_text(json.dumps(saved | {"saved": time.time()}))
    with (
        started("run", *checkpoints, "--port", 0, "--state", "state", cwd=tmp_path) as service,
        client(service.url) as api,
    ):
        for name, saved in checkpoints.items():

            def cycled(name=name):
                status = api.get(f"/api/v1/reactors/{name}").json()
                truths = [each for signal, each in status["signals"].items() if signal.startswith("true.")]
                return status if not status["run"] or any(each["value"] is not None for each in truths) else None

            status = wait_until(cycled)
            faults = [each for each in status["alarms"] if each["id"] == "recovery" or "failed" in each["message"]]
            assert (name, faults) == (name, [])
            assert (status["run"]["name"], status["mode"]) == (saved["run"]["name"], "automatic")
