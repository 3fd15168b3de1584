"""Helpers for tests of every package."""

import asyncio
import os
import shutil
import socket
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def missing(reason):
    """Skip on a user's machine; fail in CI, which must provide everything."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def outside_program(*names):
    for name in names:
        if path := shutil.which(name):
            return path
    return missing(f"needs {names[0]} on the PATH")


def outside_data(name):
    """Return a path in the folder of third-party files, whose licences keep them out of this repository."""
    path = Path(os.environ.get("FERMENTD_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    return path if path.exists() else missing(f"needs the third-party file {name}; set FERMENTD_TEST_DATA")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class WallClock:
    """The clock of the driver contract, for tests that use real sockets."""

    now = staticmethod(time.monotonic)
    utc = staticmethod(time.time)
    sleep = staticmethod(asyncio.sleep)
