"""A run as an Excel workbook. Each cell's type is stated, so that no text becomes a formula, a link or a number."""

from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqlalchemy import Connection
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from controller_service.historian.cells import printable
from controller_service.historian.reading.export import Cell, ExportTable, sample_table
from controller_service.historian.reading.queries import StoredRun
from controller_service.reporting import tables

_MOST_ROWS = 1_048_576
_LONGEST_TEXT = 32_767  # in UTF-16 code units
_CUT = " … [cut]"
_WIDTHS = {"message": 90, "note": 70, "details": 50, "name": 36, "signal": 36, "user": 22, "kind": 20, "files": 40}
_TIME_WIDTH = 24


def write_excel(connection: Connection, run: StoredRun, path: Path) -> None:
    """Rows wait in temporary files beside `path`, and not in memory."""
    with TemporaryDirectory(dir=path.parent) as folder:
        book = _Book(Workbook(path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}))
        book.add("Samples", sample_table(connection, run))
        book.add("Units", tables.unit_table(connection, run))
        book.add("Events", tables.event_table(connection, run))
        book.add("Notes", tables.note_table(connection, run))
        book.add("Measurements", tables.measurement_table(connection, run))
        book.add("Counts", tables.count_table(connection, run))
        book.add("Run", tables.run_table(run))
        book.add("Kinds", tables.kind_table(connection, run))
        book.close()


class _Book:
    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        # With the prefix, text stays text even after someone has edited the cell.
        self._text = workbook.add_format({"quote_prefix": True})
        self._heading = workbook.add_format({"quote_prefix": True, "bold": True, "bottom": 1})
        self._time = workbook.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000"})

    def add(self, name: str, table: ExportTable) -> None:
        """Rows that do not fit go on in "NAME 2", and so on."""
        sheet = self._new_sheet(name, table)
        for index, cells in enumerate(table.rows):
            full_sheets, row = divmod(index, _MOST_ROWS - 1)
            if full_sheets and not row:
                sheet = self._new_sheet(f"{name} {full_sheets + 1}", table)
            for column, cell in enumerate(cells):
                self._write(sheet, row + 1, column, cell)

    def close(self) -> None:
        try:
            self._workbook.close()
        except FileCreateError as error:
            raise OSError(f"the workbook cannot be written: {error}") from error

    def _new_sheet(self, name: str, table: ExportTable) -> Any:
        sheet = self._workbook.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        for column, title in enumerate(table.columns):
            width = _TIME_WIDTH if title.endswith("_utc") else _WIDTHS.get(title, min(max(len(title) + 3, 13), 50))
            sheet.set_column(column, column, width)
            _write_text(sheet, 0, column, title, self._heading)
        return sheet

    def _write(self, sheet: Any, row: int, column: int, cell: Cell) -> None:
        if isinstance(cell, float | int):
            sheet.write_number(row, column, cell)
        elif isinstance(cell, datetime):
            sheet.write_datetime(row, column, cell.replace(tzinfo=None), self._time)  # Excel knows no time zones
        elif cell:
            _write_text(sheet, row, column, cell, self._text)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    text = _shortened(printable(text))
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would copy this into the file as XML
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)


def _shortened(text: str) -> str:
    units = text.encode("utf-16-le")
    if len(units) <= 2 * _LONGEST_TEXT:
        return text
    return units[: 2 * (_LONGEST_TEXT - len(_CUT))].decode("utf-16-le", "ignore") + _CUT
