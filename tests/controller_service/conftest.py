import logging
from typing import NamedTuple

import pytest

from controller_service.cli.app import main


class Result(NamedTuple):
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def fermentd(tmp_path, monkeypatch, capsys, caplog):
    """Runs a command in an empty folder. An error that would print a traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FERMENTD_TRACEBACK", raising=False)
    caplog.set_level(logging.NOTSET, "controller_service")  # so that pytest undoes the level that `run` sets

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return Result(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def refused(fermentd):
    """Runs a command that must end as bad input, and gives its message."""

    def run(*arguments):
        result = fermentd(*arguments)
        assert (result.status, result.stdout) == (2, ""), result.stderr
        return result.stderr

    return run
