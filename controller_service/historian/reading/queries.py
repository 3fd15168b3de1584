"""Reads runs, their events and their samples."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from controller_service.historian import tables
from controller_service.historian.records import Sample

_PAGE = 2000  # samples of one series held in memory at a time


class NoSuchRun(ValueError):
    """The message says which runs there are."""


@dataclass(frozen=True)
class StoredRun:
    number: int
    name: str
    reactor: str
    started_ms: int
    ended_ms: int | None
    simulated: bool
    config_text: str


class StoredSeries(NamedTuple):
    id: int
    unit: str


def list_runs(connection: Connection) -> list[StoredRun]:
    """Return every run, oldest first."""
    return [StoredRun(*row) for row in connection.execute(select(tables.runs).order_by(tables.runs.c.id))]


def find_run(connection: Connection, wanted: str = "latest") -> StoredRun:
    """Return the run with this name or number, or the latest one. Raises NoSuchRun."""
    query = select(tables.runs).order_by(tables.runs.c.id.desc()).limit(1)
    latest = connection.execute(query).first()
    if latest is None:
        raise NoSuchRun("the database holds no runs yet")
    if wanted == "latest":
        return StoredRun(*latest)
    is_number = wanted.isascii() and wanted.isdecimal() and len(wanted) < 10
    match = tables.runs.c.id == int(wanted) if is_number else tables.runs.c.name == wanted
    row = connection.execute(query.where(match)).first()
    if row is None:
        raise NoSuchRun(f"there is no run '{wanted}'; the latest is number {latest.id}, {latest.name}")
    return StoredRun(*row)


def series_of(connection: Connection, run: StoredRun) -> dict[str, StoredSeries]:
    """Return a run's signals, in the order of the CSV's columns."""
    query = select(tables.series).where(tables.series.c.run_id == run.number).order_by(tables.series.c.id)
    return {row.name: StoredSeries(row.id, row.unit) for row in connection.execute(query)}


def rows_of(
    connection: Connection, run: StoredRun, after_ms: int | None = None, page_size: int = _PAGE
) -> Iterator[tuple[int, dict[str, Sample]]]:
    """Yield each instant of a run with the samples taken at it, in constant memory."""
    streams = [
        _stream(connection, name, series.id, after_ms, page_size) for name, series in series_of(connection, run).items()
    ]
    for time_ms, group in groupby(heapq.merge(*streams), key=itemgetter(0)):
        yield time_ms, {name: sample for _, name, sample in group}


def _stream(
    connection: Connection, name: str, series_id: int, after_ms: int | None, page_size: int
) -> Iterator[tuple[int, str, Sample]]:
    columns = tables.samples.c
    query = select(columns.time_ms, columns.value, columns.quality).where(columns.series_id == series_id)
    query = query.order_by(columns.time_ms).limit(page_size)
    page: Any = connection.execute(query if after_ms is None else query.where(columns.time_ms > after_ms)).all()
    while page:
        for time_ms, value, quality in page:
            yield time_ms, name, Sample(math.nan if value is None else value, tables.QUALITIES[quality])
        page = connection.execute(query.where(columns.time_ms > page[-1].time_ms)).all()
