"""Looks after a SQLite file that people may delete, move or replace while it is being written."""

import os
import shutil
import sqlite3
import threading
from collections import deque
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias
from uuid import uuid4

from sqlalchemy import Connection, Engine, event

from controller_service.historian.failures import SQLITE_ERRORS, is_damage

_Identity: TypeAlias = tuple[int, int] | None  # device and inode; None if there is no such file
_SIDE_FILES = ("-wal", "-shm")


class _Stamp(NamedTuple):
    file: _Identity
    content: tuple[int, int] | None  # size and time of change
    side_files: tuple[_Identity, ...]


class SqliteFile:
    """Holds the file open, so that it can still be read once its name is gone, and checks it before each connection.

    SQLite itself would go on writing to a deleted file, and would apply the old file's log to a new one.
    """

    def __init__(self, engine: Engine, path: Path) -> None:
        self.is_checked = False  # the file has our schema, and nobody else has changed it since
        self.rescued: list[Path] = []  # copies of replaced files, whose runs the present one may lack
        self.mishaps: deque[str] = deque()  # in words, for the recorder to take
        self._path = path
        self._held: sqlite3.Connection | None = None
        self._stamp = self._look()
        self._lock = threading.RLock()
        event.listen(engine, "do_connect", lambda *_: self.check())
        event.listen(engine, "engine_connect", self._note_identity)
        event.listen(engine, "commit", self._refuse_if_gone)
        event.listen(engine, "engine_disposed", lambda _: self.close())

    def hold(self) -> None:
        """Call it once the file is known to be ours."""
        with self._lock:
            if self._held is None:
                self._open()
            self.is_checked = True

    def release(self) -> None:
        with self._lock:
            self.is_checked = False
            if self._held:
                self._held.close()
                self._held = None

    def close(self) -> None:
        """Release it, unless a thread hangs on it: the exit must not wait for that."""
        if self._lock.acquire(timeout=1.0):
            try:
                self.release()
            finally:
                self._lock.release()

    def check(self) -> None:
        """Make it safe to connect. Raises sqlite3.Error while it is not."""
        with self._lock:
            try:
                if self._held is None or (now := self._look()) == self._stamp:
                    return
                if now.file != self._stamp.file:
                    self._rescue(self._held)
                    return
            except OSError as error:
                raise sqlite3.OperationalError(f"{self._path}: {error.strerror or error}") from error
            # Another program has written it, or has copied a file over it: forget all that SQLite remembers.
            if now.content == self._stamp.content:
                _empty_log(self._held)
            self.release()
            with suppress(*SQLITE_ERRORS):
                self._open()

    def settle(self) -> None:
        """Move the log into the file. Then the file is whole by itself, and no log can spoil one put in its place."""
        with self._lock:
            self.check()
            log = _status(self._side_file("-wal"))
            if self._held and log and log.st_size:
                _empty_log(self._held)
                self._stamp = self._stamp._replace(content=self._look().content)

    def _open(self) -> None:
        held = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
        try:
            held.execute("SELECT count(*) FROM sqlite_master").fetchall()  # this opens the log
        except SQLITE_ERRORS:
            held.close()
            raise
        self._held, self._stamp = held, self._look()

    def _rescue(self, held: sqlite3.Connection) -> None:
        """Copy the file that has lost its name. The copy takes that name if it is free."""
        path = self._path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        copy = path.with_name(f"{path.name}.rescued-{uuid4().hex[:8]}")
        is_sound = self._copy(held, copy)
        _empty_log(held)  # a file that was moved has left its log behind
        for suffix, identity in zip(_SIDE_FILES, self._stamp.side_files, strict=True):
            if _identity(self._side_file(suffix)) == identity:
                self._side_file(suffix).unlink(missing_ok=True)
        self.release()
        if not is_sound:
            rest = f"; what could be read of it is in {copy}" if copy.exists() else ""
            self.mishaps.append(f"{path} was damaged and has been taken away, so recording goes on without it{rest}")
        elif path.exists():
            self.rescued.append(copy)
            self.mishaps.append(f"{path} was replaced while in use; the records of the old file are added to the new")
        else:
            copy.replace(path)
            self._open()
            self.mishaps.append(f"{path} was deleted or moved while in use, and has been written anew, whole")

    def _copy(self, held: sqlite3.Connection, copy: Path) -> bool:
        """Return whether the copy is free of damage."""
        try:
            held.executescript("BEGIN IMMEDIATE; ROLLBACK")  # waits for a write that is under way
            [(size,)] = held.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
            if size > shutil.disk_usage(copy.parent).free:
                raise sqlite3.OperationalError(
                    f"{self._path} was deleted or moved while in use, and writing it anew takes {size / 1e6:.1f} MB; "
                    "free that much, or restart the service to go on without the file"
                )
            with closing(sqlite3.connect(copy)) as target:
                held.backup(target)
                return target.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)]
        except SQLITE_ERRORS as error:
            if is_damage(error):
                return False
            copy.unlink(missing_ok=True)
            raise

    def _note_identity(self, connection: Connection) -> None:
        connection.info["file"] = _identity(self._path)

    def _refuse_if_gone(self, connection: Connection) -> None:
        if connection.info["file"] != _identity(self._path):
            raise sqlite3.OperationalError(f"{self._path} was deleted or replaced during a write")

    def _look(self) -> _Stamp:
        status = _status(self._path)
        content = (status.st_size, status.st_mtime_ns) if status else None
        return _Stamp(_identity(self._path), content, tuple(_identity(self._side_file(each)) for each in _SIDE_FILES))

    def _side_file(self, suffix: str) -> Path:
        return Path(f"{self._path.resolve()}{suffix}")


def _empty_log(connection: sqlite3.Connection) -> None:
    """As far as readers and the disk allow just now. The records are safe in the log meanwhile."""
    with suppress(*SQLITE_ERRORS):
        connection.execute("PRAGMA busy_timeout = 0")
        try:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        finally:
            connection.execute("PRAGMA busy_timeout = 5000")


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def _identity(path: Path) -> _Identity:
    return (status.st_dev, status.st_ino) if (status := _status(path)) else None
