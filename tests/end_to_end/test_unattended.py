import configparser
import os
import shlex
import signal
import socket

import pytest

from tests.end_to_end.bench import FEED, HARVEST, Bench
from tests.support.common import ROOT
from tests.support.crashes import kill_repeatedly
from tests.support.processes import PATIENCE, finished, started, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def test_kills_at_random_moments_lose_no_command_and_the_transition_resumes(tmp_path):
    assert max(kill_repeatedly(tmp_path, kills=4)) < 2


def test_the_units_commands_feed_the_watchdog_keep_a_second_service_out_and_stop_the_pumps(tmp_path, monkeypatch):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "deploy" / "fermentd.service")
    bench, elsewhere = Bench(tmp_path), tmp_path / "elsewhere"
    start, after = (
        [str(bench.config) if word == "$CONFIGS" else word for word in shlex.split(unit["Service"][key])[1:]]
        for key in ("ExecStart", "ExecStopPost")
    )
    assert (unit["Service"]["Type"], int(unit["Service"]["WatchdogSec"]) > 0) == ("notify", True)
    elsewhere.mkdir()
    with started("rig", bench.config, cwd=tmp_path), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "n"))
        systemd.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        with started(*start, "--port", 0, "--start", cwd=tmp_path) as service:
            assert [systemd.recv(64) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            second = finished(*start, "--port", 0, cwd=elsewhere)
            assert (second.returncode, "already running" in second.stderr) == (1, True)
            wait_until(lambda: bench.pump(FEED)[0])
            service.stop(signal.SIGKILL)
        assert bench.pump(FEED)[0]
        assert finished(*after, cwd=tmp_path).returncode == 0
        assert not (bench.pump(FEED)[0] or bench.pump(HARVEST)[0])
