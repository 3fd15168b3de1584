import csv
import io
import math
import zipfile
from datetime import UTC, datetime

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

from controller_service.historian.cells import as_datetime
from controller_service.historian.reading.export import as_csv
from controller_service.historian.records import Sample
from controller_service.historian.samples.offline import OfflineResult, add_measurement
from controller_service.reporting.exports.files import write_file
from controller_service.reporting.tables import event_table
from drivers.contract import Quality
from tests.support.records.reports import TRICKY, at, cycle, event, record
from tests.support.records.stored import csv_chunks

UNITS = {"redox": "mV", "cells": "1/L"}
CYCLES = [
    cycle(0, {"redox": -120.5, "cells": 1e20 / 3}),
    cycle(0.123, {"redox": Sample(-1e-7, Quality.BAD)}),
    cycle(1800, {"redox": Sample(math.nan, Quality.STALE), "cells": 0.0}),
]
COLUMNS = ["time_h", "redox", "cells", "time_utc", "not_good"]
TIMES = ["2025-06-15 15:06:40Z", "2025-06-15 15:06:40.123Z", "2025-06-15 15:36:40Z"]


@pytest.fixture
def export(engine, tmp_path):
    def write(run, kind):
        with engine.connect() as connection:
            write_file(connection, run, kind, tmp_path / f"run.{kind}")
        return tmp_path / f"run.{kind}"

    return write


def test_csv_parquet_and_excel_hold_the_values_that_were_stored(engine, export, monkeypatch):
    monkeypatch.setattr("controller_service.reporting.exports.parquet._CELLS_PER_GROUP", 10)
    run = record(engine, UNITS, CYCLES)
    with engine.connect() as connection:
        text = pd.read_csv(io.StringIO("".join(csv_chunks(connection, run))))
    parquet, excel = pd.read_parquet(export(run, "parquet")), pd.read_excel(export(run, "xlsx"))
    for frame, tolerance in ((text, 1e-15), (parquet, 0), (excel, 1e-15)):
        assert list(frame) == COLUMNS
        expected = [0, -120.5, 1e20 / 3, 123 / 3.6e6, -1e-7, math.nan, 0.5, math.nan, 0]
        numbers = frame[COLUMNS[:3]].astype(float).to_numpy().ravel()
        assert numbers == pytest.approx(expected, rel=tolerance, abs=0, nan_ok=True)
        assert list(pd.to_datetime(frame["time_utc"], utc=True)) == list(map(pd.Timestamp, TIMES))
        assert list(frame["not_good"].fillna("")) == ["", "redox:bad", "redox:stale"]
    assert (str(parquet["time_utc"].dt.tz), excel["time_utc"].dtype.kind) == ("UTC", "M")


def test_units_are_kept_also_for_a_run_without_samples(engine, export):
    run, units = record(engine, UNITS, []), {"time_h": "h", **UNITS}
    frame = pd.read_parquet(path := export(run, "parquet"))
    assert (list(frame), len(frame), frame.attrs["units"]) == (COLUMNS, 0, units)
    assert pq.read_schema(path).field("redox").metadata == {b"unit": b"mV"}
    assert dict(list(openpyxl.load_workbook(export(run, "xlsx"))["Units"].values)[1:]) == units


def test_excel_goes_on_in_further_sheets(engine, export, monkeypatch):
    monkeypatch.setattr("controller_service.reporting.exports.excel._MOST_ROWS", 4)
    run = record(engine, UNITS, [cycle(second, {"redox": float(second)}) for second in range(9)])
    sheets = pd.read_excel(export(run, "xlsx"), sheet_name=None)
    found = {name: list(sheet["redox"]) for name, sheet in sheets.items() if name.startswith("Samples")}
    assert found == {"Samples": [0, 1, 2], "Samples 2": [3, 4, 5], "Samples 3": [6, 7, 8]}


def test_text_stays_text_in_excel(engine, export):
    run = record(engine, {"=signal": "=unit"}, [event(1, "note", text, text) for text in TRICKY], end=9)
    add_measurement(engine, run, OfflineResult("=A1", -2.5, "mV"), as_datetime(at(5)), "olga", datetime.now(UTC))
    book = openpyxl.load_workbook(path := export(run, "xlsx"))
    assert [row[2:] for row in book["Notes"].values][1:] == [(text, text) for text in TRICKY]
    assert [row[4] for row in book["Events"].values][1:-1] == TRICKY
    assert list(book["Measurements"].values)[1][3:6] == ("=A1", -2.5, "mV")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "d"}
    assert not any(cell.hyperlink for cell in cells)
    with zipfile.ZipFile(path) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


def test_excel_shows_control_characters_and_cuts_a_text_that_no_cell_can_hold(engine, export):
    run = record(engine, {}, [event(1, "note", "a\x01b\r\nc\uffff"), event(2, "note", "🧫" * 20_000)])
    _, odd, long = (row[3] for row in openpyxl.load_workbook(export(run, "xlsx"))["Notes"].values)
    assert odd == "a␁b\nc\N{REPLACEMENT CHARACTER}"
    assert long.endswith("🧫 … [cut]")
    assert 32_760 < len(long.encode("utf-16-le")) // 2 <= 32_767


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_of_a_csv_starts_a_formula_whatever_the_spreadsheets_separator(engine, separator):
    texts = [*TRICKY, " =1", "\t=1", "\r=1", "a;=1", "a\t@b", "a\n=1", 'a;"=1']
    run = record(engine, {"=signal": ""}, [event(1, "note", text, text) for text in texts])
    with engine.connect() as connection:
        files = ["".join(each) for each in (as_csv(event_table(connection, run)), csv_chunks(connection, run))]
    cells = [cell for file in files for row in csv.reader(io.StringIO(file), delimiter=separator) for cell in row]
    assert [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))] == []
    messages = [row["message"] for row in csv.DictReader(io.StringIO(files[0]))]
    assert messages[: len(TRICKY)] == [f"'{text}" for text in TRICKY[:4]] + TRICKY[4:]
