"""No Docker engine is needed: the files are read, and their commands run as native processes."""

import json
import re
import subprocess
import sys
import tomllib
from contextlib import contextmanager

import httpx
import yaml

from tests.end_to_end.bench import FEED, Bench
from tests.support.accounts import PASSWORD, write_users
from tests.support.common import ROOT, free_port
from tests.support.processes import PATIENCE, started, wait_until
from tests.support.servers.postgres import Postgres

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_the_image_gets_all_that_the_wheel_needs_and_runs_fermentd_without_root_or_a_shell():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {*wheel["packages"], *wheel["force-include"], "pyproject.toml", "constraints.txt", "README.md", "LICENSE"}
    assert {name for line in re.findall(r"(?m)^COPY (?!--)(.*) \S+$", DOCKERFILE) for name in line.split()} == needed
    assert set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text())) == needed
    extras = re.search(r'"\.\[([\w,]+)\]"', DOCKERFILE)[1].split(",")
    assert set(extras) <= project["project"]["optional-dependencies"].keys()
    last_stage = DOCKERFILE.rpartition("FROM ")[2]
    assert re.findall(r"(?m)^USER (\d+)", last_stage) == re.findall(r"useradd --uid ([1-9]\d*)", last_stage) != []
    assert json.loads(re.search(r"(?m)^ENTRYPOINT (.*)", last_stage)[1]) == ["fermentd"]


def test_the_stack_has_no_default_password_keeps_its_data_and_is_published_on_loopback_only():
    for password in (
        SERVICES["database"]["environment"]["POSTGRES_PASSWORD"],
        *SERVICES["service"]["environment"].values(),
    ):
        assert password.startswith("${POSTGRES_PASSWORD:?")
    assert [port for each in SERVICES.values() for port in each.get("ports", ())] == ["127.0.0.1:8000:8000"]
    assert SERVICES["service"]["network_mode"] == "service:rig"
    mounts = dict(volume.split(":") for each in SERVICES.values() for volume in each.get("volumes", ()))
    assert mounts.keys() == COMPOSE["volumes"].keys()
    assert f"--state={mounts['state']}" in SERVICES["service"]["command"]
    login = "postgresql://{POSTGRES_USER}@database:5432/{POSTGRES_DB}".format(**SERVICES["database"]["environment"])
    assert f"--database={login}" in SERVICES["service"]["command"]
    for name, each in SERVICES.items():
        assert int(each["stop_grace_period"].removesuffix("s")) >= 30
        assert name == "service" or SERVICES["service"]["depends_on"][name]["condition"] == "service_healthy"


class Native:
    """The compose file's commands, with this PC's addresses, ports and paths."""

    def __init__(self, bench, postgres):
        self.postgres = postgres
        self.port = free_port()
        self.places = {
            "0.0.0.0": "127.0.0.1",
            "@database": "@127.0.0.1",
            "historian": postgres.new_database().rpartition("/")[2],
            "5432": postgres.port,
            "5020": bench.modbus_port,
            "4840": bench.opcua_port,
            "8000": self.port,
            "/state": bench.folder,
            "yeast-2l-rig": bench.config,
        }

    def words(self, words):
        pattern = "|".join(map(re.escape, self.places))
        return [re.sub(pattern, lambda found: str(self.places[found[0]]), word) for word in words]

    def command(self, name):
        words = self.words(SERVICES[name]["command"])
        assert "0.0.0.0" not in " ".join(words)
        return words

    def healthy(self, name):
        _, program, *arguments = self.words(SERVICES[name]["healthcheck"]["test"])
        program = sys.executable if program == "python" else self.postgres._programs / program
        return subprocess.run([program, *arguments], capture_output=True, timeout=PATIENCE).returncode == 0

    @contextmanager
    def database(self):
        """`Postgres` has made the cluster, as the image's entry point would."""
        self.postgres.stop()
        assert not self.healthy("database")
        program, *arguments = self.command("database")
        folder, user = self.postgres._folder, self.postgres._user
        command = [self.postgres._programs / program, *arguments]
        with subprocess.Popen(command, cwd=folder, env={"PGDATA": str(folder / "data")}, user=user) as server:
            try:
                wait_until(lambda: self.healthy("database"))
                yield
            finally:
                server.send_signal(2)  # the image's stop signal


def test_the_three_commands_run_a_reactor_together_and_stop_its_pumps(tmp_path, monkeypatch):
    import psycopg

    bench = Bench(tmp_path)
    write_users(tmp_path / "users.json")
    [variable] = SERVICES["service"]["environment"]
    monkeypatch.setenv(variable, Postgres.password)
    with Postgres() as postgres:
        stack = Native(bench, postgres)
        assert not stack.healthy("rig")
        with stack.database(), started(*stack.command("rig"), cwd=tmp_path):
            assert stack.healthy("rig")
            assert not stack.healthy("service")
            with (
                started(*stack.command("service"), cwd=tmp_path) as service,
                httpx.Client(base_url=f"{service.url}/api/v1", trust_env=False, timeout=PATIENCE) as client,
            ):
                wait_until(lambda: stack.healthy("service"))
                assert client.post("/reactors/yeast-2l-rig/run").status_code == 401
                client.post("/session", json={"name": "olga", "password": PASSWORD}).raise_for_status()
                client.post("/reactors/yeast-2l-rig/run").raise_for_status()
                wait_until(lambda: bench.pump(FEED)[0])
                assert service.stop() == 0, service.stderr
            assert not bench.pump(FEED)[0]
            with psycopg.connect(stack.command("service")[-1].removeprefix("--database=")) as connection:
                assert ("olga",) in connection.execute("SELECT user_name FROM events WHERE kind = 'run'").fetchall()
