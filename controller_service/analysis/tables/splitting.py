"""Lines of text to rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from controller_service.analysis.tables.cells import Row, is_missing

# A comma comes after those that leave it free to be a decimal mark. Aligned columns may have one space in a name.
SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
_COMMENT = re.compile(r'"?(?:#+|//)\s*')
_RULE = re.compile(r"[-=_+|:\s]{4,}")
_MOST_LINES_IN_CELL = 10


def split_rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """Yield the rows that hold anything but a comment."""
    following = 0
    for index, line in enumerate(lines):
        if index < following or _is_comment(line, separator) or _RULE.fullmatch(line):
            continue
        cells, used = _quoted_over_lines(lines, index, separator) or (split_line(line, separator), 1)
        following = index + used
        if any(cells):
            yield Row(index + 1, cells)


def commented_row(lines: Sequence[str], before: int, separator: str) -> Row | None:
    """Return the last comment above a line as cells, since NumPy and gnuplot write their headers so."""
    for index in reversed(range(before - 1)):
        if _is_comment(lines[index], separator):
            return Row(index + 1, split_line(_COMMENT.sub("", lines[index].lstrip(), count=1), separator))
    return None


def split_line(line: str, separator: str) -> list[str]:
    if separator == "  ":
        return [cell.strip('"') for cell in re.split(r"\s{2,}", line.strip())]
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line and line.count('"') % 2 == 0:
        with suppress(csv.Error):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]


def _is_comment(line: str, separator: str) -> bool:
    return bool(_COMMENT.match(line.lstrip())) and not is_missing(line.partition(separator)[0].strip('" '))


def _quoted_over_lines(lines: Sequence[str], start: int, separator: str) -> tuple[list[str], int] | None:
    """A quote that is not soon closed is an ordinary character, so that it cannot swallow the rows below."""
    if lines[start].count('"') % 2:
        nearby = (f"{line.rstrip()}\n" for line in lines[start : start + _MOST_LINES_IN_CELL])
        reader = csv.reader(nearby, delimiter=separator[0], strict=True)
        with suppress(csv.Error):
            return [" ".join(cell.split()) for cell in next(reader)], reader.line_num
    return None
