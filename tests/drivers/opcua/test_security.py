import hashlib
import os
import sqlite3
import struct
from contextlib import closing

import httpx
import pytest
from asyncua.server.internal_server import InternalServer

from drivers.common.paths import paths_from
from drivers.contract import Channel, Context, DriverError
from drivers.opcua import OpcUaSettings
from drivers.opcua.session.certificates import load_identity
from tests.drivers.opcua.bench import Cable
from tests.drivers.opcua.secure_plc import OD, PASSWORD, secure_plc
from tests.support.common import ROOT, WallClock, free_port
from tests.support.processes import started, wait_until


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with secure_plc(tmp_path_factory.mktemp("plc")) as plc:
        yield plc


@pytest.fixture
def read(server, tmp_path, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    server.logins.clear()

    async def read_once(**changes):
        keys = {"url": server.url, "timeout": "20 s", "server_certificate": server.certificate}
        with paths_from(tmp_path):
            settings = OpcUaSettings(**keys | changes, username="operator", password={"env": "PLC_PASSWORD"})
        driver = settings.create([Channel("od", OD, "")], Context(WallClock))
        try:
            return (await driver.read())["od"].value
        finally:
            await driver.close()

    return read_once


class TappedCable(Cable):
    traffic = b""

    async def _copy(self, reader, writer, change):
        def record(data):
            self.traffic += data
            return data

        await super()._copy(reader, writer, record)


@pytest.mark.parametrize("encrypted", [True, False])
async def test_only_a_pinned_certificate_hides_the_login_and_the_values(server, read, encrypted):
    cable = TappedCable(server.port)
    await cable.plug()
    keys = {} if encrypted else {"server_certificate": None, "allow_unencrypted_password": True}
    assert await read(url=f"opc.tcp://127.0.0.1:{cable.port}", **keys) == 3.26
    await cable.unplug()
    assert [part in cable.traffic for part in (b"operator", struct.pack("<d", 3.26))] == [not encrypted] * 2


class DistrustfulCable(Cable):
    def _request(self, client, data):
        if b"#Basic256Sha256" in data:
            client.close()
            return b""
        return data


async def test_a_server_that_hangs_up_on_our_certificate_names_the_file_to_trust(server, read):
    cable = DistrustfulCable(server.port)
    await cable.plug()
    with pytest.raises(DriverError, match=r"does not trust this client \(it hung up\); give .*opcua-client.der"):
        await read(url=f"opc.tcp://127.0.0.1:{cable.port}")
    await cable.unplug()


async def test_a_server_with_another_certificate_is_refused_before_the_login(server, read, tmp_path):
    load_identity(tmp_path / "other.der")
    shown = hashlib.sha256(server.certificate.read_bytes()).digest().hex(":").upper()
    with pytest.raises(DriverError, match=rf"another certificate \(SHA-256 {shown}\) than .*other.der"):
        await read(server_certificate="other.der")
    assert server.logins == []


async def test_the_pin_holds_even_if_the_server_advertises_the_pinned_certificate(server, read, tmp_path, monkeypatch):
    async def advertised(url, timeout):
        return other.certificate

    other = load_identity(tmp_path / "other.der")
    monkeypatch.setattr("drivers.opcua.session.security.fetch_certificate", advertised)
    with pytest.raises(DriverError):
        await read(server_certificate="other.der", timeout="2 s")
    assert server.logins == []


async def test_a_server_without_encryption_is_never_used_in_place_of_one_with(server, read, monkeypatch):
    async def unencrypted(self, *_, **__):
        return self.endpoints[:1]

    monkeypatch.setattr(InternalServer, "get_endpoints", unencrypted)
    with pytest.raises(DriverError, match="does not offer Basic256Sha256"):
        await read()
    assert server.logins == []


async def test_a_wrong_or_missing_password_is_explained_and_not_echoed(read, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "mistyped")
    with pytest.raises(DriverError, match="refused the login of 'operator'") as caught:
        await read()
    assert "mistyped" not in str(caught.value)
    monkeypatch.delenv("PLC_PASSWORD")
    with pytest.raises(DriverError, match="PLC_PASSWORD is not set"):
        await read()


@pytest.mark.skipif(os.name != "posix", reason="stops its process with a POSIX signal")
def test_neither_a_refused_nor_an_accepted_password_reaches_log_api_or_historian(server, tmp_path):
    text = (ROOT / "config" / "yeast-2l-rig.toml").read_text(encoding="utf-8")
    login = 'username = "operator"\npassword = { file = "password.txt" }'
    for old, new in {
        '"opc.tcp://127.0.0.1:4840"': f"'{server.url}'\nserver_certificate = '{server.certificate}'\n{login}",
        "nsu=urn:fermentd:rig;s=OpticalDensity": OD,
        ":5020": f":{free_port()}",
    }.items():
        assert old in text
        text = text.replace(old, new)
    (folder := tmp_path / "bench").mkdir()
    (folder / "plc.toml").write_text(text, encoding="utf-8")
    (folder / "password.txt").write_text("wrong-nter2\n")
    seen = []
    with (
        started("run", folder / "plc.toml", "--port", 0, "--start", cwd=tmp_path) as service,
        httpx.Client(base_url=f"{service.url.rstrip('/')}/api/v1", trust_env=False, timeout=30) as api,
    ):

        def status():
            seen.append((reply := api.get("/reactors/yeast-2l-rig")).text)
            return reply

        wait_until(lambda: "refused the login" in status().text, lambda: seen[-1])
        (folder / "password.txt").write_text(PASSWORD, encoding="utf-8")
        wait_until(lambda: status().json()["signals"]["biomass"]["quality"] == "good", lambda: seen[-1])
        seen.append(api.get("/runs").raise_for_status().text)
        service.stop()
        seen += [service.stdout, service.stderr]
    with closing(sqlite3.connect(tmp_path / "fermentd.db")) as database:
        stored = "\n".join(database.iterdump())
    assert login in stored
    assert "nter2" not in " ".join([stored, *seen])
    assert (folder / "opcua-client.key").exists()
