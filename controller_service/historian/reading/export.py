"""A stored run as rows, and rows as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple, TypeAlias

from sqlalchemy import Connection

from controller_service.historian.cells import as_csv_text, as_datetime
from controller_service.historian.reading.queries import StoredRun, rows_of, series_of
from controller_service.historian.records import Sample
from drivers.contract import Quality

_CHUNK = 65536  # characters
_NONE = Sample(math.nan)

Cell: TypeAlias = float | str | datetime | None


class ExportTable(NamedTuple):
    """Its rows can be read once."""

    columns: Sequence[str]
    rows: Iterable[Sequence[Cell]]


def sample_table(connection: Connection, run: StoredRun) -> ExportTable:
    return tabulate_samples(run, list(series_of(connection, run)), rows_of(connection, run))


def tabulate_samples(
    run: StoredRun, names: Sequence[str], instants: Iterable[tuple[int, dict[str, Sample]]]
) -> ExportTable:
    """The column `not_good` names the signals of a row that cannot be trusted."""

    def rows() -> Iterator[list[Cell]]:
        for time_ms, samples in instants:
            values = (value if math.isfinite(value := samples.get(name, _NONE).value) else None for name in names)
            doubts = " ".join(f"{name}:{quality}" for name, (_, quality) in samples.items() if quality != Quality.GOOD)
            yield [(time_ms - run.started_ms) / 3.6e6, *values, as_datetime(time_ms), doubts]

    return ExportTable(["time_h", *names, "time_utc", "not_good"], rows())


def as_csv(table: ExportTable, *, header: bool = True) -> Iterator[str]:
    """Yield the file piece by piece."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(map(as_csv_text, table.columns))
    for row in table.rows:
        writer.writerow([cell if type(cell) is float else _for_csv(cell) for cell in row])
        if text.tell() > _CHUNK:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()


def _for_csv(cell: Cell) -> Cell:
    if isinstance(cell, datetime):
        return cell.isoformat(timespec="milliseconds")
    return as_csv_text(cell) if cell and isinstance(cell, str) else cell
