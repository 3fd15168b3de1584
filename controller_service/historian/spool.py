"""Records on their way to the database, in files that survive a crash."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

_SEGMENT_BYTES = 500_000


class Spool:
    """Numbered files of lines, oldest first. One thread may append while another takes."""

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self.folder = folder
        self.limit_bytes = limit_bytes
        self.size = 0
        self._sizes: dict[Path, int] = {}
        self._last_number = 0
        self._open: Path | None = None
        self._lock = threading.Lock()

    def append(self, lines: bytes) -> None:
        """Return once they are on the disk. After an OSError, part of them may be."""
        with self._lock:
            if self._open is None or self._sizes[self._open] > _SEGMENT_BYTES:
                self._open = self._next_path()
            path = self._open
            try:
                with path.open("ab") as file:
                    file.write(lines)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError:
                self._take_back(path)
                raise
            self._sizes[path] = self._sizes.get(path, 0) + len(lines)
            self.size += len(lines)

    def oldest(self) -> Path | None:
        """Return a file to which nothing more will be added."""
        with self._lock:
            path = next(iter(self._sizes), None)
            if path == self._open:
                self._open = None
            return path

    def remove(self, path: Path) -> None:
        with self._lock:
            path.unlink(missing_ok=True)
            self.size -= self._sizes.pop(path)

    def set_aside(self, line: bytes) -> Path:
        """Keep a record that the database will never take, and return where."""
        path = self.folder.parent / "rejected.txt"
        with path.open("ab") as file:
            file.write(line.rstrip(b"\n") + b"\n")
        return path

    def adopt(self, folder: Path) -> None:
        for path in sorted(folder.glob("*.jsonl")):
            adopted = path.replace(self._next_path())
            self._sizes[adopted] = adopted.stat().st_size
            self.size += self._sizes[adopted]

    def _next_path(self) -> Path:
        self._last_number += 1
        return self.folder / f"{self._last_number:012}.jsonl"

    def _take_back(self, path: Path) -> None:
        """A line that was cut off would spoil the next, so that goes in a new file."""
        self._open = None
        with suppress(OSError):
            if path in self._sizes:
                os.truncate(path, self._sizes[path])
            else:
                path.unlink()


@contextmanager
def open_spool(home: Path, limit_bytes: int) -> Iterator[Spool]:
    """Take a folder of `home`, which services may share, with all that services which have ended left behind."""
    home.mkdir(parents=True, exist_ok=True)
    folder = home / uuid4().hex
    with FileLock(folder.with_suffix(".lock")):
        folder.mkdir()
        spool = Spool(folder, limit_bytes)
        for other in sorted((each for each in home.iterdir() if each.is_dir() and each != folder), key=_age):
            with suppress(Timeout, FileNotFoundError):
                with FileLock(other.with_suffix(".lock"), blocking=False):
                    spool.adopt(other)
                    other.rmdir()
                other.with_suffix(".lock").unlink(missing_ok=True)
        yield spool


def _age(folder: Path) -> float:
    """Return when its oldest file was written. A running service may be removing them."""
    with suppress(FileNotFoundError):
        return min((path.stat().st_mtime for path in folder.glob("*.jsonl")), default=0.0)
    return 0.0
