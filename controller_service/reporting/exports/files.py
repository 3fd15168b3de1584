"""The kinds of file that are slow to make. Their libraries are loaded only when one is made."""

from pathlib import Path
from typing import Literal, TypeAlias

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from controller_service.historian.connections.engines import make_engine
from controller_service.historian.database import cause
from controller_service.historian.reading.queries import StoredRun, find_run

Kind: TypeAlias = Literal["html", "parquet", "xlsx"]


def write_file(connection: Connection, run: StoredRun, kind: Kind, path: Path, live: bool | None = None) -> None:
    """`live` says whether the run is still being recorded, where that is known."""
    if kind == "parquet":
        from controller_service.reporting.exports.parquet import write_parquet

        write_parquet(connection, run, path)
    elif kind == "xlsx":
        from controller_service.reporting.exports.excel import write_excel

        write_excel(connection, run, path)
    else:
        from controller_service.reporting.report.page import render_report

        path.write_text(render_report(connection, run, live), encoding="utf-8")


def connect_and_write(database: str, run: StoredRun, kind: Kind, path: Path, live: bool | None = None) -> None:
    """For a process of its own, which cannot share a connection. The database's schema must be up to date."""
    engine = make_engine(database)
    try:
        with engine.connect() as connection:
            write_file(connection, find_run(connection, run.name), kind, path, live)  # a restore changes its number
    except SQLAlchemyError as error:
        raise RuntimeError(f"the historian cannot be used: {cause(error)}") from error
    finally:
        engine.dispose()
