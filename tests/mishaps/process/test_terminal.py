"""The terminal, the signals and the other programs of a PC neither hold up Stop nor leave a pump on."""

import io
import logging
import os
import re
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest

from tests.support.fork_server import Forked
from tests.support.lab import REACTOR, client
from tests.support.lab import lab as lab
from tests.support.processes import FERMENTD, PATIENCE, environment, started, wait_until
from tests.support.servers.pumps import FEED, HARVEST

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="tests/wine tries these on Windows")


@contextmanager
def forked(lab, *arguments, stdout, stderr):
    process = Forked(list(map(str, arguments)), lab.folder, environment(), stdout, stderr)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def pipe():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb", 0) as reader, os.fdopen(writing, "wb", 0) as writer:
        yield reader, writer


def address_in(reader):
    text = ""
    while not (found := re.search(r"(http://\S+) ", text)):
        assert select.select([reader], [], [], PATIENCE)[0], text
        text += reader.read(4096).decode()
    return found[1]


def fill(writer):
    """Through a descriptor of its own, so that the service's stays blocking."""
    descriptor = os.open(f"/proc/self/fd/{writer.fileno()}", os.O_WRONLY | os.O_NONBLOCK)
    with suppress(BlockingIOError):
        while True:
            os.write(descriptor, b".")
    os.close(descriptor)


@pytest.mark.parametrize("trouble", ["ctrl-s", "full pipe", "closed pipe"])
def test_stop_and_the_exit_work_while_nothing_can_be_written(lab, trouble):
    import termios

    ends = os.openpty() if trouble == "ctrl-s" else os.pipe()
    with (
        os.fdopen(ends[0], "rb", 0) as reader,
        os.fdopen(ends[1], "wb", 0) as writer,
        forked(lab, "run", lab.config, "--port", 0, "--start", stdout=writer, stderr=writer) as service,
    ):
        url = address_in(reader)
        lab.wait_for_both_pumps()
        if trouble == "ctrl-s":
            termios.tcflow(writer, termios.TCOOFF)
        elif trouble == "full pipe":
            fill(writer)
        else:
            reader.close()
        with client(url) as api:
            api.post(f"{REACTOR}/stop").raise_for_status()
            wait_until(lambda: not lab.pumps.running())
            api.put(f"{REACTOR}/mode", json={"mode": "automatic"}).raise_for_status()
        lab.wait_for_both_pumps()
        service.terminate()
        assert (service.wait(PATIENCE), lab.pumps.running()) == (0, set())


def test_safe_stops_the_pumps_and_ends_though_its_pipe_is_full(lab):
    lab.pumps.switch_on(FEED, HARVEST)
    with pipe() as (_, writer):
        fill(writer)
        with forked(lab, "safe", lab.config, stdout=writer, stderr=writer) as safe:
            assert (safe.wait(PATIENCE), lab.pumps.running()) == (0, set())


def test_a_log_that_is_not_read_keeps_its_last_lines_and_counts_the_rest(monkeypatch, caplog):
    from controller_service.service.logs.queued_output import queued_output

    class Held(io.StringIO):
        released = threading.Event()

        def write(self, text):
            self.released.wait()
            return super().write(text)

    monkeypatch.setattr("sys.stderr", terminal := Held())
    with caplog.at_level(logging.WARNING), queued_output():
        for number in range(5000):
            sys.stderr.write(f"{number:999}\n")
        terminal.released.set()
        wait_until(lambda: terminal.getvalue().endswith("4999\n") and caplog.messages)
    dropped = sum(int(re.match(r"(\d+) lines were dropped", each)[1]) for each in caplog.messages)
    assert dropped == 5000 - terminal.getvalue().count("\n") >= 3000


@pytest.mark.parametrize("name", ["SIGTSTP", "SIGQUIT", "SIGUSR1"])
def test_a_signal_that_would_suspend_or_end_the_service_stops_the_pumps_first(lab, name):
    with lab.service("--start") as (service, _):
        lab.wait_for_both_pumps()
        assert (service.stop(getattr(signal, name)), lab.pumps.running()) == (0, set())


def test_a_second_service_with_another_temporary_folder_is_kept_from_the_pumps(lab, tmp_path, monkeypatch):
    other = tmp_path / "other"
    other.mkdir()
    (other / "own.toml").write_text(lab.pumps.config(("127.0.0.1", "localhost")), encoding="utf-8")
    with lab.service("--start"):
        lab.wait_for_both_pumps()
        monkeypatch.setenv("TMPDIR", str(other))
        with pytest.raises(AssertionError, match=r"status 1:(?s:.*)already running feed_flow"):  # noqa: SIM117
            with started("run", "own.toml", "--port", 0, cwd=other):
                pass
        assert lab.pumps.running() == {FEED, HARVEST}


def test_the_log_names_the_database_and_state_folder_at_a_time_with_its_offset(lab):
    with lab.service() as (service, _):
        log = wait_until(lambda: service.stderr)
    first = log.splitlines()[0]
    assert re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[+-]\d\d:\d\d ", first)
    assert f"{lab.folder}/fermentd.db," in first
    assert first.endswith(f"{lab.folder}/fermentd.db-state")


def test_redirected_output_is_utf8_whatever_the_code_page(lab):
    with lab.service("--start") as (_, api):
        run = api.get(REACTOR).json()["run"]["name"]
        api.post(f"/api/v1/runs/{run}/notes", json={"text": "μ is 0.3"}).raise_for_status()
    variables = environment() | {"PYTHONIOENCODING": "cp1252"}
    export = subprocess.run([*FERMENTD, "export", "--events"], cwd=lab.folder, env=variables, capture_output=True)
    assert "μ is 0.3".encode() in export.stdout, export.stderr


async def test_a_connection_that_is_reset_while_being_accepted_does_not_end_the_listening():
    from controller_service.web.server import accept_despite_failures

    failures = [ConnectionResetError(), OSError(64, "The specified network name is no longer available")]

    async def accept():
        if failures:
            raise failures.pop()
        return "a connection"

    with socket.socket() as listener:
        assert await accept_despite_failures(accept, listener) == "a connection"
    failures.append(OSError())
    with pytest.raises(OSError):
        await accept_despite_failures(accept, listener)
