"""A table's columns by name."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from controller_service.analysis.tables.cells import Column, is_missing
from controller_service.analysis.tables.heading import HOURS_IN, split_unit
from controller_service.analysis.tables.layout import Layout, find_layout
from controller_service.analysis.tables.numbers import proven_marks, read_numbers
from controller_service.analysis.tables.stamps import read_stamp
from controller_service.analysis.tables.times import check_order, read_timestamps
from drivers.common.textfile import UnreadableFile, decode, read_limited
from drivers.settings import suggest
from process_models.symbolic import Array

_LIMIT_MB = 50
_CELLS_EXAMINED = 50_000


class Table:
    """Cells are read when their column is asked for. Every method raises a ValueError that names the place and fix."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self._bare = [split_unit(title)[0] for title in layout.titles]
        pairs = zip(self._bare, layout.titles, strict=True)
        self.names = [bare if self._bare.count(bare) == 1 else title for bare, title in pairs if title]
        self.notes = list(layout.notes)  # what was assumed so far, for the user to see

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def unit(self, name: str) -> str | None:
        """Return the unit from the unit row, or from a header such as "time (h)"."""
        index, units = self._index(name), self._layout.units
        return (units[index] if index < len(units) else "") or split_unit(self._layout.titles[index])[1] or None

    def texts(self, name: str) -> list[str]:
        """Return the cells as they are written, "" where there is no value."""
        return list(self._column(self._index(name)).cells)

    def numbers(self, name: str) -> Array:
        """Return the values, NaN where there is none."""
        return read_numbers(self._column(self._index(name)), lambda: self._decimal_mark)

    def hours(self, time: str) -> Array:
        """Return the hours since the earliest row, NaN where there is no time.

        `time` is COLUMN[:UNIT]. With no unit here or in the file, the column holds timestamps.
        """
        name, unit = self._split_time(time)
        column = self._column(self._index(name))
        if not (filled := column.filled()):
            raise ValueError(f"{self._path}: the column '{column.name}' is empty; name the one that holds the times")
        if not read_stamp(column.cells[filled[0]]) and (scale := self._hours_per_unit(name, unit)):
            hours = self.numbers(name) * scale
        elif unit:
            raise column.error(filled[0], "is a timestamp, which has no unit", f"leave out ':{unit}'")
        else:
            hours = read_timestamps(self._with_neighbour(self._index(name), filled[0]), self.notes)
        check_order(column, hours)
        return hours - float(np.nanmin(hours))

    def _split_time(self, time: str) -> tuple[str, str]:
        name, colon, unit = time.rpartition(":")
        if not colon or time in self:
            return time, ""
        if unit.strip().lower() not in HOURS_IN:
            raise ValueError(f"{self._path}: '{unit}' in '{time}' is not a unit of time; use s, min or h")
        return name, unit.strip().lower()

    def _hours_per_unit(self, name: str, unit: str) -> float | None:
        stated = HOURS_IN.get((self.unit(name) or "").lower())
        if unit and stated and stated != HOURS_IN[unit]:
            problem = f"the file gives '{name}' in {self.unit(name)}, not in {unit}"
            raise ValueError(f"{self._path}: {problem}; leave out ':{unit}', or correct the file")
        return HOURS_IN.get(unit, stated)

    def _with_neighbour(self, index: int, row: int) -> Column:
        """Join a column of dates with the times of day to its right, whichever of the two was named."""
        cells = self._layout.rows[row].cells
        for left in range(max(0, index - 1), min(index + 1, len(cells) - 1)):
            day, clock = read_stamp(cells[left]), read_stamp(cells[left + 1])
            if day and clock and not day.clock and not clock.day:
                pairs = zip(self._column(left).cells, self._column(left + 1).cells, strict=True)
                return replace(self._column(index), cells=[time and f"{date} {time}".strip() for date, time in pairs])
        return self._column(index)

    @cached_property
    def _decimal_mark(self) -> str | None:
        rows = self._layout.rows[:: 1 + len(self._layout.rows) * len(self._bare) // _CELLS_EXAMINED]
        cells = [cell for row in rows for cell in row.cells]
        if marks := proven_marks(cells):
            return marks.pop() if len(marks) == 1 else None
        # Spreadsheets turn to semicolons where the comma is the decimal mark.
        usual, other = ",." if self._layout.separator == ";" else ".,"
        return (
            None
            if any(other in cell and cell.replace(other, "", 1).lstrip("+-−").isdigit() for cell in cells)
            else usual
        )

    def _matches(self, name: str) -> list[int]:
        wanted = " ".join(name.split())
        for spell in (str, str.casefold):
            for known in (self._layout.titles, self._bare):
                if found := [index for index, each in enumerate(known) if each and spell(each) == spell(wanted)]:
                    return found
        return []

    def _index(self, name: str) -> int:
        found = self._matches(name)
        if not found:
            raise ValueError(f"{self._path}: there is no column '{name}'; {suggest(name, self.names)}")
        if len(found) > 1:
            which = " and ".join(f"{index + 1} ('{self._layout.titles[index]}')" for index in found)
            raise ValueError(f"{self._path}: '{name}' fits the columns {which}; name one in full, or rename it")
        return found[0]

    def _column(self, index: int) -> Column:
        rows = self._layout.rows
        cells = (row.cells[index] if index < len(row.cells) else "" for row in rows)
        present = ["" if is_missing(cell) else cell for cell in cells]
        return Column(self._path, self._bare[index], [row.line for row in rows], present)


def read_table(path: Path) -> Table:
    """Read a text table of up to 50 MB, or raise a ValueError that names the line and the fix."""
    try:
        content = read_limited(path, _LIMIT_MB)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise UnreadableFile("is a workbook or an archive; save the sheet as CSV")
        text = decode(content)
    except UnreadableFile as error:
        raise ValueError(f"{path}: {error}") from error
    return Table(path, find_layout(path, text))
