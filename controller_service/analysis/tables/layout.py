"""Finds the table in a text, and checks that its rows line up with its header."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from controller_service.analysis.tables.cells import Row
from controller_service.analysis.tables.heading import Heading, find_heading
from controller_service.analysis.tables.splitting import SEPARATORS, commented_row, split_rows

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_ROWS_EXAMINED = 400


@dataclass(frozen=True)
class Layout:
    separator: str
    titles: list[str]
    units: list[str]
    rows: list[Row]
    notes: list[str]


def find_layout(path: Path, text: str) -> Layout:
    """Raises ValueError if there is no table, or its cells cannot be matched with their names."""
    lines = text.rstrip("\x1a").split("\n")
    separators: tuple[str, ...] = SEPARATORS
    if declared := _DECLARED.fullmatch(lines[0]):
        separators, lines[0] = (declared[1],), ""
    separator, header, heading = _choose_separator(path, lines, separators)
    # A logger that starts again writes its header again.
    rows = [row for row in split_rows(lines, separator) if row.line >= heading.data_line and row.cells != header.cells]
    notes = _drop_cut_line(path, rows, len(lines)) + _check_widths(path, header, rows, separator)
    return Layout(separator, [" ".join(cell.split()) for cell in header.cells], heading.units, rows, notes)


def _choose_separator(path: Path, lines: list[str], separators: tuple[str, ...]) -> tuple[str, Row, Heading]:
    headless = None
    for separator in separators:
        if heading := find_heading(list(islice(split_rows(lines, separator), _ROWS_EXAMINED))):
            header = heading.names or commented_row(lines, heading.data_line, separator)
            if header and len(header.cells) > 1:
                return separator, header, heading
            headless = headless or heading.data_line
    if headless:
        raise ValueError(f"{path}, line {headless}: the values have no header; add a line of column names above them")
    raise ValueError(
        f"{path}: no table was found; it needs a line of column names and rows of values below it, "
        "separated by commas, semicolons, tabs or spaces"
    )


def _drop_cut_line(path: Path, rows: list[Row], line_count: int) -> list[str]:
    """A file that was copied while it was being written ends with no line end."""
    if len(rows) < 2 or rows[-1].line != line_count:
        return []
    last, before = rows[-1].cells, [row.cells for row in rows[-21:-1]]
    if len(last) < min(map(len, before)) or last[-1].startswith('"'):
        return [f"{path}, line {rows.pop().line}: the last line is cut off, and was left out"]
    if len(before) > 2 and 0 < len(last[-1]) < min(len(cells[-1]) for cells in before):
        return [f"{path}, line {line_count}: the file ends in the short cell {last[-1]!r}, which may be cut off"]
    return []


def _check_widths(path: Path, header: Row, rows: list[Row], separator: str) -> list[str]:
    width = max(index for index, cell in enumerate(header.cells, start=1) if cell or index == 1)
    for row in rows:
        # Between spaces, nothing shows which cell is the empty one.
        if any(row.cells[len(header.cells) :]) or (separator.startswith(" ") and len(row.cells) < width):
            fix = "separate the columns with semicolons or tabs, or put cells that hold the separator in quotes"
            cause = ", as happens with decimal commas between commas" * (separator == ",")
            raise ValueError(
                f"{path}, line {row.line}: {len(row.cells)} cells stand under the {len(header.cells)} names "
                f"of line {header.line}{cause}; correct the line, {fix}"
            )
    if short := [row.line for row in rows if len(row.cells) < width]:
        others = f" and {len(short) - 1} more" * (len(short) > 1)
        return [f"{path}, line {short[0]}{others}: fewer cells than names; the last columns were taken to be empty"]
    return []
