"""The client's certificate, for a config in a folder that cannot be written."""

import errno
import os
from pathlib import Path

import pytest

from drivers.common.paths import paths_from
from drivers.contract import Channel
from drivers.opcua import OpcUaSettings
from tests.drivers.opcua.secure_plc import OD, PASSWORD, secure_plc
from tests.mishaps.devices import drivers_of_one_service


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    with secure_plc(tmp_path_factory.mktemp("plc")) as plc:
        yield plc


@pytest.fixture
def bench(plc, tmp_path, monkeypatch):
    class Bench:
        config, state, is_read_only = tmp_path / "etc", tmp_path / "state", True

        async def read(self):
            login = {"username": "operator", "password": {"env": "PLC_PASSWORD"}}
            with paths_from(self.config):
                settings = OpcUaSettings(url=plc.url, timeout="20 s", server_certificate=plc.certificate, **login)
            async with drivers_of_one_service() as make:
                return (await make(settings, Channel("od", OD, "")).read())["od"].value

        def certificates(self):
            return {path: path.read_bytes() for path in tmp_path.rglob("*.der")}

    def guarded(path, flags, *args, os_open=os.open, **kwargs):
        """Permissions would not stop root."""
        if bench.is_read_only and flags & os.O_CREAT and Path(path).parent == bench.config:
            raise OSError(errno.EROFS, "Read-only file system")
        return os_open(path, flags, *args, **kwargs)

    bench = Bench()
    for folder in (bench.config, bench.state):
        folder.mkdir()
    for name in ("STATE_DIRECTORY", "XDG_STATE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(bench.state))
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    monkeypatch.setattr(os, "open", guarded)
    return bench


async def test_it_is_made_once_in_the_state_folder_and_also_used_by_whoever_can_write_the_config(bench):
    assert await bench.read() == 3.26
    [path] = made = bench.certificates()
    assert path.is_relative_to(bench.state)
    bench.is_read_only = False
    assert (await bench.read(), bench.certificates()) == (3.26, made)


async def test_one_that_lies_beside_the_config_is_still_used(bench):
    bench.is_read_only = False
    await bench.read()
    [path] = made = bench.certificates()
    assert path == bench.config / "opcua-client.der"
    bench.is_read_only = True
    assert (await bench.read(), bench.certificates()) == (3.26, made)
