"""A simulated run, held in memory."""

import csv
import math
from array import array
from collections.abc import Collection, Mapping
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from controller_service.core.estimates import estimate_of
from controller_service.historian.cells import as_cell, as_csv_text
from controller_service.historian.records import Event, Record, RunStarted, Samples
from drivers.contract import Quality
from process_models.symbolic import Array


class Trace:
    """A sink with one row for each instant at which a loop ran.

    A slower loop's values are repeated until its next cycle. A value that is not good is NaN.
    """

    problem = ""

    def __init__(self) -> None:
        self.run = ""
        self.units: Mapping[str, str] = {}
        self.events: list[Event] = []
        self.started_ms = 0
        self._time_ms: int | None = None
        self._row: dict[str, float] = {}
        self._cells = array("d")

    def put(self, record: Record) -> None:
        match record:
            case Samples():
                self._add(record)
            case RunStarted():
                self.run, self.units, self.started_ms = record.run, record.units, record.time_ms
                self._row = dict.fromkeys(["time_h", *record.units], math.nan)
            case Event():
                self.events.append(record)

    def __getitem__(self, name: str) -> Array:
        """Return a column: `time_h`, or a signal."""
        return np.array(self._cells[list(self._row).index(name) :: len(self._row)])

    def best(self, variable: str) -> Array:
        """Return the plant's own column of a variable, or else the signal's, or else its estimate's."""
        names = (f"true.{variable}", variable, estimate_of(variable, self.units))
        return self[next(name for name in names if name in self.units)]

    def hour_of(self, event: Event) -> float:
        return (event.time_ms - self.started_ms) / 3.6e6

    def steered(self, inputs: Collection[str]) -> NDArray[np.bool_]:
        """Return the rows in which the loops that move these inputs were in charge."""
        time_h = self["time_h"]
        rows = np.ones(time_h.size, bool)
        for event in self.events:
            if event.kind in ("run", "held") and "held" in event.details:
                since_h = self.hour_of(event) if event.kind == "held" else 0.0
                rows[time_h >= since_h - 1e-9] = not event.details["held"].keys() & inputs
        return rows

    def write_csv(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_csv_text, self._row))
        for start in range(0, len(self._cells), len(self._row)):
            writer.writerow(map(as_cell, self._cells[start : start + len(self._row)]))

    def _add(self, record: Samples) -> None:
        if record.time_ms == self._time_ms:
            del self._cells[-len(self._row) :]
        self._time_ms = record.time_ms
        self._row["time_h"] = (record.time_ms - self.started_ms) / 3.6e6
        for name, (value, quality) in record.samples.items():
            self._row[name] = value if quality is Quality.GOOD else math.nan
        self._cells.extend(self._row.values())
