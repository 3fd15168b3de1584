"""What can go wrong with a database, and whether waiting helps."""

import sqlite3

from sqlalchemy import exc

# PostgreSQL gives no error code for a failed connection, only words.
_REFUSALS = ("authentication failed", "no password supplied", "does not exist", "pg_hba.conf", "invalid ")
_TOO_LARGE = "54"  # PostgreSQL's class of errors for a value beyond its limits

# SQLite's message about a damaged schema quotes its bytes, which Python then fails to decode.
SQLITE_ERRORS = (sqlite3.Error, UnicodeDecodeError)


class DatabaseError(ValueError):
    """The database cannot be used. The message names it and says why."""


def cause(error: BaseException) -> str:
    """Return the database's own words for a failure, without the statement."""
    return " ".join(str(getattr(error, "orig", None) or error).split()) or type(error).__name__


def is_outage(error: Exception) -> bool:
    """Whether the database is at fault (down, locked, full, damaged), rather than what was written to it."""
    if not isinstance(error, exc.DBAPIError):
        ours = DatabaseError | exc.TimeoutError | exc.DisconnectionError
        return isinstance(error, ours | sqlite3.Error | OSError | MemoryError)
    code = getattr(error.orig, "sqlstate", None) or ""
    if isinstance(error, exc.ProgrammingError):
        return bool(code)  # a missing table or right has a code; a value that the driver cannot send has none
    return not (isinstance(error, exc.IntegrityError | exc.DataError) or code.startswith(_TOO_LARGE))


def is_damage(error: Exception) -> bool:
    """Whether a SQLite file is not as SQLite left it."""
    error = getattr(error, "orig", error)
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, UnicodeDecodeError) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_unreachable(error: Exception) -> bool:
    """Whether a server is away or busy, as opposed to turning down the name or password."""
    return isinstance(error, exc.OperationalError) and not any(words in cause(error) for words in _REFUSALS)
