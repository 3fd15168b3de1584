"""A signal thinned for plotting, with its spikes kept."""

from typing import NamedTuple

from sqlalchemy import Connection, case, func, select

from controller_service.historian import tables


class Trend(NamedTuple):
    """One entry for each slice of time that has samples. A slice with no good one has no values."""

    time_ms: list[int]  # of the slice's first sample
    low: list[float | None]
    mean: list[float | None]
    high: list[float | None]


def trend_of(connection: Connection, series_id: int, start_ms: int, end_ms: int, points: int) -> Trend:
    """Cut the span, ends included, into at most `points` slices."""
    columns = tables.samples.c
    width_ms = max(0, end_ms - start_ms) // points + 1
    good = case((columns.quality == 0, columns.value))
    first = func.min(columns.time_ms)
    query = (
        select(first, func.min(good), func.avg(good), func.max(good))
        .where(columns.series_id == series_id, columns.time_ms.between(start_ms, end_ms))
        .group_by((columns.time_ms - start_ms) // width_ms)
        .order_by(first)
    )
    rows = connection.execute(query).all()
    return Trend(*([row[index] for row in rows] for index in range(4)))


def last_time_ms(connection: Connection, series_id: int) -> int | None:
    """Return when the series was last sampled."""
    columns = tables.samples.c
    latest: int | None = connection.scalar(select(func.max(columns.time_ms)).where(columns.series_id == series_id))
    return latest
