"""Opens a database and brings its schema up to date."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from weakref import WeakKeyDictionary

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Engine, inspect
from sqlalchemy.exc import SQLAlchemyError

from controller_service.core.bundled_files import bundled_folder
from controller_service.historian.connections.engines import (
    file_of,
    lift_time_limits,
    make_engine,
    name_of,
    reader_of_unwritable,
    take_turns,
    writing,
)
from controller_service.historian.connections.sqlite_file import SqliteFile
from controller_service.historian.failures import DatabaseError, cause, is_damage, is_outage, is_unreachable
from controller_service.historian.merging import merge_into

__all__ = ["DatabaseError", "cause", "ensure_schema", "file_of", "is_outage", "open_database", "writing"]

_SQLITE_SUFFIXES = ("", ".db", ".db3", ".sqlite", ".sqlite3")

_files: WeakKeyDictionary[Engine, SqliteFile] = WeakKeyDictionary()  # those that are opened for recording
_is_checked: WeakKeyDictionary[Engine, bool] = WeakKeyDictionary()  # the others, once they have had our schema
_alembic = threading.Lock()  # it keeps the migration in progress in a global


@contextmanager
def open_database(location: str, *, create: bool = True, patient: bool = False) -> Iterator[Engine]:
    """Open a URL, or the path of a SQLite file. Raises DatabaseError.

    With `patient`, only a wrong argument is an error, and not a database that is away, locked, full or damaged; call
    `ensure_schema` before each write.
    """
    engine = make_engine(location)
    file = file_of(engine)
    if file and not create and not Path(file).is_file():
        raise DatabaseError(f"{file}: there is no such database; name one with --database")
    if file and create:
        _files[engine] = SqliteFile(engine, Path(file).absolute())
    elif file and _is_in_unwritable_folder(Path(file)):
        engine = reader_of_unwritable(engine)
    try:
        try:
            ensure_schema(engine, create=create)
        except (SQLAlchemyError, sqlite3.Error) as error:
            if not (patient and (_may_be_ours(Path(file), error) if file else is_unreachable(error))):
                raise DatabaseError(f"{name_of(engine)}: the database cannot be opened: {cause(error)}") from error
        yield engine
    finally:
        engine.dispose()


def ensure_schema(engine: Engine, *, create: bool = True) -> None:
    """Migrate, unless that has been done. Raises DatabaseError if it is not ours, or the driver's own error."""
    if (file := _files.get(engine)) is None:
        if not _is_checked.get(engine):
            _migrate(engine, create)
            _is_checked[engine] = True
        return
    if not file.is_checked:
        try:
            _migrate(engine, create)
        except DatabaseError:
            file.release()  # or else it would be put back when it is taken away
            raise
        _let_readers_run_beside_the_writer(engine)
        file.hold()
    while file.rescued:
        merge_into(engine, file.rescued[0])
        file.rescued.pop(0).unlink()


def settle(engine: Engine) -> Iterator[str]:
    """Leave a SQLite file whole in its place, and yield what has been done to it since the last call."""
    if file := _files.get(engine):
        file.settle()
        while file.mishaps:
            yield file.mishaps.popleft()


def outage_of(engine: Engine, error: Exception) -> str:
    """Return the cause of a failed write, and its fix. The database may come back as another, so it is checked anew."""
    if file := _files.get(engine):
        file.is_checked = False
        kept = "".join(f"; the file that it replaced is kept as {copy}" for copy in file.rescued)
        if is_damage(error):
            return f"{name_of(engine)} is damaged ({cause(error)}); move it away, and a new one is begun{kept}"
        return (cause(error) if name_of(engine) in cause(error) else f"{name_of(engine)}: {cause(error)}") + kept
    if engine in _is_checked:
        _is_checked[engine] = False
    return cause(error)


def _is_in_unwritable_folder(file: Path) -> bool:
    """With a log beside it the file may be in use, and SQLite can read the two as they are."""
    file = file.resolve()
    return not os.access(file.parent, os.W_OK) and not Path(f"{file}-wal").exists()


def _may_be_ours(file: Path, error: Exception) -> bool:
    """Whether a file that cannot be opened has met with a mishap, as opposed to being named by mistake."""
    with suppress(OSError):
        if file.is_dir() or not file.parent.is_dir():
            return False
        if is_damage(error) and file.suffix.lower() not in _SQLITE_SUFFIXES and not Path(f"{file}-state").is_dir():
            return "not a database" not in cause(error)
    return True


def _migrate(engine: Engine, create: bool) -> None:
    with engine.connect() as connection:
        tables = inspect(connection).get_table_names()
        revision = MigrationContext.configure(connection).get_current_revision()
    if revision is None and engine in _is_checked:  # tables of ours would be in the way of a restore
        raise DatabaseError(f"{name_of(engine)} has been emptied; restore it, or restart the service to begin anew")
    if revision is None and (tables or not create):
        raise DatabaseError(f"{name_of(engine)}: this is not a fermentd database")
    if revision not in (None, *_revisions()):
        raise DatabaseError(f"{name_of(engine)}: written by a newer fermentd, or by another program")
    if revision != _revisions()[0]:
        _upgrade(engine)


def _alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(bundled_folder("migrations")).replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    """The newest comes first."""
    return [script.revision for script in ScriptDirectory.from_config(_alembic_config()).walk_revisions()]


def _upgrade(engine: Engine) -> None:
    if file_of(engine):
        _let_readers_run_beside_the_writer(engine)
    with writing(engine) as connection:
        lift_time_limits(connection)  # a migration may have every sample to read
        take_turns(connection, ["the schema"])  # whoever comes second finds nothing left to do
        config = _alembic_config()
        config.attributes["connection"] = connection
        with _alembic:
            command.upgrade(config, "head")


def _let_readers_run_beside_the_writer(engine: Engine) -> None:
    with engine.connect() as connection:
        connection.connection.cursor().execute("PRAGMA journal_mode = WAL")  # not allowed inside a transaction
