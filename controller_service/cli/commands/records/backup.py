"""`fermentd backup`."""

from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli.options import DEFAULT_DATABASE, Database
from controller_service.cli.terminal import check_writable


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
