"""On both kinds of database."""

import pandas as pd
import pytest

from controller_service.reporting.exports.files import connect_and_write
from tests.support.records.reports import cycle, event, record, report_of

CONFIG = 'measurements.level.device = "probe"\nloops.feed.period = "1 min"'


def test_a_run_is_reported(engine):
    records = [cycle(60 * minute, {"level": 2.5, "setpoint.level": 2.0}) for minute in range(60)]
    record(engine, {"level": "L", "setpoint.level": "L"}, [*records, event(36, "note", "Foam")], CONFIG, end=3600)
    report = report_of(engine)
    assert report.rows["tracking"][0][:5] == ["Level", "measured", "1 h", "60", "0.5"]
    assert report.rows["notes"] == [["0.010", "2025-06-15 15:07:16", "olga", "Foam"]]


def test_a_file_is_made_from_the_databases_url_alone(engine, tmp_path):
    run = record(engine, {"level": "L"}, [cycle(0, {"level": 2.5}), event(36, "note", "Foam")])
    connect_and_write(engine.url.render_as_string(hide_password=False), run, "xlsx", tmp_path / "run.xlsx")
    sheets = pd.read_excel(tmp_path / "run.xlsx", sheet_name=None)
    assert (list(sheets["Samples"]["level"]), list(sheets["Notes"]["note"])) == ([2.5], ["Foam"])
    with pytest.raises(RuntimeError, match="the historian cannot be used"):
        connect_and_write(str(tmp_path / "gone" / "a.db"), run, "xlsx", tmp_path / "run.xlsx")
