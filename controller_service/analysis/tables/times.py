"""A column of timestamps to hours, and the order of a column of times."""

import math

import numpy as np

from controller_service.analysis.tables.cells import Column
from controller_service.analysis.tables.numbers import is_number
from controller_service.analysis.tables.stamps import DAY_FIRST, MONTH_FIRST, YEAR_FIRST, Stamp, day_number, read_stamp
from process_models.symbolic import Array

_ISO = "write the times like 2025-02-26 14:30:00"
_JITTER_H = 1 / 60  # a computer's clock may be set back by so much


def read_timestamps(column: Column, notes: list[str]) -> Array:
    """Return hours from an arbitrary origin, NaN for empty cells. Raises ValueError rather than guess."""
    stamps = {row: _stamp(column, row) for row in column.filled()}
    first_row, first = next(iter(stamps.items()))
    for row, stamp in stamps.items():
        if stamp.zone != first.zone:
            problem = f"does not give its time zone as line {column.lines[first_row]} does"
            raise column.error(row, problem, "give every time a UTC offset such as +01:00, or none")
        if bool(stamp.day) != bool(first.day):
            raise column.error(row, f"is not of the same kind as line {column.lines[first_row]}", _ISO)
    hours = np.full(len(column.cells), math.nan)
    hours[list(stamps)] = [stamp.seconds / 3600 for stamp in stamps.values()]
    if first.day:
        return _with_days(column, stamps, hours, notes)
    if all(stamp.clock == "h:m" for stamp in stamps.values()):
        raise column.error(first_row, "may be hours:minutes or minutes:seconds", "write it as hours:minutes:seconds")
    return hours


def check_order(column: Column, hours: Array) -> None:
    """Raise ValueError unless the times run one way, oldest or newest first."""
    if (row := _first_out_of_order(hours)) is not None:
        fix = "sort the rows; if the clock was put back or began again, add dates and UTC offsets, or split the file"
        raise column.error(row, "is out of order with the times above it", fix)


def _stamp(column: Column, row: int) -> Stamp:
    if stamp := read_stamp(column.cells[row]):
        return stamp
    if is_number(column.cells[row]):
        fix = f"name its unit, as in '{column.name}:s', '{column.name}:min' or '{column.name}:h'"
        raise column.error(row, "is a number, not a timestamp", fix)
    raise column.error(row, "is not a timestamp", _ISO)


def _with_days(column: Column, stamps: dict[int, Stamp], clock_h: Array, notes: list[str]) -> Array:
    readings: dict[str, Array] = {}
    failures = []
    for order in (DAY_FIRST, MONTH_FIRST, YEAR_FIRST):
        days = np.full(len(clock_h), math.nan)
        days[list(stamps)] = [day_number(stamp.day, order) or -1 for stamp in stamps.values()]
        if (days < 0).any():
            failures.append(int(np.argmax(days < 0)))
        else:
            readings[order] = 24 * (days - np.nanmin(days)) + clock_h
    if not readings:
        raise column.error(max(failures), "is no date, read in the same way as the dates above it", _ISO)
    if DAY_FIRST in readings and all("." in stamp.day for stamp in stamps.values()):
        return readings[DAY_FIRST]  # nobody writes the month first with dots
    ordered = {order: hours for order, hours in readings.items() if _first_out_of_order(hours) is None}
    return _settle(column, ordered, notes) if ordered else next(iter(readings.values()))


def _settle(column: Column, readings: dict[str, Array], notes: list[str]) -> Array:
    steps = {order: np.abs(np.diff(hours[np.isfinite(hours)])) for order, hours in readings.items()}
    best = min(steps, key=lambda order: steps[order].sum())
    rivals = [order for order in steps if not np.allclose(steps[order], steps[best], rtol=0, atol=1e-6)]
    if not rivals:
        return readings[best]
    row = column.filled()[1 + int(np.argmax(np.abs(steps[rivals[0]] - steps[best]) > 1e-6))]
    # A log with several rows a day does not pause for a month whenever the date changes.
    dense = np.median(steps[best]) < 20 and steps[best].max() < 7 * 24
    if dense and all(steps[order].max() > 27 * 24 for order in rivals):
        notes.append(column.remark(row, f"was read {best}, since the log would otherwise pause for a month or more"))
        return readings[best]
    raise column.error(row, f"may be written {best} or {rivals[0]}, and the times are in order both ways", _ISO)


def _first_out_of_order(hours: Array) -> int | None:
    rows = np.flatnonzero(np.isfinite(hours))
    times = hours[rows]
    if np.sign(np.diff(times)).sum() < 0:
        times = -times
    behind = np.maximum.accumulate(times) - times > _JITTER_H
    return int(rows[np.argmax(behind)]) if behind.any() else None
