import csv
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.support.processes import FERMENTD, PATIENCE, environment
from tests.support.records.reports import Report


def record(fermentd, hours, *options):
    assert fermentd("simulate", "yeast-2l", "--hours", hours, "--database", "fermentd.db", *options).status == 0


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def test_export_gives_back_what_was_simulated(fermentd):
    record(fermentd, 0.1, "--csv", "direct.csv")
    direct, exported = rows(Path("direct.csv").read_text()), rows(fermentd("export").stdout)
    assert len(exported) == 37
    for name in direct[0]:
        assert [float(row[name]) for row in exported] == pytest.approx([float(row[name]) for row in direct])


def test_run_is_chosen_by_number_or_name_and_is_otherwise_the_latest(fermentd, refused):
    record(fermentd, 0.1)
    record(fermentd, 0.05)
    (number, name, *_), _ = map(str.split, fermentd("export", "--list").stdout.splitlines())
    assert [len(rows(fermentd("export", *which).stdout)) for which in ([number], [name], [])] == [37, 37, 19]
    assert "there is no run '7'" in refused("export", 7)


def test_export_writes_a_file_but_never_over_the_database(fermentd, refused):
    record(fermentd, 0.05)
    assert "the database itself" in refused("export", "--csv", "fermentd.db")
    assert fermentd("export", "--csv", "run.csv") == (0, "", "Wrote run.csv\n")
    assert Path("run.csv").read_text() == fermentd("export").stdout


def test_export_does_not_create_a_missing_database(refused):
    assert "no such database" in refused("export")
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("hours", [0.01, 1])
def test_export_ends_quietly_when_its_reader_has_gone(fermentd, hours):
    record(fermentd, hours)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*FERMENTD, "export"], env=environment(), **pipes) as export:
        export.stdout.close()
        assert (export.stderr.read(), export.wait(PATIENCE)) == (b"", 1)


def test_the_format_follows_the_suffix_unless_it_is_given(fermentd):
    record(fermentd, 0.05)
    biomass = [float(row["biomass"]) for row in rows(fermentd("export").stdout)]
    for name, read, options in (("RUN.XLSX", pd.read_excel, []), ("run", pd.read_parquet, ["--format", "parquet"])):
        assert fermentd("export", "-o", name, *options) == (0, "", f"Wrote {name}\n")
        assert list(read(name)["biomass"]) == pytest.approx(biomass, rel=1e-15)
    assert rows(fermentd("export", "--events").stdout)[0]["message"].startswith("Started the run")


def test_a_file_that_would_not_be_what_was_asked_for_is_refused(fermentd, refused):
    record(fermentd, 0.01)
    assert "add --output run.xlsx" in refused("export", "--format", "xlsx")
    assert ".csv, .parquet or .xlsx" in refused("export", "-o", "run.xls")
    assert "CSV only" in refused("export", "--events", "-o", "run.parquet")
    assert "print it from a browser" in refused("report", "-o", "run.pdf")
    assert "the database itself" in refused("report", "-o", "fermentd.db")
    assert "there is no run '7'" in refused("report", 7)


def test_a_report_is_named_after_its_run_and_knows_a_held_input(fermentd):
    record(fermentd, 0.1, "--input", "dilution_rate=0.2 1/h")
    assert fermentd("report").status == 0
    [path] = Path().glob("yeast-2l-*.html")
    report = Report(path.read_text(encoding="utf-8"))
    assert "Medium used 0.04 L" in report.text["summary"]
    assert report.rows["tracking"][0][2] == "No good sample while its loop was in charge."
