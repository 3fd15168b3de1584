"""Writes batches of records. Writing a batch again changes nothing."""

import math
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Engine, Table, select, update

from controller_service.historian import tables
from controller_service.historian.connections.engines import insert_into, take_turns, writing
from controller_service.historian.records import Event, Record, RunEnded, RunStarted, Samples
from controller_service.historian.rollups import refresh_rollups

_QUALITY_CODES = {quality: code for code, quality in enumerate(tables.QUALITIES)}


def store(engine: Engine, records: Sequence[Record]) -> None:
    """Write all of the records or none."""
    with writing(engine) as connection:
        take_turns(connection, {record.run for record in records if record.run})
        add_records(connection, records)


def add_records(connection: Connection, records: Sequence[Record]) -> None:
    """The caller has taken its turn on their runs."""
    by_run: dict[str, list[Samples]] = {}
    for record in records:
        match record:
            case Samples():
                by_run.setdefault(record.run, []).append(record)
            case RunStarted():
                _start_run(connection, record)
            case RunEnded():
                run = tables.runs.c.name == record.run
                connection.execute(update(tables.runs).where(run).values(ended_ms=record.time_ms))
            case Event():
                add_event(connection, record)
    rows = [row for name, batches in by_run.items() for row in _sample_rows(connection, name, batches)]
    _insert_new(connection, tables.samples, rows)
    refresh_rollups(connection, {row["series_id"] for row in rows}, {row["time_ms"] for row in rows})


def _insert_new(connection: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    if rows:
        connection.execute(insert_into(connection.dialect.name, table).on_conflict_do_nothing(), rows)


def _run_id(connection: Connection, name: str | None) -> int | None:
    run_id: int | None = connection.scalar(select(tables.runs.c.id).where(tables.runs.c.name == name))
    return run_id


def _start_run(connection: Connection, run: RunStarted) -> None:
    row = {
        "name": run.run,
        "reactor": run.reactor,
        "started_ms": run.time_ms,
        "simulated": run.simulated,
        "config": run.config_text,
    }
    _insert_new(connection, tables.runs, [row])
    run_id = _run_id(connection, run.run)
    series = [{"run_id": run_id, "name": name, "unit": unit} for name, unit in run.units.items()]
    _insert_new(connection, tables.series, series)


def add_event(connection: Connection, event: Event) -> None:
    row = {
        "uid": event.uid,
        "reactor": event.reactor,
        "run_id": _run_id(connection, event.run),
        "time_ms": event.time_ms,
        "kind": event.kind,
        "user_name": event.user,
        "message": event.message,
        "details": dict(event.details),
    }
    _insert_new(connection, tables.events, [row])


def _sample_rows(connection: Connection, run: str, batches: Sequence[Samples]) -> list[dict[str, Any]]:
    of_run = select(tables.series.c.name, tables.series.c.id).join(tables.runs).where(tables.runs.c.name == run)
    series_ids = {name: series_id for name, series_id in connection.execute(of_run)}  # noqa: C416
    return [
        {
            "series_id": series_ids[name],
            "time_ms": batch.time_ms,
            "value": value if math.isfinite(value) else None,
            "quality": _QUALITY_CODES[quality],
        }
        for batch in batches
        for name, (value, quality) in batch.samples.items()
    ]
