"""Connections to SQLite and PostgreSQL, set up so that the two behave alike."""

import json
import math
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, Table, create_engine, event, func, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, OperationalError

from controller_service.historian import tables
from controller_service.historian.failures import DatabaseError

_POSTGRES = "postgresql+psycopg"
_EXAMPLES = "sqlite:///fermentd.db or postgresql://USER@HOST/NAME"
# A pulled cable is noticed within about 15 s. The URL's own parameters outrank these.
_CLIENT_SETTINGS = {
    "application_name": "fermentd",
    "client_encoding": "utf8",
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "15000",
}
# Set in each transaction: PgBouncer refuses them at start-up, and lends a session to others between transactions.
_SERVER_SETTINGS = {"statement_timeout": "20s", "lock_timeout": "5s", "tcp_keepalives_idle": "30"}
_LONGEST_SILENCE = 25.0  # s; a server that works has ended a statement by then
# A restore makes the tables first, then fills them, and adds their foreign keys last.
_HALF_RESTORED = "SELECT " + " OR ".join(
    f"(to_regclass('{table.name}') IS NOT NULL AND NOT EXISTS "
    f"(SELECT FROM pg_constraint WHERE conrelid = to_regclass('{table.name}') AND contype = 'f'))"
    for table in tables.metadata.sorted_tables
    if table.foreign_keys
)
_LOCK_SPACE = 0x6665726D  # keeps our advisory locks apart from those of other programs


def make_engine(location: str) -> Engine:
    """Take a URL, or the path of a SQLite file. Nothing is connected yet. Raises DatabaseError."""
    url = _parse(location)
    if url.drivername == _POSTGRES:
        return _postgres_engine(url)
    # No pool: a kept connection would go on using a file that has been deleted or replaced.
    engine = create_engine(url, json_serializer=_strict_json, poolclass=NullPool)
    event.listen(engine, "connect", _prepare_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    event.listen(engine, "handle_error", _raise_garbled_as_outage)
    return engine


def file_of(engine: Engine) -> str | None:
    """Return the database's path, unless it is on a server."""
    return engine.url.database if engine.name == "sqlite" else None


def name_of(engine: Engine) -> str:
    """Return what to call the database in a message. It never holds the password."""
    url = engine.url
    return file_of(engine) or str(URL.create("postgresql", url.username, None, url.host, url.port, url.database))


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """Begin a transaction that will write."""
    if file_of(engine):
        with engine.execution_options(writes=True).begin() as connection:
            yield connection
        return
    # A writer that has waited for a lock must see what the holder wrote.
    with engine.execution_options(isolation_level="READ COMMITTED").begin() as connection:
        # A PC that goes to sleep here must not keep its locks.
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '30s'")
        if connection.exec_driver_sql(_HALF_RESTORED).scalar():  # our rows would take the numbers of those to come
            raise OperationalError(None, None, Exception("a restore is under way, or has left out the foreign keys"))
        yield connection


def lift_time_limits(connection: Connection) -> None:
    """Let this transaction's statements take as long as they need."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = '30s'")
        _allow_silence(connection.connection.dbapi_connection, math.inf)


def reader_of_unwritable(engine: Engine) -> Engine:
    """Return an engine that can read a SQLite file in WAL mode from a folder where no log can be made."""
    path = Path(file_of(engine) or "").absolute()
    reader = make_engine(str(path))
    event.listen(reader, "do_connect", lambda *_: sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True))
    return reader


def take_turns(connection: Connection, names: Iterable[str]) -> None:
    """Keep other writers of these names waiting until the transaction ends. SQLite has one writer anyway."""
    if connection.dialect.name == "postgresql":
        keys = {zlib.crc32(name.encode(errors="replace")) >> 1 for name in names}
        for key in sorted(keys):  # one order for all, so no deadlock
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK_SPACE, key)))


def insert_into(dialect: str, table: Table) -> sqlite.Insert | postgresql.Insert:
    """Return an INSERT that can be told what to do on a conflict."""
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)


def _parse(location: str) -> URL:
    is_url = "://" in location or location.startswith(("postgres:", "postgresql:"))
    try:
        url = make_url(location) if is_url else URL.create("sqlite", database=location)
    except (ArgumentError, ValueError):
        # The parser's own message may quote the password.
        raise DatabaseError(f"the database URL cannot be read; write one such as {_EXAMPLES}") from None
    if url.drivername in ("postgres", "postgresql", _POSTGRES):
        if "@" in f"{url.host}{url.database}":
            raise DatabaseError("the database URL has more than one @; in a password, write it as %40")
        return url.set(drivername=_POSTGRES)
    if url.drivername != "sqlite":
        raise DatabaseError(f"'{url.drivername}' databases are not supported; use {_EXAMPLES}")
    if url.database in (None, "", ":memory:"):
        raise DatabaseError("the database must be a file, such as sqlite:///fermentd.db")
    return url


def _postgres_engine(url: URL) -> Engine:
    try:
        from controller_service.historian.connections.postgres_link import PostgresLink
    except ImportError as error:
        raise DatabaseError("PostgreSQL needs psycopg; install fermentd with its extra [postgresql]") from error
    options = " ".join(url.normalized_query.get("options", ()))
    engine = create_engine(
        url.set(query={**_CLIENT_SETTINGS, **url.query, **({"options": options} if options else {})}),
        connect_args={"prepare_threshold": None},  # behind PgBouncer, the next transaction may get another session
        isolation_level="REPEATABLE READ",  # a reader sees one moment, as in SQLite
        json_serializer=_strict_json,
        pool_pre_ping=True,
        max_overflow=-1,  # the recorder must never wait for readers, who limit their own number
    )
    settings = {name: value for name, value in _SERVER_SETTINGS.items() if name not in options}
    silence = _LONGEST_SILENCE if "statement_timeout" in settings else math.inf

    def connect(_dialect: object, _record: object, args: Any, parameters: Any) -> PostgresLink:
        link = PostgresLink.connect(*args, **parameters)
        link.longest_silence = silence
        return link

    event.listen(engine, "do_connect", connect)
    event.listen(engine, "checkin", lambda link, _record: _allow_silence(link, silence))
    if settings:
        event.listen(engine, "begin", partial(_set_for_transaction, settings))
    return engine


def _set_for_transaction(settings: dict[str, str], connection: Connection) -> None:
    connection.exec_driver_sql("; ".join(f"SET LOCAL {name} = '{value}'" for name, value in settings.items()))


def _allow_silence(link: Any, seconds: float) -> None:
    if link:  # one that has failed is gone
        link.longest_silence = seconds


def _strict_json(value: object) -> str:
    """JSON has no NaN or infinity, so they become null."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))


def _prepare_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # the driver's own transactions would leave out changes to the schema
    connection.execute("PRAGMA foreign_keys = ON")


def _raise_garbled_as_outage(context: ExceptionContext) -> None:
    if isinstance(context.original_exception, UnicodeDecodeError):
        raise OperationalError(None, None, context.original_exception)


def _begin_sqlite(connection: Connection) -> None:
    # A transaction that reads first and writes later fails at once, without waiting, if another has written between.
    connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")
