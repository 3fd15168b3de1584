"""`make test-benchmarks`. Its name keeps it out of `make test`."""

import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.support.common import ROOT, missing
from tests.support.processes import environment
from tests.support.servers.postgres import Postgres

_PATIENCE = 300  # s


def printed_by(name, *arguments):
    command = [sys.executable, "-m", f"benchmarks.{name}", "--tiny", *arguments]
    done = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True, timeout=_PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks").glob("*.py")), ids=lambda path: path.stem)
def test_the_benchmark_runs_at_a_tiny_size(path):
    source = path.read_text(encoding="utf-8")
    if "do_mpc" in source and not find_spec("do_mpc"):
        missing("needs the extra `benchmark`")
    assert printed_by(path.stem) or "__main__" not in source  # a module that the others import prints nothing


def test_the_historian_benchmark_runs_on_postgresql():
    with Postgres() as server:
        assert f"PostgreSQL: {2 * 60 * 12:,} samples" in printed_by("historian", "--postgresql", server.url)
