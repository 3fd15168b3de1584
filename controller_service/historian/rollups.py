"""Summaries of each series over fixed intervals, so that a long trend need not read every sample."""

from collections.abc import Collection, Iterable, Iterator
from functools import cache
from typing import Any

from sqlalchemy import BigInteger, Connection, Executable, Select, bindparam, case, func, literal_column, select

from controller_service.historian.connections.engines import insert_into
from controller_service.historian.tables import rollups, samples

WIDTHS_MS = (20_000, 300_000)  # part of the format; each is a multiple of the one before
_LARGEST_TERM = 1e290  # PostgreSQL refuses a sum that overflows
_SUMMARY = ("first_ms", "low", "high", "total", "good")


def summaries(width_ms: int, start_ms: Any, stop_ms: Any) -> Select[Any]:
    """Select the rollups of one width that start in a span, its end left out. At width 0, each sample is one."""
    if width_ms:
        columns = rollups.c
        query = select(columns.series_id, *(columns[name] for name in _SUMMARY))
        return query.where(columns.width_ms == width_ms, columns.start_ms >= start_ms, columns.start_ms < stop_ms)
    columns = samples.c
    is_good, value = columns.quality == 0, columns.value
    term = case((value > _LARGEST_TERM, _LARGEST_TERM), (value < -_LARGEST_TERM, -_LARGEST_TERM), else_=value)
    return select(
        columns.series_id,
        columns.time_ms.label("first_ms"),
        case((is_good, value)).label("low"),
        case((is_good, value)).label("high"),
        case((is_good, term)).label("total"),
        case((is_good & value.is_not(None), 1), else_=0).label("good"),
    ).where(columns.time_ms >= start_ms, columns.time_ms < stop_ms)


def merged(parts: Any) -> tuple[Any, ...]:
    """Return the aggregates that make one summary from the columns of many."""
    return (
        func.min(parts.first_ms),
        func.min(parts.low),
        func.max(parts.high),
        func.sum(parts.total),
        func.sum(parts.good),
    )


def refresh_rollups(connection: Connection, series_ids: Collection[int], times_ms: Iterable[int]) -> None:
    """Compute afresh the rollups around these times. Nothing is added up twice, in whatever order samples come."""
    for first_ms, last_ms in _stretches(times_ms):
        for finer_ms, width_ms in zip((0, *WIDTHS_MS), WIDTHS_MS, strict=False):
            span = {"start": first_ms // width_ms * width_ms, "stop": (last_ms // width_ms + 1) * width_ms}
            connection.execute(_refresh(connection.dialect.name, finer_ms, width_ms), span | {"ids": list(series_ids)})


def _stretches(times_ms: Iterable[int]) -> Iterator[tuple[int, int]]:
    """One late sample must not cause all the days since to be read again."""
    times = sorted(times_ms)
    first = 0
    for index, time_ms in enumerate(times, start=1):
        if index == len(times) or times[index] - time_ms > WIDTHS_MS[-1]:
            yield times[first], time_ms
            first = index


@cache
def _refresh(dialect: str, finer_ms: int, width_ms: int) -> Executable:
    parts = summaries(finer_ms, bindparam("start"), bindparam("stop")).subquery().c
    width = literal_column(str(width_ms), BigInteger)
    start = parts.first_ms // width * width
    query = select(parts.series_id, width, start, *merged(parts)).group_by(parts.series_id, start)
    query = query.where(parts.series_id.in_(bindparam("ids", expanding=True)))
    insert = insert_into(dialect, rollups).from_select(rollups.c.keys(), query)
    fresh = {name: insert.excluded[name] for name in _SUMMARY}
    return insert.on_conflict_do_update(index_elements=list(rollups.primary_key), set_=fresh)
