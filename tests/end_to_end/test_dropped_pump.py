"""The main job over real sockets, through a feed pump that drops out and a service that is killed."""

import os
import re
import signal
import socket
import socketserver
import sqlite3
import struct
import threading
import time
from contextlib import closing, contextmanager, suppress
from itertools import pairwise

import pytest
from pytest import approx

from tests.end_to_end.bench import FEED, Bench
from tests.support.lab import REACTOR, alarms, client
from tests.support.processes import started, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="stops its processes with POSIX signals")

OF_BIOMASS = "SELECT time_ms FROM samples JOIN series ON series.id = series_id WHERE name = 'biomass' ORDER BY time_ms"


class _Relay(socketserver.StreamRequestHandler):
    """The service's cable to the pumps. The test has its own, so it still sees the feed's registers."""

    def handle(self):
        with suppress(OSError), socket.create_connection(self.server.rig) as rig, rig.makefile("rb") as replies:
            while request := _frame(self.rfile):
                if not (self.server.feed_is_cut_off and request[6] == FEED):
                    rig.sendall(request)
                    self.wfile.write(_frame(replies))


def _frame(stream):
    header = stream.read(6)
    return header and header + stream.read(struct.unpack(">H", header[4:])[0])


@contextmanager
def cable_to(port):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relay) as cable:
        cable.daemon_threads, cable.rig, cable.feed_is_cut_off = True, ("127.0.0.1", port), False
        threading.Thread(target=cable.serve_forever, args=(0.02,), daemon=True).start()
        yield cable
        cable.shutdown()


@contextmanager
def true_volumes(bench, millilitres):
    """Yield a list that grows by what the pumps' registers add up to, as shares of the working volume."""
    shares, done = [1.0], threading.Event()

    def add_up():
        before = time.monotonic()
        while not done.wait(0.03):
            feed, harvest = (running * flow for running, flow in bench.pumps())
            seconds, before = time.monotonic() - before, time.monotonic()
            shares.append(shares[-1] + (feed - harvest) * seconds / 60 / millilitres)

    (thread := threading.Thread(target=add_up, daemon=True)).start()
    try:
        yield shares
        assert thread.is_alive()
    finally:
        done.set()
        thread.join()


def move_biomass_through_mishaps(bench, target, hours, wait=wait_until):
    """The feed is cut off from 25 % to 65 % of the transition. Return the volumes, and the record's gaps."""
    text = bench.config.read_text(encoding="utf-8")

    def progress(api):
        transitions = api.get(REACTOR).json()["transitions"]
        return transitions[0]["elapsed_h"] / transitions[0]["duration_h"] if transitions else 1.0

    @contextmanager
    def service():
        with started("run", "served.toml", "--port", 0, "--start", cwd=bench.folder) as run, client(run.url) as api:
            yield run, api

    with (
        started("rig", bench.config, cwd=bench.folder),
        cable_to(bench.modbus_port) as cable,
        true_volumes(bench, 2000 / bench.faster) as volumes,
    ):
        served = re.sub(rf":{bench.modbus_port}\b", f":{cable.server_address[1]}", text)
        (bench.folder / "served.toml").write_text(served, encoding="utf-8")
        with service() as (run, api):
            wait(lambda: all(running for running, _ in bench.pumps()))
            body = {"signal": "biomass", "target": target, "duration_h": hours / bench.faster}
            api.post(f"{REACTOR}/transitions", json=body).raise_for_status()
            wait(lambda: progress(api) > 0.25)
            cable.feed_is_cut_off = True
            wait(lambda: progress(api) > 0.45 and "output.feed_flow" in alarms(api))
            run.stop(signal.SIGKILL)
        with service() as (run, api):
            wait(lambda: progress(api) > 0.65 and "keeps up" in alarms(api).get("interlock.dilution_rate", ""))
            cable.feed_is_cut_off = False
            wait(lambda: progress(api) == 1 and not alarms(api), lambda: str(alarms(api)))
            wait(lambda: bench.optical_density() == approx(target / 0.5 + 0.04, abs=0.01))
            api.delete(f"{REACTOR}/run").raise_for_status()
    with closing(sqlite3.connect(bench.folder / "fermentd.db")) as database:
        [(started_ms, ended_ms)] = database.execute("SELECT started_ms, ended_ms FROM runs")
        kinds = {kind for (kind,) in database.execute("SELECT kind FROM events")}
        times = [started_ms, *(each for (each,) in database.execute(OF_BIOMASS)), ended_ms]
    assert {"transition", "alarm", "recovery", "alarm-cleared"} <= kinds
    return volumes, sorted((later - earlier) / 1000 for earlier, later in pairwise(times))


def test_a_transition_arrives_though_the_feed_drops_out_and_the_service_is_killed(tmp_path):
    bench = Bench(tmp_path, faster=100)
    quick = 'profile = "shenchen-labv"\ntimeout = "0.3 s"\nrefresh = "1 s"'
    bench.config.write_text(bench.config.read_text("utf-8").replace('profile = "shenchen-labv"', quick), "utf-8")
    volumes, gaps = move_biomass_through_mishaps(bench, target=1.52, hours=0.5)
    assert (min(volumes), max(volumes)) == approx((1, 1), abs=0.05)
    assert gaps[len(gaps) * 9 // 10] == approx(0.2, abs=0.01)
    assert sum(gaps[:-1]) == approx(0.2 * len(gaps), rel=0.2)  # but for the restart's
