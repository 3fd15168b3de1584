"""A stored run as rows, and rows as CSV."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, TypeAlias

from sqlalchemy import Connection

from controller_service.historian.reading.queries import StoredRun, rows_of, series_of
from controller_service.historian.records import Sample
from drivers.contract import Quality

_CHUNK = 65536  # characters
_NONE = Sample(math.nan)
# A spreadsheet that is set to another separator also starts a cell after a semicolon, a tab or a line break.
_BEFORE_FORMULA = re.compile(r'(?:^(?=\s*+"*[=+\-@＝＋－＠])|(?<=[;\t\n])(?="?[=+\-@＝＋－＠]))')  # noqa: RUF001
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_CONTROL_PICTURES = 0x2400

Cell: TypeAlias = float | str | datetime | None


class ExportTable(NamedTuple):
    """Its rows can be read once."""

    columns: Sequence[str]
    rows: Iterable[Sequence[Cell]]


def as_datetime(time_ms: int) -> datetime:
    """Return a stored time."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=time_ms)


def as_cell(value: float) -> float | str:
    """Leave a cell empty where there is no number."""
    return value if math.isfinite(value) else ""


def printable(text: str) -> str:
    """Keep tabs and line breaks, and show any other control character by its symbol, as in ␛."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n")
    return _UNPRINTABLE.sub(lambda found: chr(_CONTROL_PICTURES + ord(found[0]) if found[0] < " " else 0xFFFD), lines)


def as_csv_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return _BEFORE_FORMULA.sub("'", printable(text))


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
