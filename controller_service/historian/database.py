"""Opens a database and brings its schema up to date."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from weakref import WeakSet

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Engine, inspect
from sqlalchemy.exc import SQLAlchemyError

from controller_service.bundled_files import bundled_folder
from controller_service.historian.engines import file_of, make_engine, name_of, take_turns, writing
from controller_service.historian.failures import DatabaseError, cause, is_outage, is_unreachable

__all__ = ["DatabaseError", "cause", "ensure_schema", "file_of", "is_outage", "open_database", "writing"]

_up_to_date: WeakSet[Engine] = WeakSet()
_alembic = threading.Lock()  # it keeps the migration in progress in a global


@contextmanager
def open_database(location: str, *, create: bool = True, patient: bool = False) -> Iterator[Engine]:
    """Open a URL, or the path of a SQLite file. Raises DatabaseError.

    With `patient`, a server that is away is no error; call `ensure_schema` before each write.
    """
    engine = make_engine(location)
    file = file_of(engine)
    if file and not create and not Path(file).is_file():
        raise DatabaseError(f"{file}: there is no such database; name one with --database")
    try:
        try:
            ensure_schema(engine, create=create)
        except (SQLAlchemyError, sqlite3.Error) as error:
            if file or not (patient and is_unreachable(error)):
                raise DatabaseError(f"{name_of(engine)}: the database cannot be opened: {cause(error)}") from error
        yield engine
    finally:
        engine.dispose()


def ensure_schema(engine: Engine, *, create: bool = True) -> None:
    """Migrate, unless that has been done. Raises DatabaseError if it is not ours, or the driver's own error."""
    if engine in _up_to_date:
        return
    config = Config()
    config.set_main_option("script_location", str(bundled_folder("migrations")).replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    with engine.connect() as connection:
        tables = inspect(connection).get_table_names()
        revision = MigrationContext.configure(connection).get_current_revision()
    if revision is None and (tables or not create):
        raise DatabaseError(f"{name_of(engine)}: this is not a fermentd database")
    if revision not in (None, *(script.revision for script in scripts.walk_revisions())):
        raise DatabaseError(f"{name_of(engine)}: written by a newer fermentd, or by another program")
    if revision != scripts.get_current_head():
        _upgrade(engine, config)
    _up_to_date.add(engine)


def _upgrade(engine: Engine, config: Config) -> None:
    if file_of(engine):
        _let_readers_run_beside_the_writer(engine)
    with writing(engine) as connection:
        if not file_of(engine):  # a migration may have every sample to read
            connection.exec_driver_sql("SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = '30s'")
        take_turns(connection, ["the schema"])  # whoever comes second finds nothing left to do
        config.attributes["connection"] = connection
        with _alembic:
            command.upgrade(config, "head")


def _let_readers_run_beside_the_writer(engine: Engine) -> None:
    with engine.connect() as connection:
        connection.connection.cursor().execute("PRAGMA journal_mode = WAL")  # not allowed inside a transaction
