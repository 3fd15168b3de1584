import json

import pytest
import typer
from typer.testing import CliRunner

from controller_service.cli.commands.records.casy import casy
from tests.drivers.casy.exports import PER_COUNT, TOTAL, edited, export


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.raw").write_bytes(export().encode())
    app = typer.Typer()
    app.command()(casy)
    return lambda *words, charset="utf-8": CliRunner(charset=charset).invoke(app, words, env={"COLUMNS": "120"})


def test_json_lists_one_object_per_measurement(run):
    result = run("good.raw", "good.raw", "--json")
    first, second = json.loads(result.stdout)
    assert (result.exit_code, first) == (0, second)
    assert (first["name"], first["time"]) == ("Hefe Süd", "2025-07-23T14:12:55+02:00")
    assert first["cells_per_ml"] == pytest.approx(TOTAL)
    assert sum(first["cells_per_ml_by_channel"]) == pytest.approx(TOTAL)
    assert len(first["diameters_um"]) == len(first["cells_per_ml_by_channel"]) == 1024
    assert first["ranges"][0] == {"name": "Cells", "cells_per_ml": pytest.approx(1150 * PER_COUNT)}


def test_warnings_do_not_spoil_the_json(run, tmp_path):
    (tmp_path / "dense.raw").write_bytes(edited("Range\tOK", "Range\tToo high"))
    result = run("dense.raw", "--json")
    assert "Too high" in json.loads(result.stdout)[0]["warnings"][0]
    assert "Too high" in result.stderr


def test_the_table_shows_totals_and_ranges(run):
    shown = run("good.raw").stdout
    assert all(text in shown for text in ("Hefe Süd", "1.5501e+06", "Clumps", "5.2500e+03"))


def test_names_are_shown_as_plain_text(run, tmp_path):
    (tmp_path / "odd.raw").write_bytes(export(name="[/red] :smile: \x1b[2J").encode())
    shown = run("odd.raw").stdout
    assert "[/red] :smile:" in shown
    assert "\x1b[2J" not in shown


def test_a_name_outside_the_terminal_code_page_is_escaped(run, tmp_path):
    (tmp_path / "odd.raw").write_bytes(export(name="酵母").encode())
    assert r"\u9175\u6bcd" in run("odd.raw", charset="cp1252").stdout


def test_every_bad_file_is_reported_and_no_partial_result_printed(run, tmp_path):
    (tmp_path / "binary.csy").write_bytes(bytes(range(256)))
    (tmp_path / "folder").mkdir()
    bad = ["binary.csy", "missing.raw", "folder"]
    result = run("good.raw", *bad, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert [line.split(": ")[1] for line in result.stderr.splitlines()] == bad
