"""Reads a run's events a few at a time. A chattering alarm can leave hundreds of thousands."""

from collections.abc import Iterator

from sqlalchemy import Connection, select

from controller_service.historian.queries import StoredRun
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
            yield Event(row.reactor, run.name, row.time_ms, row.kind, row.user_name, row.message, row.details, row.uid)
