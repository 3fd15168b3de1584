"""Runs fermentd as a user does, as a process of its own.

It is forked, which saves the seconds of its imports. A test of the start itself, or of its memory or inherited limits,
passes `program=FERMENTD` and gets a new interpreter.
"""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.fork_server import Forked

FERMENTD = (sys.executable, "-m", "controller_service")
PATIENCE = 60  # s; only a failing test waits this long

_READY = r"\(Ctrl-C stops.*\n"


def wait_until(condition, describe=lambda: "the condition never held"):
    """Poll another process until `condition()` is true, and return what it gave."""
    deadline = time.monotonic() + PATIENCE
    while True:
        began = time.thread_time()
        if result := condition():
            return result
        assert time.monotonic() < deadline, describe()
        time.sleep(0.05 + min(5 * (time.thread_time() - began), 0.3))  # a dear look is taken less often


class Process:
    """Its output goes to files, so that a full pipe can never hold it up."""

    def __init__(self, command, cwd, logs, forked=False):
        self._logs = logs
        with (logs / "stdout").open("wb") as stdout, (logs / "stderr").open("wb") as stderr:
            if forked and sys.platform == "linux":
                self.popen = Forked(command[len(FERMENTD) :], cwd, environment(), stdout, stderr)
            else:
                self.popen = subprocess.Popen(
                    command, cwd=cwd, env=environment(), stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
                )

    @property
    def stdout(self):
        return (self._logs / "stdout").read_text(errors="replace")

    @property
    def stderr(self):
        return (self._logs / "stderr").read_text(errors="replace")

    @property
    def url(self):
        """The address that `run` or `demo` printed."""
        return re.search(r"http://\S+", self.stdout)[0]

    def wait_until_ready(self):
        wait_until(lambda: self.popen.poll() is not None or re.search(_READY, self.stdout), lambda: self.stderr)
        assert self.popen.poll() is None, f"it ended with status {self.popen.returncode}:\n{self.stderr}"

    def stop(self, how=signal.SIGTERM):
        """Send the signal, and return the exit status."""
        self.popen.send_signal(how)
        return self.popen.wait(PATIENCE)


@contextmanager
def _launched(arguments, cwd, program):
    with TemporaryDirectory() as logs:
        process = Process([*(program or FERMENTD), *map(str, arguments)], cwd, Path(logs), forked=not program)
        try:
            yield process
        finally:
            process.popen.kill()
            process.popen.wait()


@contextmanager
def started(*arguments, cwd, program=None):
    """Yield `run`, `demo` or `rig` once it has said that it is ready. It never outlives the block."""
    with _launched(arguments, cwd, program) as process:
        try:
            process.wait_until_ready()
            yield process
        finally:
            process.stop()


def finished(*arguments, cwd, program=None):
    """Run a command to its end, and return the CompletedProcess."""
    with _launched(arguments, cwd, program) as process:
        status = process.popen.wait(PATIENCE)
        return subprocess.CompletedProcess(process.popen.args, status, process.stdout, process.stderr)


def environment():
    """Leave out what a developer's shell may add, which would hide a missing file or an unflushed line."""
    hiding = {"PYTHONPATH", "PYTHONUNBUFFERED", "FERMENTD_TRACEBACK"}
    return {name: value for name, value in os.environ.items() if name not in hiding}
