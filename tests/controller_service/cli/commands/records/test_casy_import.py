import json

import pytest

from controller_service.historian.database import open_database
from tests.drivers.casy.exports import raw
from tests.support.records.counts import add_run, stored_counts

IMPORT = ("casy", "a.raw", "b.raw", "--run", 1, "--database", "lab.db")
WHEN = ("--sampled-at", "2025-07-23T14:00+02:00")


@pytest.fixture(autouse=True)
def engine(tmp_path):
    for name, counts in {"a": {50: 9, 300: 110}, "b": {300: 130}, "blank": {300: 10}}.items():
        (tmp_path / f"{name}.raw").write_bytes(raw(counts))
    with open_database(str(tmp_path / "lab.db")) as engine:
        add_run(engine)
        yield engine


def test_replicates_are_imported_once_and_can_be_withdrawn(fermentd, engine):
    options = (*WHEN, "--blank", "blank.raw", "--extra-dilution", 10, "--debris-cutoff-um", 2)
    count = json.loads(fermentd(*IMPORT, *options, "--json").stdout)
    assert (count["cells_per_ml"], count["time_h"], count["replicates"]) == (1.1e6, 1.5, [1e6, 1.2e6])
    assert fermentd(*IMPORT, *options).stdout.startswith("Nothing changed")
    assert fermentd("casy", "--run", "latest", "--database", "lab.db", "--withdraw", 1).status == 0
    [stored] = stored_counts(engine)
    assert "command line" in stored.withdrawn_by


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (IMPORT, "needs --sampled-at"),
        ((*IMPORT, "--sampled-at", "2025-07-23 14:00"), "no UTC offset"),
        ((*IMPORT, "--sampled-at", "2999-01-01T00:00Z"), "future"),
        ((*IMPORT, *WHEN, "--blank", "gone.raw"), "gone.raw"),
        ((*IMPORT, *WHEN, "--run", 7), "no run '7'"),
        ((*IMPORT, *WHEN, "--database", "other.db"), "no such database"),
        ((*IMPORT, "--withdraw", 1), "takes no FILE"),
        (("casy", "a.raw", "--blank", "blank.raw"), "--blank applies to a run; add --run"),
        (("casy",), "FILE"),
    ],
)
def test_bad_input_stores_nothing_and_names_its_cause(refused, engine, arguments, message):
    assert message in refused(*arguments)
    assert stored_counts(engine) == []
