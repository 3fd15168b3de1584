"""Follows a page as its reader would: in an empty folder, with fermentd on the path."""

import io
import multiprocessing
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, redirect_stdout
from functools import cached_property
from pathlib import Path

from tests.manual.addresses import Addresses
from tests.manual.pages import blocks_of, check_shown, edited
from tests.support.common import ROOT, outside_data, outside_program
from tests.support.processes import environment, started

_PATIENCE = 300  # s
_EXAMPLES = {path.stem: path.read_text(encoding="utf-8") for path in (ROOT / "config").glob("*.toml")}
_SERVER = re.compile(r"fermentd (demo|run|rig)\b")
_NOTEBOOK = {"__name__": "__main__"}


def follow(text, folder):
    """Raise AssertionError at the first step that does not go as the page says."""
    with Reader(folder) as reader:
        for block in blocks_of(text):
            try:
                reader.follow(block)
            except Exception as error:
                raise AssertionError(f"line {block.line}: {error}") from error


class Reader(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._home = folder / "work", folder / "home"
        self._addresses, self._servers, self._printed = Addresses(self._folder), [], ""
        for each in (self._folder, self._home):
            each.mkdir()
        (self._home / ".curlrc").write_text('fail-with-body\nsilent\nshow-error\nnoproxy = "*"\n')
        self._variables = {name: value for name, value in environment().items() if name != "FERMENTD_DATABASE"}
        self._variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._variables |= {"CURL_HOME": str(self._home), "CHECKOUT": str(ROOT)}
        for name, text in _EXAMPLES.items():
            if "127.0.0.1" in text:  # a file hides the example of its name, whose ports may be taken
                self._write(name, text)

    def follow(self, block):
        notes = block.notes
        if "output" in notes:
            check_shown(block.code, self._addresses.as_written(self._printed))
        elif name := notes.get("saved as"):
            self._write(name, block.code)
        elif name := notes.get("appended to"):
            self._write(name, f"{self._read(name)}\n{block.code}")
        elif name := notes.get("edit"):
            self._write(name, edited(self._read(name), self._addresses.localised(block.code)))
        elif block.language == "Ctrl-C":
            self._interrupt()
        elif block.language in ("sh", "given"):
            self._printed = "".join(self._type(each, notes) for each in block.commands if block.runs(each))
        elif block.language == "python" and block.runs():
            cell = (self._addresses.localised(block.code), self._folder, self._variables)
            self._printed = self._notebook.apply_async(_run_cell, cell).get(_PATIENCE)
        elif block.language == "inline" and _needs_nothing(block.code):
            self._type(block.code, {})

    def _type(self, command, notes):
        if _SERVER.match(command):
            return self._serve(command)
        if "$DATA" in command:
            self._variables["DATA"] = str(outside_data("."))
        if (program := command.split()[0]) in ("curl", "mbpoll", "openssl"):
            outside_program(program)
        printed = self._run(
            command, notes.get("typed", "").replace(" | ", "\n") + "\n", int(notes.get("exit status", 0))
        )
        for path in self._folder.glob("*.toml") if "fermentd init" in command else ():
            self._write(path.name, self._read(path.name))
        return printed

    def _run(self, command, typed, status):
        """Each command has a shell of its own, which is given the variables that the last one left."""
        left = self._home / "variables"
        script = f"set -aeo pipefail\n{self._addresses.localised(command)}\nenv -0 > {shlex.quote(str(left))}"
        done = subprocess.run(
            [outside_program("bash"), "-c", script],
            cwd=self._folder,
            env=self._variables,
            input=typed,
            timeout=_PATIENCE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        assert done.returncode == status, f"`{command}` ended with status {done.returncode}:\n{done.stdout}"
        if status == 0:
            self._variables = dict(each.split("=", 1) for each in left.read_text().split("\0") if each)
        return done.stdout

    def _serve(self, command):
        if not command.startswith("fermentd rig") and "--port" not in command:
            command += " --port 8000"
        program, *arguments = shlex.split(self._addresses.localised(command))
        program = [Path(sys.executable).with_name(program)]
        self._servers.append(self.enter_context(started(*arguments, cwd=self._folder, program=program)))
        return self._servers[-1].stdout

    def _interrupt(self):
        server = self._servers.pop()
        assert server.stop(signal.SIGINT) == 0, server.stderr
        self._printed = server.stdout + server.stderr

    @cached_property
    def _notebook(self):
        return self.enter_context(multiprocessing.get_context("spawn").Pool(1))

    def _read(self, name):
        return (self._folder / name).read_text(encoding="utf-8")

    def _write(self, name, text):
        (self._folder / name).write_text(self._addresses.localised(text), encoding="utf-8")


def _needs_nothing(code):
    """Whether a command within a sentence is whole, and works on an example alone."""
    found = re.match(r"fermentd (?:simulate|analyze|study) (\S+)", code)
    return bool(found) and found[1] in _EXAMPLES and not re.search(r"…|\b[A-Z]{3,}\b", code)


def _run_cell(code, folder, variables):
    os.chdir(folder)
    os.environ.update(variables)
    with redirect_stdout(io.StringIO()) as printed:
        exec(code, _NOTEBOOK)
    return printed.getvalue()
