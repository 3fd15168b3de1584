"""`fermentd export`."""

from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli.options import DEFAULT_DATABASE, Database
from controller_service.cli.terminal import check_spared, check_writable, text_output


def export(
    run: Annotated[str, typer.Argument(help="A run's number or name.")] = "latest",
    csv: Annotated[Path | None, typer.Option("--csv", "--output", "-o", help="By default, stdout.")] = None,
    database: Database = DEFAULT_DATABASE,
    list_only: Annotated[bool, typer.Option("--list", help="List the runs instead.")] = False,
) -> None:
    """Write a stored run as CSV. The service may be running."""
    from controller_service.historian.database import file_of, open_database
    from controller_service.historian.export import as_datetime, csv_chunks
    from controller_service.historian.queries import find_run, list_runs

    with open_database(database, create=False) as engine, engine.connect() as connection:
        if list_only:
            for each in list_runs(connection):
                length = "not ended" if each.ended_ms is None else f"{(each.ended_ms - each.started_ms) / 3.6e6:.2f} h"
                started = f"{as_datetime(each.started_ms):%Y-%m-%d %H:%M} UTC"
                typer.echo(f"{each.number:4}  {each.name}  {started}  {length}{'  simulated' * each.simulated}")
            return
        stored = find_run(connection, run)
        if csv:
            check_writable(csv)
            check_spared(csv, file_of(engine), "the database")
        with text_output(csv) as file:
            file.writelines(csv_chunks(connection, stored))
