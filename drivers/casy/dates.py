"""Dates as the instrument prints them, and other spellings that have only one meaning."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

from drivers.casy.errors import CasyError, quoted
from drivers.casy.rows import ExportLine

_FIX = "write it like 03.07.2025 14:12:55 GMT+02:00, day first"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?P<date>.{6,20}?)(?:,? |t)"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap]m)? ?"
    r"(?P<zone>(?:gmt|utc|z)? ?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>[0-5]\d))?)?)"
)
_YEAR, _MONTH, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DATES = tuple(
    re.compile(pattern)
    for pattern in (
        rf"{_DAY}\.{_MONTH}\.{_YEAR}",
        rf"(?P<year>\d{{4}})[-/.]{_MONTH}[-/.]{_DAY}",
        rf"{_DAY}\.?[ -]{_MONTH_NAME}[ -]{_YEAR}",
        rf"{_MONTH_NAME} {_DAY},? {_YEAR}",
    )
)
_EITHER_ORDER = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4})")


def read_time(row: ExportLine) -> datetime:
    """Return the time on a line, with its UTC offset. Raises CasyError if it is invalid or has two meanings."""
    try:
        return _parse(" ".join(row.value.lower().split()))
    except ValueError as error:
        raise CasyError(f"the date {quoted(row.value)} cannot be used: {error}", _FIX, row.line) from None


def read_local_time(day: ExportLine, clock: ExportLine | None) -> tuple[datetime, bool]:
    """Return a time that may lack its UTC offset, and whether it has a time of day. Raises CasyError."""
    text = " ".join(f"{day.value} {clock.value if clock else ''}".split())
    has_time_of_day = ":" in text or bool(clock and clock.value)
    try:
        return _parse(text.lower() if has_time_of_day else f"{text.lower()} 0:00", local=True), has_time_of_day
    except ValueError as error:
        fix = "write the day like 03.07.25, day first, and the time like 14:12:55"
        raise CasyError(f"the date {quoted(text)} cannot be used: {error}", fix, day.line) from None


def parse_sampling_time(text: str) -> datetime:
    """Read a time that an operator typed. Raises ValueError if it is unclear or has no UTC offset."""
    try:
        with suppress(ValueError):
            if (time := datetime.fromisoformat(text.strip())).tzinfo:
                return time.astimezone(UTC)
        return _parse(" ".join(text.lower().split())).astimezone(UTC)
    except (ValueError, OverflowError) as error:
        fix = "write it like 2025-07-03T14:10+02:00"
        raise ValueError(f"the sampling time {quoted(text)} cannot be used: {error}; {fix}") from None


def _parse(text: str, local: bool = False) -> datetime:
    stamp = _STAMP.fullmatch(text)
    if not stamp:
        raise ValueError("it is not a day followed by a time" + ("" if local else " and a UTC offset"))
    year, month, day = _calendar_day(stamp["date"])
    zone = None if local and not stamp["zone"] else _zone(stamp)
    return datetime(year, month, day, _hour(stamp), int(stamp["minute"]), int(stamp["second"] or 0), 0, zone)


def _calendar_day(text: str) -> tuple[int, int, int]:
    for pattern in _DATES:
        if date := pattern.fullmatch(text):
            year = int(date["year"]) + (2000 if len(date["year"]) == 2 else 0)
            month = _MONTHS.index(date["month"]) + 1 if date["month"] in _MONTHS else int(date["month"])
            return year, month, int(date["day"])
    if date := _EITHER_ORDER.fullmatch(text):
        month, day = sorted((int(date[1]), int(date[2])))
        if month == day or day > 12:
            return int(date[3]), month, day
    raise ValueError("the order of day, month and year is ambiguous")


def _hour(stamp: re.Match[str]) -> int:
    hour = int(stamp["hour"])
    if not stamp["half"]:
        return hour
    if not 1 <= hour <= 12:
        raise ValueError("an hour with AM or PM must be in 1..12")
    return hour % 12 + (12 if stamp["half"] == "pm" else 0)


def _zone(stamp: re.Match[str]) -> timezone:
    if not stamp["zone"]:
        raise ValueError("it has no UTC offset")
    offset = timedelta(hours=int(stamp["zone_hours"] or 0), minutes=int(stamp["zone_minutes"] or 0))
    if offset > timedelta(hours=14):
        raise ValueError("no time zone has this UTC offset")
    return timezone(-offset if stamp["sign"] == "-" else offset)
