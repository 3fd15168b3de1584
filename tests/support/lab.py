"""A folder with a config for `tests.support.servers.pumps`, and the commands that a user types there."""

import signal
from contextlib import contextmanager

import httpx
import pytest

from tests.support.processes import PATIENCE, finished, started, wait_until
from tests.support.servers.pumps import FEED, HARVEST, serving_pumps

REACTOR = "/api/v1/reactors/yeast-2l-rig"


class Lab:
    def __init__(self, folder, pumps):
        self.folder, self.pumps, self.config = folder, pumps, folder / "tank.toml"
        folder.mkdir()
        self.write()

    def write(self, *replacements, append=""):
        self.config.write_text(self.pumps.config(*replacements, append=append), encoding="utf-8")

    def command(self, name, *options, cwd=None):
        return finished(name, self.config, *options, cwd=cwd or self.folder)

    @contextmanager
    def service(self, *options, cwd=None):
        with (
            started("run", self.config, "--port", 0, *options, cwd=cwd or self.folder) as process,
            client(process.url) as api,
        ):
            yield process, api

    def wait_for_both_pumps(self):
        wait_until(lambda: self.pumps.running() == {FEED, HARVEST})

    def crash(self):
        """Leave both pumps running with no service."""
        with self.service("--start") as (process, _):
            self.wait_for_both_pumps()
            process.stop(signal.SIGKILL)


def client(url):
    return httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE, verify=False)  # plain HTTP: load no CA


def alarms(api):
    return {each["id"]: each["message"] for each in api.get(REACTOR).json()["alarms"]}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setenv("FERMENTD_LAST_USE", str(tmp_path / "last-use"))
    with serving_pumps() as pumps:
        yield Lab(tmp_path / "lab", pumps)
