"""Reads a run's events a few at a time. A chattering alarm can leave hundreds of thousands."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection, Row, select

from controller_service.historian.reading.queries import StoredRun
from controller_service.historian.records import Event
from controller_service.historian.tables import events

_PAGE = 500


def stream_events(connection: Connection, run: StoredRun, *kinds: str) -> Iterator[Event]:
    """Yield those of these kinds, or else all, in order."""
    query = select(events).where(events.c.run_id == run.number).order_by(events.c.time_ms, events.c.id)
    if kinds:
        query = query.where(events.c.kind.in_(kinds))
    with connection.execute(query.execution_options(yield_per=_PAGE)) as rows:
        for row in rows:
            yield _event(run, row)


def events_after(connection: Connection, run: StoredRun, last: Event | None) -> list[Event]:
    """Return the next few in order, or the first."""
    columns = events.c
    query = select(events).where(columns.run_id == run.number).order_by(columns.time_ms, columns.id).limit(_PAGE)
    if last:
        last_id = connection.scalar(select(columns.id).where(columns.uid == last.uid)) or 0
        query = query.where(columns.time_ms >= last.time_ms, (columns.time_ms > last.time_ms) | (columns.id > last_id))
    return [_event(run, row) for row in connection.execute(query)]


def _event(run: StoredRun, row: Row[Any]) -> Event:
    return Event(row.reactor, run.name, row.time_ms, row.kind, row.user_name, row.message, row.details, row.uid)
