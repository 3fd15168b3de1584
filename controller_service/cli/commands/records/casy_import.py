"""`fermentd casy --run`. It writes straight to the database, so the service need not be running."""

import getpass
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import typer
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from controller_service.historian.database import cause, open_database
from controller_service.historian.reading.queries import find_run
from controller_service.historian.samples.count_store import describe, import_count, withdraw_count
from controller_service.historian.samples.counts import CountEntry
from drivers.casy import CasyError
from drivers.casy.dates import parse_sampling_time
from drivers.casy.sample import CountedSample, Export, count_sample


def read_sample(
    files: Sequence[Path], sampled_at: str | None, extra_dilution: float, blank: Path | None, debris_cutoff_um: float
) -> CountedSample:
    if sampled_at is None:
        raise ValueError("--run needs --sampled-at: when the sample was drawn, such as 2025-07-03T14:10+02:00")
    time = parse_sampling_time(sampled_at)
    exports = _read_all([*files, blank] if blank else files)
    background = exports.pop() if blank else None
    return count_sample(
        exports, time, extra_dilution=extra_dilution, blank=background, debris_cutoff_um=debris_cutoff_um
    )


def import_into_run(database: str, run: str, sample: CountedSample, as_json: bool) -> None:
    with _opened(database, run) as (engine, name):
        entry, is_new = import_count(engine, name, sample, _user(), datetime.now(UTC))
    _show(f"Imported into {name} as" if is_new else f"Nothing changed: {name} already has", entry, as_json)
    for warning in entry.warnings:
        typer.echo(f"Warning: {warning}", err=True)


def withdraw_from_run(database: str, run: str, count_id: int, as_json: bool) -> None:
    with _opened(database, run) as (engine, name):
        entry = withdraw_count(engine, name, count_id, _user(), datetime.now(UTC))
    _show(f"Withdrawn from {name}:", entry, as_json)


@contextmanager
def _opened(database: str, run: str) -> Iterator[tuple[Engine, str]]:
    try:
        with open_database(database, create=False) as engine:
            with engine.connect() as connection:
                name = find_run(connection, run).name
            yield engine, name
    except SQLAlchemyError as error:
        raise RuntimeError(f"the historian cannot write: {cause(error)}") from error


def _read_all(files: Sequence[Path]) -> list[Export]:
    exports, problems = [], []
    for file in files:
        try:
            exports.append(Export.read(file))
        except CasyError as error:
            problems.append(str(CasyError(error.cause, error.fix, error.line, str(file))))
    if problems:
        raise ValueError("\n".join(problems))
    return exports


def _show(what: str, entry: CountEntry, as_json: bool) -> None:
    typer.echo(json.dumps(asdict(entry), default=datetime.isoformat) if as_json else f"{what} {describe(entry)}")


def _user() -> str:
    try:
        return f"{getpass.getuser()} on the command line"
    except (ImportError, KeyError, OSError):  # an account without a name, as in some containers
        return "command line"
