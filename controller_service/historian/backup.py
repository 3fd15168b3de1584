"""Copies a database, as it was at one moment, into a new SQLite file. Writers carry on meanwhile."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Engine, insert, select
from sqlalchemy.exc import SQLAlchemyError

from controller_service.historian import tables
from controller_service.historian.database import cause, file_of, open_database, writing

_NARROW = (tables.samples, tables.rollups)  # any other row may hold a whole file or distribution


def back_up(engine: Engine, destination: Path) -> None:
    """The copy gets its name only once it is whole. Raises ValueError if the name is taken."""
    # SQLite would apply a log left by an earlier database of that name to the copy.
    for path in (Path(f"{destination}{suffix}") for suffix in ("", "-wal", "-journal")):
        if os.path.lexists(path):
            raise ValueError(f"{path}: this exists already, and a backup replaces nothing; choose another name")
    with TemporaryDirectory(prefix="unfinished-backup-", dir=destination.parent) as folder:
        copy = Path(folder) / "copy.db"
        try:
            (_copy_pages if file_of(engine) else _copy_rows)(engine, copy)
            with closing(sqlite3.connect(copy)) as finished:
                finished.execute("PRAGMA journal_mode = DELETE")  # to read WAL mode, SQLite must write in the folder
        except (SQLAlchemyError, sqlite3.Error) as error:
            raise RuntimeError(f"{destination}: no backup was made: {cause(error)}") from error
        destination.touch(exist_ok=False)  # the name may have been taken meanwhile
        copy.replace(destination)


def _copy_pages(engine: Engine, copy: Path) -> None:
    with closing(engine.raw_connection()) as source, closing(sqlite3.connect(copy)) as target:
        source.backup(target)  # in one step, and so from one snapshot


def _copy_rows(engine: Engine, copy: Path) -> None:
    with engine.connect() as source, open_database(str(copy)) as copied, writing(copied) as target:
        for table in tables.metadata.sorted_tables:
            query = select(table).order_by(*table.primary_key)
            with source.execute(query.execution_options(yield_per=5000 if table in _NARROW else 100)) as rows:
                for page in rows.mappings().partitions():
                    target.execute(insert(table), [dict(row) for row in page])
