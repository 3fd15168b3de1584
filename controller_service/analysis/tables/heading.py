"""Tells the header and the units from the titles above them and the data below."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from controller_service.analysis.tables.cells import Row, is_missing
from controller_service.analysis.tables.numbers import is_number
from controller_service.analysis.tables.stamps import is_time

HOURS_IN = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1 / 3.6e6),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 3600),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0),
    **dict.fromkeys(("d", "day", "days"), 24.0),
}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_AFTER_SLASH = re.compile(r"(.+?) / (\S+)")
_PLAINLY_A_UNIT = re.compile(
    r"[(\[].*[)\]]|[\wµ]{0,5}/\w{1,3}|h\^?-1|-|%|°C|degC|AU|a\.u\.|rpm|UTC|(?i:units?|.*(yy|hh).*)"
)
_RUN = 3  # so many rows of values in a row are the data


class Heading(NamedTuple):
    names: Row | None
    units: list[str]
    data_line: int


def find_heading(rows: Sequence[Row]) -> Heading | None:
    """Return None if these rows, the first of a file, hold no table of two or more columns."""
    body = rows[len(rows) // 2 :]
    counts = Counter(index for row in body for index, cell in enumerate(row.cells) if _is_value(cell))
    if not counts or 2 * sum(len(row.cells) > 1 for row in body) < len(body):
        return None
    key = min(index for index, count in counts.items() if 2 * count > max(counts.values()))
    keyed = [key < len(row.cells) and _is_value(row.cells[key]) for row in rows]
    runs = (index for index in range(len(rows)) if all(keyed[index : index + _RUN]))
    start = next(runs, len(rows))
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    above = [index for index in range(start) if not keyed[index] and sum(map(bool, rows[index].cells)) > 1]
    above = [index for index in above if _words(rows[index], width) and not _is_unit_row(rows, index, width)]
    if not above:
        return Heading(None, [], rows[keyed.index(True)].line)
    fullest = rows[max(above, key=lambda index: (_words(rows[index], width), index))]
    header = next(index for index in above if rows[index].cells == fullest.cells)  # it may be repeated
    units: list[str] = []
    data = header + 1
    while data < start and not any(_is_value(cell) and cell != "1" for cell in rows[data].cells):
        if not units and _is_unit_row(rows, data, width):
            units = [_plain_unit(cell) for cell in rows[data].cells]
        data += 1
    return Heading(rows[header], units, rows[min(data, len(rows) - 1)].line)


def split_unit(title: str) -> tuple[str, str]:
    """Return "time" and "h" for "time (h)", "time [h]" or "time / h"."""
    found = _BRACKETED.fullmatch(title) or _AFTER_SLASH.fullmatch(title)
    return (found[1], _plain_unit(found[2])) if found and found[1] else (title, "")


def _plain_unit(cell: str) -> str:
    unit = found[2] if (found := _BRACKETED.fullmatch(cell)) and not found[1] else cell
    return "" if is_missing(unit) else unit


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def _words(row: Row, width: int) -> int:
    return sum(not (is_missing(cell) or _is_value(cell)) for cell in row.cells[:width])


def _is_unit_row(rows: Sequence[Row], index: int, width: int) -> bool:
    """One plain unit is enough, if the row above has a name for every cell."""
    if not index or _words(rows[index - 1], width) < max(2, _words(rows[index], width)):
        return False
    return any(cell in HOURS_IN or _PLAINLY_A_UNIT.fullmatch(cell) for cell in rows[index].cells)
