"""A run's samples as Parquet, with the columns of the CSV."""

import json
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from sqlalchemy import Connection

from controller_service.historian.reading.export import sample_table
from controller_service.historian.reading.kinds import signals_of
from controller_service.historian.reading.queries import StoredRun, series_of

_CELLS_PER_GROUP = 250_000  # held in memory at a time


def write_parquet(connection: Connection, run: StoredRun, path: Path) -> None:
    units = {"time_h": "h"} | {name: series.unit for name, series in series_of(connection, run).items()}
    kinds = signals_of(connection, run).kinds
    fields = [pa.field(name, pa.float64(), metadata={"unit": unit}) for name, unit in units.items()]
    fields += [pa.field("time_utc", pa.timestamp("ms", "UTC")), pa.field("not_good", pa.string())]
    about = json.dumps(
        {"run": run.name, "reactor": run.reactor, "simulated": run.simulated, "units": units, "kinds": kinds}
    )
    schema = pa.schema(fields, {"fermentd": about, "PANDAS_ATTRS": about})  # pandas makes the second its `attrs`
    rows = iter(sample_table(connection, run).rows)
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        while group := list(islice(rows, max(1, _CELLS_PER_GROUP // len(fields)))):
            writer.write_batch(pa.record_batch(list(zip(*group, strict=True)), schema=schema))
