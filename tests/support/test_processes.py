"""A forked fermentd stands in for a new interpreter in most tests, so the two must not differ."""

import os
import signal

import pytest

from tests.support.processes import FERMENTD, finished, started


def test_a_fork_has_the_folder_variables_output_and_status_of_a_plain_start(tmp_path, monkeypatch):
    assert finished("--version", cwd=tmp_path).returncode == 0  # the fork server is there before the variable is
    monkeypatch.setenv("FERMENTD_DATABASE", "named-by-the-variable.db")
    (tmp_path / "named-by-the-variable.db").write_text("no database " * 100)
    forked, plain = (finished("export", cwd=tmp_path, program=program) for program in (None, FERMENTD))
    assert (forked.returncode, forked.stdout, forked.stderr) == (plain.returncode, plain.stdout, plain.stderr)
    assert forked.returncode > 0
    assert "named-by-the-variable.db" in forked.stderr and "not a database" in forked.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_killed_fork_reports_its_signal(tmp_path):
    with started("run", "yeast-2l", "--port", 0, cwd=tmp_path) as service:
        assert service.popen.poll() is None
        assert service.stop(signal.SIGKILL) == -signal.SIGKILL
