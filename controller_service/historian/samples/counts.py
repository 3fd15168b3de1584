"""Reads a run's cell counts, and the files that they came from."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select

from controller_service.historian.cells import as_datetime
from controller_service.historian.reading.queries import StoredRun
from controller_service.historian.tables import cell_count_files, cell_counts, originals
from drivers.casy import CellCount


class NoSuchCount(ValueError):
    """The run has no such count, or the count no such file."""


class StoredCount(NamedTuple):
    id: int
    cell_count: CellCount


@dataclass(frozen=True)
class CountFile:
    number: int
    name: str
    is_blank: bool


@dataclass(frozen=True)
class CountEntry:
    """A count as it is listed: without its distribution, and with who did what."""

    id: int
    sampled_at: datetime
    time_h: float
    cells_per_ml: float
    cells_per_ml_sd: float | None
    replicates: list[float]
    extra_dilution: float
    debris_cutoff_um: float
    warnings: list[str]
    files: list[CountFile]
    imported_at: datetime
    imported_by: str
    withdrawn_at: datetime | None
    withdrawn_by: str | None


def counts_after(connection: Connection, run: StoredRun, after_id: int = 0) -> list[StoredCount]:
    """Return the counts with a higher id that are not withdrawn, in the order of import, not of sampling."""
    columns = cell_counts.c
    query = select(cell_counts).where(columns.run_id == run.number, columns.id > after_id)
    rows = connection.execute(query.where(columns.withdrawn_ms.is_(None)).order_by(columns.id))
    return [StoredCount(row.id, _cell_count(row)) for row in rows]


def standing_counts(connection: Connection, run: StoredRun) -> dict[int, int]:
    """Return when each count that is not withdrawn was imported, by its id."""
    columns = cell_counts.c
    query = select(columns.id, columns.imported_ms).where(columns.run_id == run.number, columns.withdrawn_ms.is_(None))
    return {row.id: row.imported_ms for row in connection.execute(query)}


def read_count(connection: Connection, run: StoredRun, count_id: int) -> CellCount:
    """Return a count, withdrawn or not. Raises NoSuchCount."""
    query = select(cell_counts).where(cell_counts.c.run_id == run.number, cell_counts.c.id == count_id)
    if (row := connection.execute(query).first()) is None:
        raise _no_count(run, count_id)
    return _cell_count(row)


def list_counts(connection: Connection, run: StoredRun, only_id: int | None = None) -> list[CountEntry]:
    """Return every count, withdrawn ones too, in the order of sampling."""
    wanted = [cell_counts.c.run_id == run.number, *([] if only_id is None else [cell_counts.c.id == only_id])]
    brief = [column for column in cell_counts.c if column.name != "channels"]
    rows = connection.execute(select(*brief).where(*wanted).order_by("sampled_ms", "id")).all()
    files: dict[int, list[CountFile]] = {}
    for file in connection.execute(select(cell_count_files).join(cell_counts).where(*wanted).order_by("number")):
        files.setdefault(file.count_id, []).append(CountFile(file.number, file.name, file.is_blank))
    return [_entry(row, run, files[row.id]) for row in rows]


def find_entry(connection: Connection, run: StoredRun, count_id: int) -> CountEntry:
    """Raises NoSuchCount."""
    if not (found := list_counts(connection, run, count_id)):
        raise _no_count(run, count_id)
    return found[0]


def read_original(connection: Connection, run: StoredRun, count_id: int, number: int) -> tuple[str, bytes]:
    """Return the name and the bytes of one of a count's files. Raises NoSuchCount."""
    files = cell_count_files.c
    query = select(files.name, originals.c.content).join_from(cell_count_files, originals)
    query = query.where(originals.c.run_id == run.number, files.count_id == count_id, files.number == number)
    if (row := connection.execute(query).first()) is None:
        raise NoSuchCount(f"the run {run.name} has no count {count_id} with a file {number}")
    return row.name, row.content


def _no_count(run: StoredRun, count_id: int) -> NoSuchCount:
    return NoSuchCount(f"the run {run.name} has no count {count_id}")


def _cell_count(row: Row[Any]) -> CellCount:
    return CellCount(
        sampled_at=as_datetime(row.sampled_ms),
        scale_um=row.scale_um,
        cells_per_ml_by_channel=tuple(row.channels),
        replicates=tuple(row.replicates),
        particles=row.particles,
        extra_dilution=row.extra_dilution,
        debris_cutoff_um=row.debris_cutoff_um,
        warnings=tuple(row.warnings),
    )


def _entry(row: Row[Any], run: StoredRun, files: list[CountFile]) -> CountEntry:
    return CountEntry(
        id=row.id,
        sampled_at=as_datetime(row.sampled_ms),
        time_h=(row.sampled_ms - run.started_ms) / 3.6e6,
        cells_per_ml=row.cells_per_ml,
        cells_per_ml_sd=row.cells_per_ml_sd,
        replicates=row.replicates,
        extra_dilution=row.extra_dilution,
        debris_cutoff_um=row.debris_cutoff_um,
        warnings=row.warnings,
        files=files,
        imported_at=as_datetime(row.imported_ms),
        imported_by=row.user_name,
        withdrawn_at=None if row.withdrawn_ms is None else as_datetime(row.withdrawn_ms),
        withdrawn_by=row.withdrawn_by,
    )
