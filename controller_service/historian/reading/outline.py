"""What a chart or a log must know of a stored run, whether or not its reactor is still served."""

from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from controller_service.core.estimates import key_estimates
from controller_service.core.signals import Kind
from controller_service.historian import tables
from controller_service.historian.reading.kinds import signals_of, stored_tables
from controller_service.historian.reading.queries import StoredRun, series_of
from controller_service.historian.reading.trend import last_time_ms
from controller_service.historian.records import Event


class Outline(NamedTuple):
    duration_h: float  # to its end, or else to its latest record
    signals: dict[str, str]  # with their units
    measurements: list[str]
    inputs: list[str]
    key_estimates: list[str]
    event_count: int
    kinds: dict[str, Kind]


def outline_of(connection: Connection, run: StoredRun) -> Outline:
    series, stored = series_of(connection, run), signals_of(connection, run)
    events = tables.events.c
    query = select(func.count(), func.max(events.time_ms)).where(events.run_id == run.number)
    event_count, last_event_ms = connection.execute(query).one()
    ends_ms = [run.ended_ms or last_event_ms, *(last_time_ms(connection, each.id) for each in series.values())]
    last_ms = max(each for each in (run.started_ms, *ends_ms) if each is not None)
    return Outline(
        duration_h=(last_ms - run.started_ms) / 3.6e6,
        signals={name: each.unit for name, each in series.items()},
        measurements=stored.of_kind(Kind.MEASUREMENT),
        inputs=stored.of_kind(Kind.INPUT),
        key_estimates=key_estimates(series, _parameters(stored_tables(run))),
        event_count=event_count,
        kinds=stored.kinds,
    )


def _parameters(config: dict[str, Any]) -> list[str]:
    loops = config.get("loops", {}).values()
    places = [config.get("model", {}), *(loop.get(key, {}) for loop in loops for key in ("model", "estimator"))]
    return [name for table in places for name in table.get("parameters", ())]


def event_page(
    connection: Connection, run: StoredRun, kinds: Collection[str], offset: int, limit: int | None
) -> list[Event]:
    """Return part of a run's events in order. `offset` counts those of the `kinds`; no kinds means all."""
    columns = tables.events.c
    query = select(tables.events).where(columns.run_id == run.number).order_by(columns.time_ms, columns.id)
    if kinds:
        query = query.where(columns.kind.in_(kinds))
    return [
        Event(row.reactor, run.name, row.time_ms, row.kind, row.user_name, row.message, row.details, row.uid)
        for row in connection.execute(query.offset(offset).limit(limit))
    ]
