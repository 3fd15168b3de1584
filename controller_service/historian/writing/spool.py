"""Records on their way to the database, in files that survive a crash."""

import hashlib
import os
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock

_SEGMENT_BYTES = 500_000
_PROBE_BYTES = 65_536


class Spool:
    """Numbered files of lines, oldest first. One thread may append while another takes.

    Its folder is made again whenever it is missing, so a disk that is full at the start is an outage like any other.
    """

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self.folder = folder
        self.limit_bytes = limit_bytes
        self.size = 0
        self._sizes: dict[Path, int] = {}
        self._last_number = 0
        self._open: Path | None = None
        self._claim = FileLock(folder.with_suffix(".lock"), thread_local=False)
        self._has_adopted = False
        self._lock = threading.Lock()

    def prepare(self) -> None:
        """Take the folder, with all that ended services left beside it. Raises OSError if there is no room."""
        with self._lock:
            self._make_folder()
            probe = self.folder / "probe"
            try:
                _write(probe, "wb", bytes(_PROBE_BYTES))
            finally:
                probe.unlink(missing_ok=True)

    def close(self) -> None:
        self._claim.release()

    def append(self, lines: bytes) -> None:
        """Return once they are on the disk. After an OSError, part of them may be."""
        with self._lock:
            self._make_folder()
            if self._open is None or self._sizes[self._open] > _SEGMENT_BYTES or not self._open.exists():
                self._open = self._next_path()
            path = self._open
            try:
                _write(path, "ab", lines)
                if path not in self._sizes:
                    _sync_names(self.folder)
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
        _write(path, "ab", line.rstrip(b"\n") + b"\n")
        return path

    def set_file_aside(self, path: Path) -> Path:
        """Keep a file that cannot be read, and return where."""
        return path.replace(self.folder.parent / f"unreadable-{uuid4().hex[:8]}.txt")

    def keep_start(self, run: str, line: bytes) -> None:
        """Keep a run's first record until it ends. The rest are of no use to a database that has lost that one."""
        with self._lock:
            self._make_folder()
            _write(self._start_path(run), "wb", line)

    def start_of(self, run: str) -> bytes:
        """Raises OSError if it is not kept."""
        return self._start_path(run).read_bytes()

    def drop_start(self, run: str) -> None:
        with suppress(OSError):
            self._start_path(run).unlink()

    def _start_path(self, run: str) -> Path:
        return self.folder.parent / f"start-{hashlib.sha256(ascii(run).encode()).hexdigest()[:16]}.json"

    def _make_folder(self) -> None:
        if not self.folder.is_dir():
            self.folder.parent.mkdir(parents=True, exist_ok=True)
            self._claim.release()
            self._claim.acquire()
            self.folder.mkdir()
        if not self._has_adopted:
            others = (each for each in self.folder.parent.iterdir() if each.is_dir() and each != self.folder)
            for other in sorted(others, key=_age):
                with suppress(TimeoutError, FileNotFoundError):  # its service is running, or another was quicker
                    self._adopt(other)
            self._has_adopted = True

    def _adopt(self, folder: Path) -> None:
        with FileLock(folder.with_suffix(".lock"), blocking=False):
            for path in sorted(folder.glob("*.jsonl")):
                adopted = path.replace(self._next_path())
                self._sizes[adopted] = adopted.lstat().st_size
                self.size += self._sizes[adopted]
            with suppress(OSError):  # whatever else is in it is not ours to remove
                (folder / "probe").unlink(missing_ok=True)
                folder.rmdir()
        with suppress(OSError):
            folder.with_suffix(".lock").unlink()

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
    """Take a folder of `home`, which services may share. A disk that refuses is for the recorder to report."""
    with closing(Spool(home / uuid4().hex, limit_bytes)) as spool:
        with suppress(OSError):
            spool.prepare()
        yield spool


def _write(path: Path, mode: str, content: bytes) -> None:
    with path.open(mode) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync_names(folder: Path) -> None:
    """After a power cut a new file may otherwise have no name. Windows and some shares cannot do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _age(folder: Path) -> float:
    """Return when its oldest file was written. A running service may be removing them."""
    with suppress(FileNotFoundError):
        return min((path.stat().st_mtime for path in folder.glob("*.jsonl")), default=0.0)
    return 0.0
