"""Opens a database and brings its schema up to date."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, make_url
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from controller_service.bundled_files import bundled_folder


class DatabaseError(ValueError):
    """The database cannot be used. The message names it and says why."""


@contextmanager
def open_database(location: str, *, create: bool = True) -> Iterator[Engine]:
    """Open a URL, or the path of a SQLite file. Raises DatabaseError."""
    url = _parse(location)
    if not create and not Path(url.database or "").is_file():
        raise DatabaseError(f"{url.database}: there is no such database; name one with --database")
    engine = create_engine(url)
    event.listen(engine, "connect", _prepare_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    try:
        _migrate(engine, create)
        yield engine
    finally:
        engine.dispose()


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """Begin a transaction that will write."""
    with engine.execution_options(writes=True).begin() as connection:
        yield connection


def cause(error: Exception) -> str:
    """Return the database's own words for a failure, without the statement."""
    return " ".join(str(getattr(error, "orig", None) or error).split())


def _parse(location: str) -> URL:
    try:
        url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
    except (ArgumentError, ValueError) as error:
        raise DatabaseError("the database URL cannot be read; write one such as sqlite:///fermentd.db") from error
    if url.drivername != "sqlite":
        raise DatabaseError(f"'{url.drivername}' databases are not supported; use sqlite:///FILE")
    if url.database in (None, "", ":memory:"):
        raise DatabaseError("the database must be a file, such as sqlite:///fermentd.db")
    return url


def _prepare_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # the driver's own transactions would leave out changes to the schema
    connection.execute("PRAGMA foreign_keys = ON")


def _begin_sqlite(connection: Connection) -> None:
    # A transaction that reads first and writes later fails at once, without waiting, if another has written between.
    connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")


def _migrate(engine: Engine, create: bool) -> None:
    config = Config()
    config.set_main_option("script_location", str(bundled_folder("migrations")).replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    try:
        with engine.connect() as connection:
            revision = MigrationContext.configure(connection).get_current_revision()
            tables = inspect(connection).get_table_names()
        if revision is None and (tables or not create):
            raise DatabaseError(f"{engine.url.database}: this is not a fermentd database")
        if revision not in (None, *(script.revision for script in scripts.walk_revisions())):
            raise DatabaseError(f"{engine.url.database}: written by a newer fermentd, or by another program")
        if revision != scripts.get_current_head():
            _let_readers_run_beside_the_writer(engine)
            with writing(engine) as connection:
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
    except SQLAlchemyError as error:
        raise DatabaseError(f"{engine.url.database}: the database cannot be opened: {cause(error)}") from error


def _let_readers_run_beside_the_writer(engine: Engine) -> None:
    with engine.connect() as connection:
        connection.connection.cursor().execute("PRAGMA journal_mode = WAL")  # not allowed inside a transaction
