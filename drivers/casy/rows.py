"""Text as rows of cells, whatever separator, quotes and padding a spreadsheet gave it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.casy.errors import CasyError

# Both are far beyond any export, and keep a file of nonsense from taking minutes and gigabytes.
MOST_ROWS = 5000  # of one measurement, empty ones aside
_LONGEST_LINE = 100_000

_SEPARATOR = re.compile(r"size[ _]channel[\"' \xa0]*([\t;,|])[\"' \xa0]*counts", re.IGNORECASE)
_TXT_SEPARATOR = re.compile(r"counts[ _]repeat[ _]1[\"' \xa0:]*([\t;,|])", re.IGNORECASE)
# Code pages damage the micro sign in many ways, and people type it as u.
_MICRO = re.compile(r"\((?:[^\x00-\x7f]{1,4}|\?{1,2})([lm])\)")
_PADDING = " \t\xa0\u200b\ufeff\x1a"


@dataclass(frozen=True)
class ExportLine:
    """A line that holds something. It has at least one cell."""

    line: int
    cells: tuple[str, ...]
    separator: str
    ended: bool  # by a line break

    @property
    def key(self) -> str:
        return as_key(self.cells[0])

    @property
    def value(self) -> str:
        # Joined again, because free text may hold the separator.
        return self.separator.join(self.cells[1:])


def as_key(label: str) -> str:
    """Return the spelling in which labels are compared."""
    return _MICRO.sub(r"(u\1)", " ".join(label.lower().replace("_", " ").split())).rstrip(":")


def split_rows(text: str) -> Iterator[ExportLine]:
    """Yield the rows that are not empty, split at the separator that the table's heading or footer uses."""
    heading = _SEPARATOR.search(text) or _TXT_SEPARATOR.search(text)
    separator = heading[1] if heading else "\t"
    blank = f'{_PADDING}{separator}"\n'
    for number, line in enumerate(io.StringIO(text), start=1):
        if len(line) > _LONGEST_LINE:
            raise CasyError(f"the line is longer than the limit of {_LONGEST_LINE} characters", line=number)
        if line.strip(blank) and (cells := _cells(line.rstrip("\n"), separator)):
            yield ExportLine(number, cells, separator, line.endswith("\n"))


def too_many_rows(row: ExportLine) -> CasyError:
    return CasyError(f"there are more rows than the limit of {MOST_ROWS} for one measurement", line=row.line)


def _cells(line: str, separator: str) -> tuple[str, ...]:
    cells = [cell.strip(_PADDING) for cell in _split(line, separator)]
    filled = [index for index, cell in enumerate(cells) if cell]
    return tuple(cells[filled[0] : filled[-1] + 1]) if filled else ()


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line.strip(" \ufeff")], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        # The instrument does not quote, so a stray quotation mark is part of the text.
        return line.split(separator)


class Fields:
    """The key and value lines of a header or a footer."""

    def __init__(self, rows: list[ExportLine]) -> None:
        self.rows = rows
        self._by_key: dict[str, list[ExportLine]] = {}
        for row in rows:
            self._by_key.setdefault(row.key, []).append(row)

    def find(self, label: str) -> ExportLine | None:
        """Return the line with this label, if any. Raises CasyError if there are two that differ."""
        found = self._by_key.get(as_key(label), [])
        for row in found:
            if row.value != found[0].value:
                raise CasyError(f"'{label}' contradicts line {found[0].line}", "remove the wrong line", row.line)
        return found[0] if found else None

    def require(self, label: str) -> ExportLine:
        if row := self.find(label):
            return row
        raise CasyError(f"the measurement that starts here has no '{label}' line", line=self.rows[0].line)
