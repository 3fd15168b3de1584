"""`fermentd export`, `report` and `backup`."""

import re
import shutil
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from controller_service.cli.options import DEFAULT_DATABASE, Database
from controller_service.cli.terminal import check_spared, check_writable, text_output

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from controller_service.historian.reading.queries import StoredRun
    from controller_service.reporting.exports.files import Kind

Run = Annotated[str, typer.Argument(help="A run's number or name.")]

_NOT_WRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".html", ".pdf")  # a CSV under such a name would not open


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    XLSX = "xlsx"


def export(
    run: Run = "latest",
    output: Annotated[Path | None, typer.Option("--output", "-o", "--csv", help="By default, stdout.")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="By default, by the suffix, or else CSV.")
    ] = None,
    events: Annotated[bool, typer.Option("--events", help="Write the events and notes instead, as CSV.")] = False,
    database: Database = DEFAULT_DATABASE,
    list_only: Annotated[bool, typer.Option("--list", help="List the runs instead.")] = False,
) -> None:
    """Write a stored run as CSV, Parquet or Excel. The service may be running."""
    from controller_service.historian.database import open_database
    from controller_service.historian.reading.export import as_csv, sample_table
    from controller_service.historian.reading.queries import find_run
    from controller_service.reporting.tables import event_table

    form = form or _format_of(output)
    if form != Format.CSV and events:
        raise ValueError("--events writes CSV only; an Excel export has the events without it")
    with open_database(database, create=False) as engine, engine.connect() as connection:
        if list_only:
            _list_runs(connection)
            return
        stored = find_run(connection, run)
        if output:
            _check_output(output, connection)
        if form == Format.CSV:
            with text_output(output) as file:
                file.writelines(as_csv((event_table if events else sample_table)(connection, stored)))
        elif output:
            _write(connection, stored, "xlsx" if form == Format.XLSX else "parquet", output)
        else:
            raise ValueError(f"--format {form} needs a file; add --output run.{form}")
    if output:
        typer.echo(f"Wrote {output}", err=True)


def report(
    run: Run = "latest",
    output: Annotated[Path | None, typer.Option("--output", "-o", help="By default, the run's name + .html.")] = None,
    database: Database = DEFAULT_DATABASE,
) -> None:
    """Write a stored run's report as one HTML file. The service may be running."""
    from controller_service.historian.database import open_database
    from controller_service.historian.reading.queries import find_run

    if output and output.suffix.lower() in (".pdf", ".docx", ".csv", ".xlsx", ".parquet"):
        raise ValueError(f"{output}: the report is HTML; name it .html, and print it from a browser for a PDF")
    with open_database(database, create=False) as engine, engine.connect() as connection:
        stored = find_run(connection, run)
        output = output or Path(re.sub(r"[^\w-]", "_", stored.name) + ".html")
        _check_output(output, connection)
        _write(connection, stored, "html", output)
    typer.echo(f"Wrote {output}", err=True)


def _format_of(output: Path | None) -> Format:
    suffix = output.suffix.lower() if output else ""
    if suffix in _NOT_WRITTEN:
        raise ValueError(f"{output}: an export is a .csv, .parquet or .xlsx file; for a page, use `fermentd report`")
    return {".parquet": Format.PARQUET, ".pq": Format.PARQUET, ".xlsx": Format.XLSX}.get(suffix, Format.CSV)


def _list_runs(connection: "Connection") -> None:
    from controller_service.historian.cells import as_datetime
    from controller_service.historian.reading.queries import list_runs

    for each in list_runs(connection):
        length = "not ended" if each.ended_ms is None else f"{(each.ended_ms - each.started_ms) / 3.6e6:.2f} h"
        started = f"{as_datetime(each.started_ms):%Y-%m-%d %H:%M} UTC"
        typer.echo(f"{each.number:4}  {each.name}  {started}  {length}{'  simulated' * each.simulated}")


def _check_output(output: Path, connection: "Connection") -> None:
    from controller_service.historian.database import file_of

    check_writable(output)
    check_spared(output, file_of(connection.engine), "the database")


def _write(connection: "Connection", run: "StoredRun", kind: "Kind", output: Path) -> None:
    """An earlier file of that name is touched only once the new one is whole."""
    from controller_service.reporting.exports.files import write_file

    with TemporaryDirectory(prefix="fermentd-") as folder:
        draft = Path(folder) / f"run.{kind}"
        write_file(connection, run, kind, draft)
        with draft.open("rb") as source, output.open("wb") as target:
            shutil.copyfileobj(source, target)


def backup(
    destination: Annotated[Path, typer.Argument(metavar="DEST", help="A SQLite file that does not exist yet.")],
    database: Database = DEFAULT_DATABASE,
) -> None:
    """Copy the historian into a new SQLite file. The service may be running."""
    from controller_service.historian.backup import back_up
    from controller_service.historian.database import open_database

    check_writable(destination)
    with open_database(database, create=False) as engine:
        back_up(engine, destination)
    typer.echo(f"Wrote {destination} ({destination.stat().st_size / 1e6:.1f} MB)")
