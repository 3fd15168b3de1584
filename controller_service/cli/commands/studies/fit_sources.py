"""Where `fermentd fit` finds its columns."""

import math
from array import array
from pathlib import Path

import numpy as np
import typer

from controller_service.analysis.fitting.gathering import FitSource
from controller_service.cli.terminal import check_spared
from controller_service.core.key_errors import look_up
from drivers.contract import Quality
from process_models.symbolic import Array

_TIME_COLUMNS = ("time", "t", "timestamp", "time_utc")


def from_file(path: Path, time: str | None) -> FitSource:
    from controller_service.analysis.tables import read_table

    table = read_table(path)
    if time is None:
        usual = (name for name in table.names if name.lower() in _TIME_COLUMNS)
        time = "time_h:h" if "time_h" in table.names else next(usual, None)
    if time is None:
        raise ValueError(f"{path}: name the time column with --time COLUMN[:UNIT]; there are {', '.join(table.names)}")
    # An exported run keeps the values that were not good, and lists them as NAME:QUALITY.
    doubts = table.texts("not_good") if "not_good" in table.names else ()

    def good_numbers(name: str) -> Array:
        values = np.array(table.numbers(name))
        values[[row for row, listed in enumerate(doubts) if f" {name}:" in f" {listed}"]] = math.nan
        return values

    time_h = table.hours(time)
    for note in table.notes:
        typer.echo(f"Note: {note}", err=True)
    return FitSource(str(path), time_h, table.names, table.unit, good_numbers)


def from_database(location: str, wanted: str, plot: Path | None) -> FitSource:
    """`plot` is a file that will be written, and so must not be the database."""
    from controller_service.historian.database import file_of, open_database
    from controller_service.historian.reading.kinds import signals_of
    from controller_service.historian.reading.queries import find_run, rows_of, series_of

    with open_database(location, create=False) as engine, engine.connect() as connection:
        if plot:
            check_spared(plot, file_of(engine), "the database")
        run = find_run(connection, wanted)
        units = {name: series.unit for name, series in series_of(connection, run).items()}
        kinds = signals_of(connection, run).kinds
        time_h, columns = array("d"), {name: array("d") for name in units}
        for time_ms, samples in rows_of(connection, run):
            time_h.append((time_ms - run.started_ms) / 3.6e6)
            for name, column in columns.items():
                sample = samples.get(name)
                column.append(sample.value if sample and sample.quality == Quality.GOOD else math.nan)
    return FitSource(
        f"run {run.name}",
        np.array(time_h),
        list(units),
        units.get,
        lambda name: np.array(look_up(name, columns, "signal in the run")),
        kinds,
    )
