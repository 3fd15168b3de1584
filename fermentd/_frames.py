"""A run as pandas tables."""

import json
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_EVENT_COLUMNS = ["time_h", "time_utc", "kind", "user", "message", "details"]


def require_pandas() -> None:
    if find_spec("pandas") is None:
        raise ImportError("reading a run needs pandas; run `pip install pandas`, or install fermentd[pandas]")


def sample_frame(parquet: bytes) -> "pd.DataFrame":
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pq.ParquetFile(pa.BufferReader(parquet)).read()
    frame: pd.DataFrame = table.to_pandas()
    frame.attrs = json.loads(table.schema.metadata[b"fermentd"])
    return frame


def event_frame(events: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame([{**each, "time_utc": each["time"]} for each in events], columns=_EVENT_COLUMNS)
    frame["time_utc"] = pd.to_datetime(frame["time_utc"], utc=True, format="ISO8601").dt.as_unit("ms")
    return frame.astype({"time_h": float})
