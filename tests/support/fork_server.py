"""Starts `python -m controller_service` as a fork of an interpreter that has already done the slow imports. Linux only.

The fork is a process like any other, with its own folder, variables, signals, interpreter exit and exit status.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_PRELOADED = (
    "controller_service.cli.app",
    "controller_service.service.serving",
    "drivers.modbus.driver",
    "drivers.opcua.driver",
    "simulator.rig.opcua.server",
    "simulator.rig.serve",
)
_READ_AS_PYTHON_LOADS = ("LANG", "LC_", "LD_", "OMP_", "OPENBLAS_", "PYTHON", "TZ")
_LONGEST_REQUEST = 2**17  # bytes


class Forked:
    """What tests use of `subprocess.Popen`. Its stdin is empty."""

    def __init__(self, arguments, cwd, variables, stdout, stderr):
        self.args, self.returncode = arguments, None
        early = frozenset(each for each in variables.items() if each[0].startswith(_READ_AS_PYTHON_LOADS))
        request = json.dumps([arguments, str(Path(cwd).resolve(strict=True)), variables]).encode()
        self._news, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            socket.send_fds(_server(early), [request], [theirs.fileno(), stdout.fileno(), stderr.fileno()])
        self.pid = self._next_number()

    def poll(self):
        return self._status_within(0)

    def wait(self, timeout=None):
        if self._status_within(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, how):
        if self.poll() is None:
            os.kill(self.pid, how)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _status_within(self, seconds):
        if self.returncode is None and select.select([self._news], [], [], seconds)[0]:
            self.returncode = self._next_number()
            self._news.close()
        return self.returncode

    def _next_number(self):
        news = self._news.recv(32)
        assert news, "the fork server has ended; its error is on stderr"
        return int(news)


@cache
def _server(variables):
    """One for each set of the variables that a fork is too late to change. It ends when its stdin is closed."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command, variables = [sys.executable, "-m", __name__], {"OPENBLAS_NUM_THREADS": "1", **dict(variables)}
        root = Path(__file__).parents[2]
        server = subprocess.Popen(command, cwd=root, env=variables, stdin=theirs, stdout=subprocess.DEVNULL)
    atexit.register(server.wait)
    atexit.register(ours.close)
    return ours


def _preload():
    gc.set_threshold(50_000)  # as in conftest.py
    for name in _PRELOADED:
        importlib.import_module(name)
    importlib.import_module("controller_service.settings.loading").load_config("yeast-2l").plan()  # reads the units
    gc.freeze()


@cache
def _prepare_for_rigs():
    from tests.support.opcua_nodes import pickled_standard_nodes, share_standard_nodes

    share_standard_nodes()
    pickled_standard_nodes()
    gc.collect()
    gc.freeze()


def _serve():
    """Return only in a fork, with its request."""
    with socket.socket(fileno=os.dup(0)) as requests:
        while True:
            request, files, _, _ = socket.recv_fds(requests, _LONGEST_REQUEST, 3)
            with suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass
            if not request:
                sys.exit()
            arguments, cwd, variables = json.loads(request)
            if arguments[:1] == ["rig"]:
                _prepare_for_rigs()
            if os.fork() == 0:
                return (arguments, cwd, variables), *files
            for each in files:
                os.close(each)


def _fork_and_report(news):
    """Return only in the fork. Its parent sends its id and then its exit status, and kills it if the test is gone."""
    with socket.socket(fileno=news) as test:
        if (pid := os.fork()) == 0:
            return
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            test.send(b"%d" % pid)
            while not (end := os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT | os.WNOHANG)):
                if select.select([test], [], [], 0.02)[0]:
                    os.kill(pid, signal.SIGKILL)
            test.send(b"%d" % (end.si_status if end.si_code == os.CLD_EXITED else -end.si_status))
            test.recv(1)  # until the test knows, the id must not pass to another process
        finally:
            os.waitpid(pid, 0)
            os._exit(0)


def _become_fermentd(arguments, cwd, variables, stdout, stderr):
    for number, file in enumerate((os.open(os.devnull, os.O_RDONLY), stdout, stderr)):
        os.dup2(file, number)
        os.close(file)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    sys.path[0] = cwd
    sys.argv[1:] = arguments
    runpy.run_module("controller_service", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _preload()
    request, news, *outputs = _serve()
    _fork_and_report(news)
    _become_fermentd(*request, *outputs)
