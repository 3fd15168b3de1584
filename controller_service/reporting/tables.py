"""What a run holds beside its samples, as tables."""

import json
from collections.abc import Iterable, Iterator

from sqlalchemy import Connection

from controller_service.historian.cells import as_datetime
from controller_service.historian.reading.events import stream_events
from controller_service.historian.reading.export import Cell, ExportTable
from controller_service.historian.reading.kinds import signals_of
from controller_service.historian.reading.queries import StoredRun, series_of
from controller_service.historian.records import Event
from controller_service.historian.samples.counts import list_counts
from controller_service.historian.samples.offline import list_measurements


def run_table(run: StoredRun) -> ExportTable:
    ended = None if run.ended_ms is None else as_datetime(run.ended_ms)
    row: list[Cell] = [run.number, run.name, run.reactor, as_datetime(run.started_ms), ended, _yes(run.simulated)]
    return ExportTable(["number", "name", "reactor", "started_utc", "ended_utc", "simulated"], [row])


def unit_table(connection: Connection, run: StoredRun) -> ExportTable:
    units = [(name, series.unit) for name, series in series_of(connection, run).items()]
    return ExportTable(["signal", "unit"], [("time_h", "h"), *units])


def kind_table(connection: Connection, run: StoredRun) -> ExportTable:
    signals = signals_of(connection, run)
    rows = [(name, kind.value, str(signals.roles.get(name, ""))) for name, kind in signals.kinds.items()]
    return ExportTable(["signal", "kind", "role"], rows)


def event_table(connection: Connection, run: StoredRun) -> ExportTable:
    return tabulate_events(run, stream_events(connection, run))


def tabulate_events(run: StoredRun, events: Iterable[Event]) -> ExportTable:
    def rows() -> Iterator[list[Cell]]:
        for each in events:
            details = json.dumps(each.details, ensure_ascii=False)
            yield [*_when(run, each.time_ms), each.kind, each.user, each.message, details]

    return ExportTable(["time_h", "time_utc", "kind", "user", "message", "details"], rows())


def note_table(connection: Connection, run: StoredRun) -> ExportTable:
    rows = ([*_when(run, each.time_ms), each.user, each.message] for each in stream_events(connection, run, "note"))
    return ExportTable(["time_h", "time_utc", "user", "note"], rows)


def measurement_table(connection: Connection, run: StoredRun) -> ExportTable:
    rows: list[list[Cell]] = [
        [one.time_h, one.sampled_at, one.number, one.name, one.value, one.unit, one.note, one.user, _yes(one.withdrawn)]
        for one in list_measurements(connection, run)
    ]
    return ExportTable(["time_h", "time_utc", "number", "name", "value", "unit", "note", "user", "withdrawn"], rows)


def count_table(connection: Connection, run: StoredRun) -> ExportTable:
    def rows() -> Iterator[list[Cell]]:
        for each in list_counts(connection, run):
            result = each.cells_per_ml, each.cells_per_ml_sd, len(each.replicates)
            options = each.extra_dilution, each.debris_cutoff_um
            origin = ", ".join(file.name for file in each.files), "\n".join(each.warnings), each.imported_by
            yield [each.time_h, each.sampled_at, each.id, *result, *options, *origin, _yes(bool(each.withdrawn_at))]

    columns = ["time_h", "time_utc", "number", "cells_per_ml", "cells_per_ml_sd", "replicates"]
    return ExportTable(
        [*columns, "extra_dilution", "debris_cutoff_um", "files", "warnings", "user", "withdrawn"], rows()
    )


def _when(run: StoredRun, time_ms: int) -> tuple[Cell, Cell]:
    return (time_ms - run.started_ms) / 3.6e6, as_datetime(time_ms)


def _yes(is_so: bool) -> str:
    return "yes" if is_so else "no"
