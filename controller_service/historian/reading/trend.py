"""A signal thinned for plotting, with its spikes kept."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from sqlalchemy import BigInteger, BindParameter, Connection, Executable, bindparam, func, select, union_all

from controller_service.historian import tables
from controller_service.historian.rollups import WIDTHS_MS, merged, summaries

_PERIOD_SAMPLES = 16


class Trend(NamedTuple):
    """One entry for each slice of time that has samples. A slice with no good one has no values."""

    time_ms: list[int]  # of the slice's first sample
    low: list[float | None]
    mean: list[float | None]
    high: list[float | None]


def trend_of(connection: Connection, series_id: int, start_ms: int, end_ms: int, points: int) -> Trend:
    """Cut the span, ends included, into at most `points` slices. Each good sample counts in exactly one.

    Wide slices are made of whole rollups, so their borders move by less than one slice.
    """
    slice_ms = slice_width_ms(start_ms, end_ms, points)
    width_ms = max(width for width in (0, *WIDTHS_MS) if width <= slice_ms)
    pieces = _pieces(width_ms, start_ms, end_ms + 1)
    values = {"series": series_id, "origin": start_ms, "slice": slice_ms}
    for index, (_, start, stop) in enumerate(pieces):
        values |= {f"start{index}": start, f"stop{index}": stop}
    trend = Trend([], [], [], [])
    for first_ms, low, high, total, good in connection.execute(_query(tuple(each[0] for each in pieces)), values).all():
        trend.time_ms.append(first_ms)
        trend.low.append(low)
        trend.mean.append(min(max(total / good, low), high) if good else None)  # rounding may put it outside
        trend.high.append(high)
    return trend


def slice_width_ms(start_ms: int, end_ms: int, points: int) -> int:
    return max(0, end_ms - start_ms) // points + 1


@cache  # building it takes longer than running it, and holds up the control loops' thread meanwhile
def _query(widths_ms: tuple[int, ...]) -> Executable:
    pieces = [
        summaries(width, _number(f"start{index}"), _number(f"stop{index}")) for index, width in enumerate(widths_ms)
    ]
    series = _number("series")
    parts = union_all(*(piece.where(piece.selected_columns.series_id == series) for piece in pieces)).subquery().c
    query = select(*merged(parts)).group_by((parts.first_ms - _number("origin")) // _number("slice"))
    return query.order_by(func.min(parts.first_ms))


def _number(name: str) -> BindParameter[int]:
    return bindparam(name, type_=BigInteger)


def _pieces(width_ms: int, start_ms: int, stop_ms: int) -> list[tuple[int, int, int]]:
    """Cover a span with the rollups that lie wholly inside it, and with samples at its two ends."""
    if width_ms:
        inner_start, inner_stop = start_ms + -start_ms % width_ms, stop_ms - stop_ms % width_ms
        if inner_start < inner_stop:
            return [(0, start_ms, inner_start), (width_ms, inner_start, inner_stop), (0, inner_stop, stop_ms)]
    return [(0, start_ms, stop_ms)]


def last_time_ms(connection: Connection, series_id: int) -> int | None:
    """Return when the series was last sampled."""
    columns = tables.samples.c
    latest: int | None = connection.scalar(select(func.max(columns.time_ms)).where(columns.series_id == series_id))
    return latest


def period_ms(connection: Connection, series_id: int) -> int:
    """Return the usual time between the series' latest samples, by which a gap can be told. 0 if it has under two."""
    columns = tables.samples.c
    query = select(columns.time_ms).where(columns.series_id == series_id).order_by(columns.time_ms.desc())
    times: Sequence[int] = connection.scalars(query.limit(_PERIOD_SAMPLES)).all()
    return median_low([later - earlier for later, earlier in pairwise(times)] or [0])
