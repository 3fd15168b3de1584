"""One timestamp. Which of its numbers is the day is left to the whole column."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATE = (
    rf"\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{1,4}}|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}\.?,?[-/ ]?\d{{1,4}}"
    rf"|{_MONTH}\.?[- ]{_DAY},?[- ]\d{{2,4}}"
)
_CLOCK = r"(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.? ?m\.?)?"
_ZONE = r"(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[-+])(?P<zone_hours>[01]?\d)(?::?(?P<zone_minutes>[0-5]\d))?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_STAMP = re.compile(rf"{_WEEKDAY}(?:(?P<date>{_DATE})(?:$|,? (?:at )?|[t_]))?(?:{_CLOCK} ?{_ZONE})?", re.ASCII)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[t_ ](\d\d):?(\d\d):?(\d\d)")

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"


class Stamp(NamedTuple):
    day: str  # as written; empty if there is only a time
    clock: str  # "", "h:m" or "h:m:s"
    seconds: float  # since midnight, less the UTC offset
    zone: str  # "utc" if the offset is known, else the zone's name if there is one


def is_time(cell: str) -> bool:
    return read_stamp(cell) is not None


def read_stamp(cell: str) -> Stamp | None:
    found = _STAMP.fullmatch(_COMPACT.sub(r"\1-\2-\3 \4:\5:\6", " ".join(cell.lower().split())))
    if not found or not (found["date"] or found["hour"]):
        return None
    hour = int(found["hour"] or 0)
    if (found["half"] and not 1 <= hour <= 12) or (found["date"] and hour > 24):
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    offset = 3600 * int(found["zone_hours"] or 0) + 60 * int(found["zone_minutes"] or 0)
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + float((found["second"] or "0").replace(",", "."))
    clock = "h:m:s" if found["second"] or found["half"] else "h:m" if found["hour"] else ""
    zone = "utc" if found["sign"] or found["zone"] in ("z", "gmt") else found["zone"] or ""
    return Stamp(found["date"] or "", clock, seconds + (offset if found["sign"] == "-" else -offset), zone)


@lru_cache(maxsize=256)
def day_number(written: str, order: str) -> int | None:
    """Count days, or return None if there is no such day. `order` counts only where the spelling leaves it open."""
    first, second, third = re.findall(rf"\d+|{_MONTH}", written)
    if first.isalpha():
        order = MONTH_FIRST
    elif len(first) == 4:
        order = YEAR_FIRST
    elif second.isalpha() or (order == YEAR_FIRST and len(third) == 4):
        order = DAY_FIRST
    orders = {DAY_FIRST: (third, second, first), MONTH_FIRST: (third, first, second)}
    year, month, day = orders.get(order, (first, second, third))
    if len(year) not in (2, 4):
        return None
    month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    try:
        return date(int(year) + 2000 * (len(year) == 2), month_number, int(day)).toordinal()
    except ValueError:
        return None
