"""Divides an export into measurements, and each into header, table and footer."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from drivers.casy.errors import CasyError
from drivers.casy.rows import MOST_ROWS, ExportLine, Fields, as_key, too_many_rows

FIRST_LINE = re.compile(r"casy.{0,16}raw[ _]data[ _]export[ _]file", re.IGNORECASE)
_TABLE_HEADING = "size channel"


@dataclass(frozen=True)
class Sections:
    header: Fields
    heading: ExportLine
    channels: list[ExportLine]
    sums: ExportLine
    footer: Fields


def split_measurements(rows: Iterable[ExportLine]) -> Iterator[Sections]:
    """Yield each measurement. Raises CasyError for one that lacks a section."""
    block: list[ExportLine] = []
    start = 0
    for index, row in enumerate(rows):
        if index - start > MOST_ROWS:
            raise too_many_rows(row)
        if FIRST_LINE.match(row.cells[0]):
            if block:
                yield _divide(block)
            block, start = [row], index
        elif block:
            block.append(row)
        elif row.key in (_TABLE_HEADING, "sum"):  # anything else up here is a title
            raise _headless(row)
    if block:
        yield _divide(block)


def _divide(rows: list[ExportLine]) -> Sections:
    keys = [row.key for row in rows]
    if _TABLE_HEADING not in keys:
        raise _no_heading(rows)
    start = keys.index(_TABLE_HEADING)
    if "sum" not in keys[start:]:
        if "concentration range" in keys[start:]:
            line = rows[keys.index("concentration range", start)].line
            raise CasyError("the 'Sum' row above this footer is missing or renamed", line=line)
        raise CasyError(
            "the table ends without its 'Sum' row: the file is cut off, or lost its labels", line=rows[-1].line
        )
    end = keys.index("sum", start)
    for row in rows[end + 1 :]:
        if row.key in (_TABLE_HEADING, "measurement name", "sum"):
            raise _headless(row)
    return Sections(Fields(rows[:start]), rows[start], rows[start + 1 : end], rows[end], Fields(rows[end:]))


def _no_heading(rows: list[ExportLine]) -> CasyError:
    for row in rows:
        if any(_TABLE_HEADING in as_key(cell) or "counts (sum)" in as_key(cell) for cell in row.cells):
            return CasyError(
                "the table must begin with the columns 'Size Channel' and 'Counts (Sum)', "
                "separated by a tab, semicolon or comma",
                line=row.line,
            )
    return CasyError(
        "there is no 'Size Channel' table: the file is cut off, or its heading is lost", line=rows[-1].line
    )


def _headless(row: ExportLine) -> CasyError:
    return CasyError(
        "this belongs to a measurement without the first line 'CASY® 2.5 Raw Data Export File'",
        "export each measurement to its own .raw file",
        row.line,
    )
