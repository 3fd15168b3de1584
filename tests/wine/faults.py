"""Tries the faults of Windows under Wine, against pumps on the Linux side. It is evidence, not proof.

tests/wine/set_up.sh FOLDER
python -m tests.wine.faults FOLDER [--source TREE] [CHECK...]
"""

import argparse
import os
import re
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from tests.support.common import ROOT, free_port
from tests.support.lab import REACTOR, Lab, client
from tests.support.processes import wait_until
from tests.support.servers.pumps import serving_pumps

PATIENCE = 300  # s; Python starts slowly under Wine
INSIDE = Path(__file__).with_name("inside.py")
_STREAMS = ("stdin", "stdout", "stderr")


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


class Wine:
    def __init__(self, folder, source, lab):
        self.lab, self.python = lab, ["wine", str(folder / "winpy" / "python.exe")]
        self.variables = {name: each for name, each in os.environ.items() if not name.startswith("PYTHON")} | {
            "WINEPREFIX": str(folder / "wp"),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": "mscoree=;mshtml=;winedbg.exe=d;ucrtbase=n,b",
            "WINEPATH": f"{windows_path(folder / 'winpy')};{windows_path(folder / 'winpy/Library/bin')}",
            "PYTHONPATH": windows_path(source),
            "LANG": "C.UTF-8",
        }

    @contextmanager
    def started(self, *arguments):
        """All its streams are pipes, since Python cannot use a file that Wine hands it."""
        command, pipes = [*self.python, *map(str, arguments)], dict.fromkeys(_STREAMS, subprocess.PIPE)
        with subprocess.Popen(command, cwd=self.lab.folder, env=self.variables, **pipes) as process:
            try:
                yield process
            finally:
                process.kill()

    def fermentd(self, *arguments):
        with self.started("-m", "controller_service", *arguments) as process:
            stdout, stderr = process.communicate(timeout=PATIENCE)
            return process.returncode, stdout, stderr.decode(errors="replace")

    @contextmanager
    def service(self, *, program=("-m", "controller_service")):
        """Yield it, with both pumps running, and a client."""
        with self.started(*program, "run", "tank.toml", "--port", 0, "--start") as process:
            url = read_until(process.stdout, r"(http://\S+) ")[1]
            self.lab.wait_for_both_pumps()
            with client(url) as api:
                api.timeout = 20
                yield process, api

    def assert_stops(self, api):
        api.post(f"{REACTOR}/stop").raise_for_status()
        wait_until(lambda: not self.lab.pumps.running())


def read_until(stream, pattern):
    text = ""
    while not (found := re.search(pattern, text)):
        more = select.select([stream], [], [], PATIENCE)[0] and os.read(stream.fileno(), 4096)
        assert more, text
        text += more.decode(errors="replace")
    return found


def tell(process, word):
    process.stdin.write(f"{word}\n".encode())
    process.stdin.flush()


def unread_log(wine):
    with wine.service(program=[INSIDE]) as (process, api):
        tell(process, "flood")
        read_until(process.stdout, "flooding")
        wine.assert_stops(api)
        tell(process, "interrupt")
        assert process.wait(60) == 0


def closed_window(wine):
    """Only a process with a console gets its events, and Wine makes one of a terminal."""
    port, (ours, theirs) = free_port(), os.openpty()
    command = [*wine.python, INSIDE, "run", "tank.toml", "--port", str(port), "--start"]
    streams = dict.fromkeys(_STREAMS, theirs)
    with subprocess.Popen(command, cwd=wine.lab.folder, env=wine.variables, **streams) as process:
        try:
            with os.fdopen(ours, "r+b", 0) as terminal:
                read_until(terminal, "Ctrl-C")
                wine.lab.wait_for_both_pumps()
                terminal.write(b"close\r")
                threading.Thread(target=lambda: _drain(terminal), daemon=True).start()
                return _time_to_safe(wine, process)
        finally:
            process.kill()
            os.close(theirs)


def _drain(terminal):
    with suppress(OSError, ValueError):
        while terminal.read(4096):
            pass


def log_off(wine):
    with wine.service(program=[INSIDE]) as (process, _):
        tell(process, "log-off")
        return _time_to_safe(wine, process)


def _time_to_safe(wine, process):
    began = time.monotonic()
    wait_until(lambda: not wine.lab.pumps.running() or process.poll() is not None)
    seconds = time.monotonic() - began
    process.wait(60)
    assert not wine.lab.pumps.running(), "it ended with the pumps on"
    return f"safe after {seconds:.2f} s"


def reset_while_accepted(wine):
    with wine.service(program=[INSIDE]) as (process, api):
        tell(process, "fail-accept")
        read_until(process.stdout, "failing")
        for _ in range(5):  # three of these meet the failures
            with suppress(httpx.TransportError), client(api.base_url) as other:
                other.get("/healthz")
        for _ in range(50):
            with socket.create_connection((api.base_url.host, api.base_url.port), 20) as link:
                link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        wine.assert_stops(api)


def other_temporary_folder(wine):
    (other := wine.lab.folder / "other").mkdir()
    program = f"import tempfile; tempfile.tempdir = {windows_path(other)!r}; from controller_service.cli.app import *"
    arguments = ("run", "tank.toml", "--port", 0, "--database", "other/runs.db")
    with wine.service(), wine.started("-c", f"{program}; main()", *arguments) as second:
        assert not second.stdout.readline(), "both services run"
        stderr = second.stderr.read()
        assert b"already running" in stderr, stderr


def scanned_checkpoint(wine):
    hold = "import sys; file = open(sys.argv[1]); print('open', flush=True); input()"
    with wine.service() as (process, api), wine.started("-c", hold, "fermentd.db-state/yeast-2l-rig.json") as scanner:
        read_until(scanner.stdout, "open")
        wine.assert_stops(api)
        process.kill()
    with wine.started("-m", "controller_service", "run", "tank.toml", "--port", 0, "--start") as process:  # noqa: SIM117
        with client(read_until(process.stdout, r"(http://\S+) ")[1]) as api:
            assert api.get(REACTOR).json()["mode"] == "safe", "the Stop was lost"


def greek_letter(wine):
    with wine.service(program=[INSIDE]) as (process, api):
        run = api.get(REACTOR).json()["run"]["name"]
        api.post(f"/api/v1/runs/{run}/notes", json={"text": "μ is 0.3"}).raise_for_status()
        tell(process, "interrupt")
        process.wait(60)
    _, stdout, stderr = wine.fermentd("export", "--events")
    assert "μ is 0.3".encode() in stdout, stderr


def port_in_use(wine):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, stderr = wine.fermentd("run", "tank.toml", "--port", taken.getsockname()[1])
    assert (status, "in use" in stderr) == (1, True), stderr


def broken_config(wine):
    with wine.service() as (process, _):
        process.kill()
    wine.lab.config.write_text("name = = 'a typo'")
    status, _, stderr = wine.fermentd("safe", "tank.toml")
    assert (status, wine.lab.pumps.running()) == (0, set()), stderr


CHECKS = {
    each.__name__: each
    for each in (
        unread_log,
        closed_window,
        log_off,
        reset_while_accepted,
        other_temporary_folder,
        scanned_checkpoint,
        greek_letter,
        port_in_use,
        broken_config,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="what set_up.sh has filled")
    parser.add_argument("--source", type=Path, default=ROOT, help="the tree to try")
    parser.add_argument("checks", nargs="*", help=", ".join(CHECKS))
    options, failed = parser.parse_intermixed_args(), False
    for name in options.checks or CHECKS:
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder, serving_pumps() as pumps:
            wine = Wine(options.folder.resolve(), options.source.resolve(), Lab(Path(folder, "lab"), pumps))
            wine.variables["FERMENTD_LAST_USE"] = windows_path(Path(folder, "last-use"))
            try:
                print(f"{name}: passed", CHECKS[name](wine) or "", flush=True)
            except Exception as error:
                print(f"{name}: FAILED: {error!r}", flush=True)
                failed = True
    sys.exit(failed)


if __name__ == "__main__":
    main()
