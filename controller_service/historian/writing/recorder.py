"""Takes records from the control path, and stores them from threads of its own."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Self

from sqlalchemy import Engine

from controller_service.historian.connections.engines import take_turns
from controller_service.historian.database import cause, ensure_schema, is_outage, outage_of, settle, writing
from controller_service.historian.records import Event, Record, RunEnded, RunStarted, Samples
from controller_service.historian.writing.problems import Problems
from controller_service.historian.writing.retelling import Retelling, is_stored
from controller_service.historian.writing.spool import Spool
from controller_service.historian.writing.spool_format import from_line, to_line
from controller_service.historian.writing.store import add_records

_PERIOD = 0.4  # s
_BATCH = 500  # records in one transaction
_BACKLOG = 100_000  # records held in memory while neither disk nor database takes them
_PATIENCE = 3.0  # s for another thread that hangs on the disk or the database
_EXIT_PATIENCE = 5.0  # s
_CHECK_PERIOD = 5.0  # s between looks at a database to which nothing is being written


class Recorder:
    """A sink. Leaving its `with` block stores what is left.

    With a spool, every record goes to the disk first, so a database that hangs does not widen what a crash loses. A
    file is removed only once it is stored, and storing it twice changes nothing, so each record arrives exactly once.
    """

    def __init__(self, engine: Engine, backlog: int = _BACKLOG, spool: Spool | None = None) -> None:
        self.dropped = 0  # cycles of samples for which there was no room
        self.engine = engine
        self.spool = spool
        self._backlog = backlog
        self._waiting: deque[Record] = deque()
        self._taken = 0  # records that have left memory, ever
        self._memory = threading.Lock()  # for the two above; never held while waiting for anything
        self._problems = Problems()
        self._retelling = Retelling()
        self._checked_at = time.monotonic()
        self._disk_is_proven = False
        self._saving = threading.Lock()
        self._shipping = threading.Lock()
        self._closing = threading.Event()
        self._threads = [
            threading.Thread(target=self._keep_doing, args=(kind, job), name="historian", daemon=True)
            for kind, job in (("saver", self.save), ("shipper", self._ship))
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        """With a spool it waits only so long, because the next start takes on what is left."""
        self._closing.set()
        last = threading.Thread(target=self._finish, name="historian", daemon=True)
        last.start()
        last.join(_EXIT_PATIENCE if self.spool else None)

    @property
    def waiting(self) -> int:
        """How many records are only in memory."""
        return len(self._waiting)

    @property
    def problem(self) -> str:
        problems = self._problems.read()
        if not self._closing.is_set() and any(each.ident and not each.is_alive() for each in self._threads):
            problems.append("a thread of the recorder has ended; restart the service")
        if problems and self.dropped:
            problems.append(f"the samples of {self.dropped} cycles have been lost")
        elif self.spool and "database" in self._problems and "disk" not in self._problems:
            problems.append("records are being kept on disk meanwhile")
        return "; ".join(problems)

    @property
    def is_storing(self) -> bool:
        """Whether the `problem`, if there is one, is only about something that is over."""
        return not self._problems.conditions()

    def put(self, record: Record) -> None:
        if isinstance(record, Samples) and len(self._waiting) >= self._backlog:
            self._drop(1)
        else:
            with self._memory:
                self._waiting.append(record)

    def remember(self, stored: Event) -> None:
        """Take note of an event that reached the database by another way, to tell it again if that loses it."""
        self._retelling.remember([stored])

    def flush(self) -> None:
        """Store what is waiting, blocking the caller. On a failure the records stay, and `problem` says why."""
        self.save()
        self._ship(check=True)

    def persist(self) -> str:
        """Make all that was put so far survive a crash, blocking the caller. Return why that failed, or nothing.

        It goes to the spool or, if the disk refuses, straight into the database.
        """
        with self._memory:
            last = self._taken + len(self._waiting)
        if self._taken < last:
            self.save()
        if self._taken < last:
            with _turn(self._shipping) as is_ours, self._reporting_outage():
                if is_ours:
                    self._ship_memory()
        return "" if self._taken >= last else self.problem or "neither the disk nor the database answers"

    def save(self) -> None:
        """Put what is in memory on the disk, blocking the caller."""
        with _turn(self._saving) as is_ours:
            if self.spool is None or not is_ours:
                return
            try:
                self._drain(self._append)
                if not self._disk_is_proven:  # having nothing to write proves nothing
                    with self._problems.waiting_for("the disk"):
                        self.spool.prepare()
            except OSError as error:
                self._disk_is_proven = False
                reason = error.strerror or error
                self._problems.condition("disk", f"{self.spool.folder.parent} cannot be written: {reason}")
            else:
                self._disk_is_proven = True
                self._problems.condition("disk", "")

    def _append(self, records: list[Record]) -> None:
        assert self.spool
        if self.spool.size >= self.spool.limit_bytes:  # events are few, and worth going beyond it for
            kept: list[Record] = [record for record in records if not isinstance(record, Samples)]
            self._drop(len(records) - len(kept))
            records = kept
        lines = []
        with self._problems.waiting_for("the disk"):
            for record in records:
                try:
                    lines.append(to_line(record))
                except (TypeError, ValueError, RecursionError) as error:
                    self._reject(ascii(record).encode(), cause(error))
                else:
                    if isinstance(record, RunStarted):
                        self.spool.keep_start(record.run, lines[-1])
            if lines:
                self.spool.append(b"".join(lines))

    def _drop(self, cycles: int) -> None:
        if cycles:
            self.dropped += cycles
            self._problems.mishap("dropped", "there is no room for more samples to wait")

    def _drain(self, into: Callable[[list[Record]], None]) -> None:
        """Both threads may do this at once. A record that both take is stored once all the same."""
        while True:
            with self._memory:
                first, records = self._taken, list(islice(self._waiting, _BATCH))
            if not records:
                return
            into(records)
            with self._memory:
                while self._taken < first + len(records):
                    self._waiting.popleft()
                    self._taken += 1

    def _ship(self, check: bool = False) -> None:
        with self._shipping, self._reporting_outage():
            was_out = "database" in self._problems
            is_due = self._retelling.runs and (check or time.monotonic() - self._checked_at > _CHECK_PERIOD)
            if was_out or is_due:  # only a write shows that an outage is over
                self._store([], self._retelling.runs)
                self._checked_at = time.monotonic()
            while self.spool and (path := self.spool.oldest()):
                self._ship_file(self.spool, path)
            if self.spool is None or "disk" in self._problems:
                self._ship_memory()
            self._settle()
            self._problems.condition("database", "")
            self._problems.drop_old_mishaps(has_stored=False)

    @contextmanager
    def _reporting_outage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever it is, recording must carry on afterwards
            self._problems.condition("database", outage_of(self.engine, error))

    def _settle(self) -> None:
        with self._problems.waiting_for("the database"):
            for mishap in settle(self.engine):
                self._problems.mishap("file", mishap, is_lasting=True)
            ensure_schema(self.engine)

    def _ship_memory(self) -> None:
        self._drain(self._store_or_reject if self.spool else self._store)

    def _ship_file(self, spool: Spool, path: Path) -> None:
        records, damaged = [], []
        for line in self._lines_of(spool, path):
            try:
                records.append(from_line(line))
            except (ValueError, RecursionError) as error:
                damaged.append((line, cause(error)))
        if records:
            self._store_or_reject(records)
        for line, reason in damaged:
            self._reject(line, reason)
        spool.remove(path)

    def _lines_of(self, spool: Spool, path: Path) -> list[bytes]:
        """A last line with no end was cut off by a crash, before anyone was told that it was safe."""
        try:
            with self._problems.waiting_for("the disk"):
                return path.read_bytes().split(b"\n")[:-1]
        except FileNotFoundError:
            self._problems.mishap("spool", f"{path} was deleted before its records were stored")
        except OSError as error:
            kept = spool.set_file_aside(path)
            self._problems.mishap("spool", f"records could not be read ({error.strerror}), and are kept in {kept}")
        return []

    def _store_or_reject(self, records: Sequence[Record]) -> None:
        """Set aside those that can never be stored. An outage is raised."""
        try:
            self._store(records)
        except Exception as error:
            if is_outage(error):
                raise
            if len(records) == 1:
                self._reject(_as_text(records[0]), cause(error))
                return
            self._store_or_reject(records[: len(records) // 2])
            self._store_or_reject(records[len(records) // 2 :])

    def _reject(self, line: bytes, reason: str) -> None:
        assert self.spool
        try:
            fate = f"is kept in {self.spool.set_aside(line)}"
        except OSError:
            fate = f"there is no room to keep it: {line[:200]!r}"
        self._problems.mishap("rejected", f"a record was refused ({reason}), and {fate}")

    def _store(self, records: Sequence[Record], also_check: Iterable[str | None] = ()) -> None:
        """In the same transaction, tell the database again what it has lost of these runs."""
        self._settle()
        names = {record.run for record in records}.union(also_check)
        with self._problems.waiting_for("the database"), writing(self.engine) as connection:
            take_turns(connection, filter(None, names))
            told_now = {record.run for record in records if isinstance(record, RunStarted)}
            starts = self._earlier_starts(names - self._retelling.runs - told_now)
            lacking = [start for start in starts if not is_stored(connection, start)]
            forgotten = self._retelling.forgotten(connection, names)
            add_records(connection, [*lacking, *forgotten, *records])
        self._retelling.remember([*starts, *records])
        if records:
            self._problems.drop_old_mishaps(has_stored=True)
        if forgotten:
            self._problems.mishap(
                "retold",
                "the database has lost records, as after a restore; the run under way has been stored again with "
                "its events and latest samples, but earlier samples and cell counts may be missing",
            )
        for record in records:
            if self.spool and isinstance(record, RunEnded):
                self.spool.drop_start(record.run)

    def _earlier_starts(self, names: Iterable[str | None]) -> list[RunStarted]:
        """Return the starts that the spool has kept, perhaps for an earlier process."""
        starts = []
        for name in filter(None, names):
            with suppress(OSError, ValueError):
                if self.spool and isinstance(start := from_line(self.spool.start_of(name)), RunStarted):
                    starts.append(start)
        return starts

    def _keep_doing(self, kind: str, job: Callable[[], None]) -> None:
        while not self._closing.wait(_PERIOD):
            try:
                job()
            except BaseException as error:  # nothing else would record
                self._problems.condition(kind, f"the recorder failed: {cause(error)}")
            else:
                self._problems.condition(kind, "")

    def _finish(self) -> None:
        self.save()
        for thread in self._threads:
            thread.join()
        if self._waiting or "database" not in self._problems:
            self.flush()


@contextmanager
def _turn(lock: threading.Lock) -> Iterator[bool]:
    """Yield whether the lock was had in time."""
    is_ours = lock.acquire(timeout=_PATIENCE)
    try:
        yield is_ours
    finally:
        if is_ours:
            lock.release()


def _as_text(record: Record) -> bytes:
    try:
        return to_line(record)
    except (TypeError, ValueError, RecursionError):
        return ascii(record).encode()
