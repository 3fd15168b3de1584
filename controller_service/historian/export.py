"""A stored run as CSV."""

import csv
import io
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection

from controller_service.historian.queries import StoredRun, rows_of, series_of
from controller_service.historian.records import Sample
from drivers.contract import Quality

_CHUNK = 65536  # characters
_NONE = Sample(math.nan)


def as_datetime(time_ms: int) -> datetime:
    """Return a stored time."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=time_ms)


def as_cell(value: float) -> float | str:
    """Leave a cell empty where there is no number."""
    return value if math.isfinite(value) else ""


def csv_chunks(connection: Connection, run: StoredRun) -> Iterator[str]:
    """Yield the file piece by piece. The column `not_good` names the signals of a row that cannot be trusted."""
    names = list(series_of(connection, run))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time_h", *names, "time_utc", "not_good"])
    for time_ms, samples in rows_of(connection, run):
        values = (as_cell(samples.get(name, _NONE).value) for name in names)
        doubts = " ".join(f"{name}:{quality}" for name, (_, quality) in samples.items() if quality != Quality.GOOD)
        time_utc = as_datetime(time_ms).isoformat(timespec="milliseconds")
        writer.writerow([(time_ms - run.started_ms) / 3.6e6, *values, time_utc, doubts])
        if text.tell() > _CHUNK:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()
