"""The fixtures are files as earlier schemas left them. Never make them anew: each later migration must open them."""

import shutil

import pytest

from controller_service.historian.database import open_database
from controller_service.historian.reading.queries import StoredRun, list_runs, series_of
from controller_service.historian.reading.trend import trend_of
from tests.support.common import ROOT
from tests.support.records.stored import csv_chunks, events_of

START, END = 1_700_000_000_000, 1_700_003_600_000


@pytest.mark.parametrize("version", ["0001", "0003"])
def test_a_database_of_an_earlier_version_opens_whole(tmp_path, version):
    path = shutil.copy(ROOT / "tests" / "fixtures" / f"historian-{version}.sqlite", tmp_path)
    with open_database(str(path), create=False) as engine, engine.connect() as connection:
        (run,) = list_runs(connection)
        assert run == StoredRun(1, "tank-1", "tank", START, END, False, 'name = "tank"')
        assert series_of(connection, run) == {"biomass": (1, "g/L"), "flow": (2, "mL/min")}
        assert [(e.time_ms, e.user, e.message, e.details) for e in events_of(connection, run)] == [
            (START + 5, "night shift", "Changed the mode", {"new": "manual"})
        ]
        assert "".join(csv_chunks(connection, run)).splitlines()[1:] == [
            "0.0,0.30000000000000004,7.0,2023-11-14T22:13:20.000+00:00,",
            "0.5,,,2023-11-14T22:43:20.000+00:00,biomass:bad",
            "1.0,1.5,0.0,2023-11-14T23:13:20.000+00:00,biomass:stale",
        ]
        assert trend_of(connection, 2, START - 600_000, END + 600_000, 1) == ([START], [0], [3.5], [7])
