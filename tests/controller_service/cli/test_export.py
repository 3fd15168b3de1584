import csv
import subprocess
from pathlib import Path

import pytest

from tests.processes import FERMENTD, PATIENCE, environment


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
    assert fermentd("export", "--csv", "run.csv") == (0, "", "")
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
