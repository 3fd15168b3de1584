import hashlib
import socket
import tomllib
from pathlib import Path

import pytest
from asyncua import ua

from tests.drivers.opcua.secure_plc import PASSWORD, secure_plc
from tests.support.common import ROOT, free_port

LOGIN = ("--username", "operator", "--password-env", "PLC_PASSWORD")
PLAIN = (*LOGIN, "--allow-unencrypted-password")
EXAMPLE = (ROOT / "config" / "yeast-2l.toml").read_text(encoding="utf-8")


async def populate(server):
    other = await server.register_namespace("http://example.org/a;b/")
    vessel = await server.nodes.objects.add_object(other, "Vessel")
    for identifier, name, value, unit in [
        ('"DB1".T\\x', "Temperature", 30.5, "°C"),
        (b"\x01", "Air L/min\n[x]", 2, "l/min"),
        ("ends in a space ", "Stirrer", 400.0, "r/min"),
        (7001, "Turbidity", 12.0, "FNU"),
        (7002, "turbidity", 13.0, None),
        (7003, "Batch", "B-17\x1b[2J", None),
    ]:
        node = await vessel.add_variable(ua.NodeId(identifier, 2), ua.QualifiedName(name, 2), value)
        if unit:
            await node.add_property(0, "EngineeringUnits", ua.EUInformation(DisplayName=ua.LocalizedText(unit)))
    inner = await vessel.add_folder(2, "Loop")
    await inner.add_reference(vessel, ua.ObjectIds.Organizes)
    empty = await server.nodes.objects.add_folder(2, "Empty")
    for number in range(120):
        await empty.add_folder(2, f"Folder{number}")


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    with secure_plc(tmp_path_factory.mktemp("plc"), populate) as plc:
        yield plc


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)


def test_values_and_units_are_listed_once_on_a_cyclic_server(fermentd, plc):
    status, stdout, stderr = fermentd("browse", plc.url, *PLAIN, "--under", "Vessel")
    rows = [line.split()[1:] for line in stdout.split("\n\n")[0].splitlines()[1:]]
    assert (status, stderr, len(rows)) == (0, "", 6)
    assert ["Vessel/Temperature", "30.5", "°C"] in rows
    assert "'FNU', which is not a known unit" in stdout
    assert "\x1b" not in stdout


@pytest.mark.parametrize("form", [(), ("--paths",)])
def test_the_output_works_when_pasted_into_a_config_in_another_folder(fermentd, plc, form):
    assert fermentd("browse", plc.url, "--save-certificate", "plc.der").status == 0
    snippet = fermentd("browse", plc.url, "--server-certificate", "plc.der", *LOGIN, *form).stdout
    Path("bench").mkdir()
    Path("bench/a.toml").write_text(EXAMPLE + snippet, encoding="utf-8")
    status, stdout, stderr = fermentd("check", "bench/a.toml", "--connect")
    assert status == 0, stdout + stderr
    for expected in ("od = 3.26", "temperature = 30.5 °C", "stirrer = 400 rpm", "= 2 l/min", "= 12", "= 13"):
        assert expected in stdout
    assert (";path=" in tomllib.loads(snippet)["measurements"]["od"]["address"]) == bool(form)
    assert PASSWORD not in snippet


@pytest.mark.parametrize(("under", "listed"), [("Vessel", 1), ("Empty", 0)])
def test_the_limit_bounds_variables_and_folders_and_says_so(fermentd, plc, under, listed):
    status, stdout, stderr = fermentd("browse", plc.url, *PLAIN, "--under", under, "--limit", 1)
    assert (status, stdout.count("[measurements.")) == (0, listed)
    assert "raise --limit" in stderr


def test_an_unknown_branch_is_refused_with_the_choices(refused, plc):
    assert "'Vessel'" in refused("browse", plc.url, *PLAIN, "--under", "Vesel")


def test_the_certificate_is_saved_with_its_fingerprint_and_replaces_no_file(fermentd, refused, plc):
    stdout = fermentd("browse", plc.url, "--save-certificate", "plc.der").stdout
    assert Path("plc.der").read_bytes() == plc.certificate.read_bytes()
    assert hashlib.sha256(plc.certificate.read_bytes()).digest().hex(":").upper() in stdout
    Path("plc.der").write_text("notes")
    refused("browse", plc.url, "--save-certificate", "plc.der")
    assert Path("plc.der").read_text() == "notes"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (LOGIN, "unprotected"),
        (("--username", "operator"), "--password-env"),
        (("--server-certificate", "absent.der"), "absent.der cannot be read"),
        (("--username", "a", "--password-file", "absent.txt", "--allow-unencrypted-password"), "absent.txt"),
    ],
)
def test_bad_options_are_refused(refused, options, message):
    assert message in refused("browse", f"opc.tcp://127.0.0.1:{free_port()}", *options)


def test_a_password_in_the_url_or_the_config_is_refused_and_not_echoed(refused):
    url = f"opc.tcp://operator:hunter2@127.0.0.1:{free_port()}"
    assert "hunter2" not in refused("browse", url)
    for keys in (f'url = "{url}"', 'password = "hunter2"', "password = hunter2", 'pasword = "hunter2"'):
        Path("a.toml").write_text(f'{EXAMPLE}\n[devices.plc]\ndriver = "opcua"\n{keys}\n', encoding="utf-8")
        assert "hunter2" not in refused("check", "a.toml")


def test_check_and_simulate_need_neither_the_secret_nor_the_certificate(fermentd, plc, monkeypatch):
    snippet = fermentd("browse", plc.url, *PLAIN, "--under", "OD").stdout
    snippet = snippet.replace("allow_unencrypted_password = true", 'server_certificate = "absent.der"')
    Path("a.toml").write_text(EXAMPLE + snippet, encoding="utf-8")
    monkeypatch.delenv("PLC_PASSWORD")
    assert fermentd("check", "a.toml").status == 0
    simulated = fermentd("simulate", "a.toml", "--hours", 0.02)
    assert simulated.status == 0, simulated.stderr
    assert "PLC_PASSWORD is not set" in fermentd("check", "a.toml", "--connect").stdout
    assert list(Path().iterdir()) == [Path("a.toml")]


def test_the_timeout_can_be_chosen_and_goes_into_the_config(fermentd, refused, plc):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        status, _, stderr = fermentd("browse", f"opc.tcp://127.0.0.1:{mute.getsockname()[1]}", "--timeout", "0.2 s")
    assert status == 1
    assert "did not answer within 0.2 s" in stderr
    snippet = fermentd("browse", plc.url, *PLAIN, "--under", "Vessel", "--timeout", "45").stdout
    assert tomllib.loads(snippet)["devices"]["opcua-server"]["timeout"] == "45 s"
    assert "timeout" in refused("browse", plc.url, "--timeout", "soon")
