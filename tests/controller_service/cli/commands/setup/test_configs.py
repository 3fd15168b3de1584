import tomllib
from pathlib import Path

import pytest

from tests.end_to_end.bench import Bench
from tests.support.common import ROOT
from tests.support.models.typed_cultures import culture_text

EXAMPLES = sorted(path.stem for path in (ROOT / "config").glob("*.toml"))


def test_version_is_that_of_the_project(fermentd):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert fermentd("--version") == (0, f"fermentd {version}\n", "")


@pytest.mark.parametrize("command", ["demo", "run", "simulate", "rig", "examples", "init", "check", "export"])
def test_each_command_has_help_and_refuses_an_unknown_option(fermentd, refused, command):
    assert fermentd(command, "--help").stdout.startswith(f"Usage: fermentd {command}")
    assert "--nonsense" in refused(command, "--nonsense")


def test_examples_lists_each_with_its_description(fermentd):
    listed = dict(line.split(maxsplit=1) for line in fermentd("examples").stdout.splitlines())
    assert list(listed) == EXAMPLES
    assert "Modbus pumps" in listed["yeast-2l-rig"]


@pytest.mark.parametrize("example", EXAMPLES)
def test_init_writes_a_copy_that_passes_check(fermentd, example):
    assert fermentd("init", example).status == 0
    assert Path(f"{example}.toml").read_bytes() == (ROOT / "config" / f"{example}.toml").read_bytes()
    result = fermentd("check", f"{example}.toml")
    assert (result.status, result.stderr) == (0, "")
    assert "is valid" in result.stdout


@pytest.mark.parametrize(
    ("given", "written"), [(".", "yeast-2l.toml"), ("lab/mine.toml", "lab/mine.toml"), ("lab/", "lab/yeast-2l.toml")]
)
def test_init_takes_a_file_or_a_folder(fermentd, given, written):
    assert fermentd("init", "yeast-2l", given).status == 0
    assert Path(written).is_file()


@pytest.mark.parametrize(("given", "cause"), [("mine", "already exists"), ("mine/new.toml", "cannot be written")])
def test_init_never_replaces_a_file(refused, given, cause):
    Path("mine").write_text("a week of tuning")
    assert cause in refused("init", "yeast-2l", given)
    assert Path("mine").read_text() == "a week of tuning"


@pytest.mark.parametrize("command", ["init", "check", "simulate", "rig", "run"])
def test_misspelt_example_gets_the_nearest_name(refused, command):
    assert "'yeast-2l'" in refused(command, "yeast2l")
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("kappa =", "kapa =", ["kapa", "kappa"]),
        ('"2 L"', '"2 s"', ["volume"]),
        ('"2 L"', "2 L", ["not valid TOML", "line"]),
    ],
)
def test_check_names_the_file_and_the_mistake(refused, old, new, words):
    Path("mine.toml").write_bytes((ROOT / "config/yeast-2l.toml").read_bytes().replace(old.encode(), new.encode()))
    message = refused("check", "mine.toml")
    assert [word for word in ["mine.toml", *words] if word not in message] == []


def test_check_refuses_a_folder(refused):
    Path("lab").mkdir()
    assert "lab" in refused("check", "lab")


def test_check_connect_lists_every_failure_when_the_devices_are_off(fermentd, tmp_path):
    bench = Bench(tmp_path)
    assert fermentd("check", bench.config).status == 0
    result = fermentd("check", bench.config, "--connect")
    failures = {line.split()[1]: line for line in result.stdout.splitlines() if line.startswith("FAILED")}
    assert result.status == 1
    assert "3 of 3 signals cannot be read" in result.stderr
    assert f":{bench.opcua_port}" in failures["biomass"]
    assert f"id 1 at 127.0.0.1:{bench.modbus_port}" in failures["feed_flow"]
    assert f"id 2 at 127.0.0.1:{bench.modbus_port}" in failures["harvest_flow"]


def test_check_warns_of_what_the_sensors_cannot_determine_and_accepts_the_config(fermentd):
    text = culture_text(initial={"pest": "1 g/L"}, rates={"pest": "(max_growth_rate - D) * pest"}, learned=[])
    Path("tank.toml").write_text(text)
    result = fermentd("check", "tank.toml")
    assert result.status == 0
    assert "Warning: In the loop 'feed', biomass cannot determine pest." in result.stdout
