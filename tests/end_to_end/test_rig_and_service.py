"""The rig and the service as separate processes, seen only from outside."""

import csv
import json
import os
import signal
import sqlite3
from contextlib import closing, contextmanager

import httpx
import pytest
from pytest import approx

from tests.end_to_end.bench import FASTER, FEED, HARVEST, Bench
from tests.support.processes import FERMENTD, finished, started, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="stops its processes with POSIX signals")

REACTOR = "/api/v1/reactors/yeast-2l-rig"
STOPPED = [(False, 0.0), (False, 0.0)]


def steady_flow(biomass):
    """mL/min, from the mass balance with the parameters of Jerono, Schaum and Meurer."""
    substrate = 9.2 - biomass / 0.1847
    return 0.1847 * 2.966 * substrate / (0.7 + substrate) * 2000 / 60


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.fixture
def rig(bench):
    with started("rig", bench.config, cwd=bench.folder) as process:
        yield process


@contextmanager
def service_on(bench, *options, program=None):
    with (
        started("run", bench.config, "--port", 0, *options, cwd=bench.folder, program=program) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=30) as api,
    ):
        yield service, api


def stored(bench, query):
    with closing(sqlite3.connect(bench.folder / "fermentd.db")) as database:
        return database.execute(query).fetchall()


def stored_values(bench, name):
    join = "samples JOIN series ON series.id = series_id"
    return [row[0] for row in stored(bench, f"SELECT value FROM {join} WHERE name = '{name}' AND quality = 0")]


def wait_for_steady_state(bench, biomass):
    settled = [(True, approx(steady_flow(biomass), abs=0.3))] * 2
    density = approx(biomass / 0.5 + 0.04, abs=0.01)
    wait_until(
        lambda: bench.pumps() == settled and bench.optical_density() == density,
        lambda: f"the pumps are at {bench.pumps()}, the probe at {bench.optical_density()}",
    )


def test_transition_moves_the_pumps_and_the_probe_is_recorded_and_sigterm_stops_the_pumps(bench):
    """Each command here has a new interpreter, where the other tests fork."""
    with (
        started("rig", bench.config, cwd=bench.folder, program=FERMENTD),
        service_on(bench, "--start", program=FERMENTD) as (service, api),
    ):
        wait_for_steady_state(bench, 1.61)
        order = {"signal": "biomass", "target": 1.69, "duration_h": 1.5 / FASTER}
        assert api.post(f"{REACTOR}/transitions", json=order).status_code == 200
        wait_for_steady_state(bench, 1.69)
        wait_until(lambda: 1.69 in stored_values(bench, "setpoint.biomass"))
        exported = finished("export", cwd=bench.folder, program=FERMENTD)
        assert [running for running, _ in bench.pumps()] == [True, True]

        assert service.stop(signal.SIGTERM) == 0, service.stderr
        assert bench.pumps() == STOPPED
        assert "All outputs are at their safe values" in service.stderr

    [(config, simulated, ended_ms)] = stored(bench, "SELECT config, simulated, ended_ms FROM runs")
    assert (config, simulated) == (bench.config.read_text(encoding="utf-8"), False)
    assert ended_ms is not None
    events = stored(bench, "SELECT kind, user_name, details FROM events WHERE kind != 'alarm' ORDER BY id")
    assert [kind for kind, _, _ in events] == ["run", "transition", "mode", "run"]
    assert all(user for _, user, _ in events)
    assert json.loads(events[1][2]) == {"signal": "biomass", "old": 1.61, "new": 1.69, "duration_h": 1.5 / FASTER}
    for biomass in (1.61, 1.69):
        assert approx(biomass, abs=0.006) in stored_values(bench, "biomass")
        assert approx(steady_flow(biomass), abs=0.4) in stored_values(bench, "feed_flow")
    assert stored_values(bench, "estimate.substrate")[-1] == approx(9.2 - 1.69 / 0.1847, abs=0.05)

    setpoints = [float(row["setpoint.biomass"]) for row in csv.DictReader(exported.stdout.splitlines())]
    assert (exported.returncode, setpoints[0], setpoints[-1]) == (0, 1.61, 1.69)
    assert setpoints == stored_values(bench, "setpoint.biomass")[: len(setpoints)]


def test_pumps_stay_stopped_until_a_run_starts_and_ctrl_c_stops_them_again(bench, rig):
    bench.set_pump(FEED, running=True, flow=5.0)  # as a crash would have left it
    with service_on(bench) as (service, api):
        wait_until(lambda: bench.pumps() == STOPPED)
        cycles = set()
        while len(cycles) < 5:
            cycles.add(wait_until(lambda: (time := cycle_time(api)) not in cycles and time))
            assert bench.pumps() == STOPPED
        assert (api.get(REACTOR).json()["mode"], api.get("/api/v1/runs").json()) == ("safe", [])

        assert api.post(f"{REACTOR}/run").status_code == 200
        wait_until(lambda: all(running and flow > 0 for running, flow in bench.pumps()))
        assert service.stop(signal.SIGINT) == 0, service.stderr
        assert bench.pumps() == STOPPED
        assert "Traceback" not in service.stderr


def cycle_time(api):
    return api.get(REACTOR).json()["signals"]["biomass"]["time"]


def test_exit_warns_of_each_pump_that_cannot_confirm_its_stop(bench, rig):
    with service_on(bench, "--start") as (service, _):
        wait_until(lambda: all(running for running, _ in bench.pumps()))
        assert rig.stop() == 0
        assert service.stop() == 1
        assert "feed_flow MAY STILL BE RUNNING" in service.stderr
        assert "harvest_flow MAY STILL BE RUNNING" in service.stderr
        assert "All outputs are at their safe values" not in service.stderr
        assert "Traceback" not in service.stderr


def test_check_connect_reads_every_signal_and_leaves_the_pumps_as_they_were(bench, rig):
    bench.set_pump(FEED, running=True, flow=5.0)
    bench.set_pump(HARVEST, running=False, flow=3.0)
    result = finished("check", bench.config, "--connect", cwd=bench.folder)
    assert result.returncode == 0, result.stderr
    read = {words[1]: float(words[3]) for words in map(str.split, result.stdout.splitlines()) if words[0] == "ok"}
    assert read.keys() == {"biomass", "feed_flow", "harvest_flow"}
    assert (read["feed_flow"], read["harvest_flow"]) == (5.0, 0.0)
    assert bench.pumps() == [(True, 5.0), (False, 3.0)]
