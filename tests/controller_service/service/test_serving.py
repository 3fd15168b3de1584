import socket
from pathlib import Path

import pytest

from tests.end_to_end.bench import Bench


@pytest.mark.parametrize("command", ["run yeast-2l --port 0", "simulate yeast-2l", "export"])
@pytest.mark.parametrize(
    ("database", "cause"),
    [
        ("notes.txt", "notes.txt"),
        ("nowhere/runs.db", "nowhere/runs.db"),
        ("nonsense://", "sqlite:///"),
        (":memory:", "must be a file"),
        ("", "must be a file"),
    ],
)
def test_bad_database_is_refused_and_left_alone(refused, command, database, cause):
    Path("notes.txt").write_text("not a database\n" * 100)
    assert cause in refused(*command.split(), "--database", database)
    assert Path("notes.txt").read_text() == "not a database\n" * 100


@pytest.mark.parametrize("command", ["run yeast-2l", "demo"])
def test_taken_http_port_ends_with_status_1_and_leaves_no_file(fermentd, command):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        result = fermentd(*command.split(), "--port", port)
    assert result.status == 1
    assert f"127.0.0.1:{port}" in result.stderr
    assert "--port" in result.stderr
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("which", ["modbus_port", "opcua_port"])
def test_taken_rig_port_ends_with_status_1(fermentd, tmp_path, which):
    bench = Bench(tmp_path)
    with socket.create_server(("127.0.0.1", getattr(bench, which))):
        result = fermentd("rig", bench.config)
    assert result.status == 1
    assert f"127.0.0.1:{getattr(bench, which)}" in result.stderr


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run yeast-2l yeast-2l --port 0", "two reactors are named 'yeast-2l'"),
        ("run yeast-2l --port 70000", "--port"),
        ("demo --port 0 --speed 0", "above zero"),
        ("demo --port 0 --speed nan", "--speed"),
        ("rig yeast-2l", "yeast-2l-rig"),
    ],
)
def test_what_cannot_be_served_is_refused_with_its_cause(refused, command, cause):
    assert cause in refused(*command.split())


def test_two_reactors_cannot_share_a_pump(refused, tmp_path):
    config = Bench(tmp_path).config
    Path("twin.toml").write_bytes(config.read_bytes().replace(b'name = "yeast-2l-rig"', b'name = "twin"'))
    assert "the same device" in refused("run", config, "twin.toml", "--port", 0)
