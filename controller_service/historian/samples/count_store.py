"""Adds cell counts to a run and withdraws them. Each change is one transaction with its event."""

import hashlib
import math
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Engine, insert, select, update

from controller_service.historian.cells import as_datetime
from controller_service.historian.database import writing
from controller_service.historian.reading.queries import StoredRun, find_run
from controller_service.historian.records import Event
from controller_service.historian.samples.counts import CountEntry, find_entry
from controller_service.historian.tables import cell_count_files, cell_counts, originals, runs
from controller_service.historian.writing.store import add_event
from drivers.casy.sample import CountedSample


class AlreadyImported(ValueError):
    """A measurement is part of another count, or was imported with other options."""

    def __init__(self, message: str, in_part: bool) -> None:
        super().__init__(message)
        self.in_part = in_part  # some of the measurements are not in that count


class Imported(NamedTuple):
    entry: CountEntry
    is_new: bool


def import_count(
    engine: Engine, run_name: str, sample: CountedSample, user: str, now: datetime, *, again: bool = True
) -> Imported:
    """Store a count, unless the run has it. `again` lets measurements return whose count was withdrawn.

    Raises:
        ValueError: there is no such run, the sampling time is not in it, or AlreadyImported.
    """
    with writing(engine) as connection:
        run = _lock_run(connection, run_name)
        if earlier := _imported_before(connection, run, sample, again):
            return Imported(earlier, is_new=False)
        _check_time(run, sample.count.sampled_at, now)
        row = {"run_id": run.number, "imported_ms": _ms(now), "user_name": user, **_columns(sample)}
        count_id = connection.execute(insert(cell_counts).returning(cell_counts.c.id), row).scalar_one()
        _add_files(connection, run, count_id, sample)
        entry = find_entry(connection, run, count_id)
        message = f"Imported {describe(entry)}, from {', '.join(file.name for file in sample.files)}"
        details = {"count": count_id, "sampled_h": (_ms(entry.sampled_at) - run.started_ms) / 3.6e6}
        add_event(connection, Event(run.reactor, run.name, _ms(now), "count", user, message, details))
        return Imported(entry, is_new=True)


def withdraw_count(engine: Engine, run_name: str, count_id: int, user: str, now: datetime) -> CountEntry:
    """Mark a count as wrong. It and its files are kept. Repeating it changes nothing. Raises NoSuchCount."""
    with writing(engine) as connection:
        run = _lock_run(connection, run_name)
        entry = find_entry(connection, run, count_id)
        if entry.withdrawn_at is None:
            mark = update(cell_counts).values(withdrawn_ms=_ms(now), withdrawn_by=user)
            connection.execute(mark.where(cell_counts.c.id == count_id))
            message, details = f"Withdrew {describe(entry)}", {"count": count_id}
            add_event(connection, Event(run.reactor, run.name, _ms(now), "count-withdrawn", user, message, details))
        return find_entry(connection, run, count_id)


def describe(entry: CountEntry) -> str:
    spread = f" (SD {entry.cells_per_ml_sd:.2e}, n = {len(entry.replicates)})" if entry.replicates[1:] else ""
    return f"count {entry.id}: {entry.cells_per_ml:.4e} cells/mL{spread}, sampled {_in_words(entry.sampled_at)}"


def _lock_run(connection: Connection, name: str) -> StoredRun:
    """Imports into one run take turns, so a file is stored once and ids become visible in their order."""
    run = find_run(connection, name)
    connection.execute(select(runs.c.id).where(runs.c.id == run.number).with_for_update(key_share=True))
    return run


def _imported_before(connection: Connection, run: StoredRun, sample: CountedSample, again: bool) -> CountEntry | None:
    columns = cell_counts.c
    query = select(columns.id, columns.fingerprints).where(columns.run_id == run.number).order_by(columns.id)
    for row in connection.execute(query.where(columns.withdrawn_ms.is_(None)) if again else query).all():
        if sample.fingerprints.isdisjoint(row.fingerprints):
            continue
        entry, count = find_entry(connection, run, row.id), sample.count
        same_total = math.isclose(entry.cells_per_ml, count.cells_per_ml)
        if (
            sample.fingerprints == set(row.fingerprints)
            and same_total
            and _ms(entry.sampled_at) == _ms(count.sampled_at)
        ):
            return entry
        raise AlreadyImported(
            f"a measurement is already part of {describe(entry)}; "
            "to change its time, options or replicates, withdraw that count first",
            in_part=not sample.fingerprints.issubset(row.fingerprints),
        )
    return None


def _check_time(run: StoredRun, sampled_at: datetime, now: datetime) -> None:
    # A simulation runs ahead of the PC's clock, so once it has ended all of it is past.
    if sampled_at > now and not (run.simulated and run.ended_ms):
        problem = f"is in the future: it is now {_in_words(now)}"
    elif _ms(sampled_at) < run.started_ms:
        problem = f"is before the run {run.name}, which began {_in_words(as_datetime(run.started_ms + 999))}"
    elif run.ended_ms is not None and _ms(sampled_at) > run.ended_ms:
        problem = f"is after the run {run.name}, which ended {_in_words(as_datetime(run.ended_ms))}"
    else:
        return
    raise ValueError(f"the sampling time {_in_words(sampled_at)} {problem}; check the time and its time zone")


def _columns(sample: CountedSample) -> dict[str, Any]:
    count = sample.count
    return {
        "sampled_ms": _ms(count.sampled_at),
        "cells_per_ml": count.cells_per_ml,
        "cells_per_ml_sd": count.cells_per_ml_sd,
        "replicates": count.replicates,
        "particles": count.particles,
        "extra_dilution": count.extra_dilution,
        "debris_cutoff_um": count.debris_cutoff_um,
        "scale_um": count.scale_um,
        "warnings": count.warnings,
        "fingerprints": sorted(sample.fingerprints),
        "channels": count.cells_per_ml_by_channel,
    }


def _add_files(connection: Connection, run: StoredRun, count_id: int, sample: CountedSample) -> None:
    for number, file in enumerate((*sample.files, sample.blank) if sample.blank else sample.files, start=1):
        key = {"run_id": run.number, "sha256": hashlib.sha256(file.content).hexdigest()}
        original_id = connection.scalar(select(originals.c.id).filter_by(**key))
        if original_id is None:
            original_id = connection.scalar(
                insert(originals).returning(originals.c.id), key | {"content": file.content}
            )
        row = {"count_id": count_id, "number": number, "name": file.name, "is_blank": file is sample.blank}
        connection.execute(insert(cell_count_files), row | {"original_id": original_id})


def _ms(time: datetime) -> int:
    return round(1000 * time.timestamp())


def _in_words(utc: datetime) -> str:
    return f"{utc:%Y-%m-%d %H:%M:%S} UTC"
