"""Takes records from the control path, and stores them from threads of its own."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Self

from sqlalchemy import Engine

from controller_service.historian.database import cause, ensure_schema, is_outage
from controller_service.historian.records import Record, Samples
from controller_service.historian.spool import Spool
from controller_service.historian.spool_format import from_line, to_line
from controller_service.historian.store import store

_PERIOD = 0.4  # s
_BATCH = 500  # records in one transaction
_BACKLOG = 100_000  # records held in memory while neither disk nor database takes them
_EXIT_PATIENCE = 5.0  # s for a database that hangs

log = logging.getLogger(__name__)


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
        self._problems = dict.fromkeys(("database", "disk", "rejected"), "")
        self._taking = threading.Lock()  # from memory
        self._shipping = threading.Lock()
        self._closing = threading.Event()
        self._saver, self._shipper = (
            threading.Thread(target=self._keep_doing, args=(job,), name="historian", daemon=True)
            for job in (self.save, self._ship)
        )

    def __enter__(self) -> Self:
        self._saver.start()
        self._shipper.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._closing.set()
        self._saver.join(_EXIT_PATIENCE)
        self._shipper.join(_EXIT_PATIENCE if self.spool else None)
        if self.spool and (self._shipper.is_alive() or self._problems["database"]):
            self.save()  # the next start takes them on
        else:
            self.flush()

    @property
    def waiting(self) -> int:
        """How many records are only in memory."""
        return len(self._waiting)

    @property
    def problem(self) -> str:
        problems = [each for each in self._problems.values() if each]
        if problems and self.dropped:
            problems.append(f"the samples of {self.dropped} cycles have been lost")
        elif self.spool and self._problems["database"] and not self._problems["disk"]:
            problems.append("records are being kept on disk until it can")
        return "; ".join(problems)

    def put(self, record: Record) -> None:
        if isinstance(record, Samples) and len(self._waiting) >= self._backlog:
            self.dropped += 1
        else:
            self._waiting.append(record)

    def flush(self) -> None:
        """Store what is waiting, blocking the caller. On a failure the records stay, and `problem` says why."""
        self.save()
        self._ship()

    def persist(self) -> str:
        """Make all that was put so far survive a crash, blocking the caller. Return why that failed, or nothing.

        It goes to the spool or, if the disk refuses, straight into the database.
        """
        last = self._taken + len(self._waiting)
        self.save()
        if self._taken < last:
            self._ship()
        return "" if self._taken >= last else self.problem or "the disk does not answer"

    def save(self) -> None:
        """Put what is in memory on the disk, blocking the caller."""
        if self.spool and self._taking.acquire(timeout=1.0):
            try:
                self._drain(self._append)
                self._note("disk", "")
            except OSError as error:
                self._note("disk", f"{self.spool.folder.parent} cannot be written: {error.strerror or error}")
            finally:
                self._taking.release()

    def _append(self, records: list[Record]) -> None:
        assert self.spool
        if self.spool.size >= self.spool.limit_bytes:  # events are few, and worth going beyond it for
            kept: list[Record] = [record for record in records if not isinstance(record, Samples)]
            self.dropped += len(records) - len(kept)
            records = kept
        if records:
            self.spool.append(b"".join(map(to_line, records)))

    def _drain(self, into: Callable[[list[Record]], None]) -> None:
        while count := min(len(self._waiting), _BATCH):
            into([self._waiting[index] for index in range(count)])
            for _ in range(count):
                self._waiting.popleft()
                self._taken += 1

    def _ship(self) -> None:
        with self._shipping:
            try:
                ensure_schema(self.engine)
                while self.spool and (path := self.spool.oldest()):
                    self._ship_file(self.spool, path)
                if self.spool is None or self._problems["disk"]:
                    with self._taking:
                        self._drain(lambda records: store(self.engine, records))
            except Exception as error:  # whatever it is, recording must carry on afterwards
                self._note("database", cause(error))
            else:
                self._note("database", "")

    def _ship_file(self, spool: Spool, path: Path) -> None:
        # A last line with no end was cut off by a crash, before anyone was told that it was safe.
        lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        if self._refusal(lines):
            for line in lines:
                if refusal := self._refusal([line]):
                    self._note("rejected", f"a record was refused ({refusal}), and is kept in {spool.set_aside(line)}")
        spool.remove(path)

    def _refusal(self, lines: list[bytes]) -> str:
        """Store them, or return why they can never be. An outage is raised."""
        try:
            store(self.engine, [from_line(line) for line in lines])
        except Exception as error:
            if is_outage(error):
                raise
            return cause(error) or type(error).__name__
        return ""

    def _note(self, kind: str, problem: str) -> None:
        if problem and not self._problems[kind]:
            log.error("The historian cannot write: %s", problem)
        self._problems[kind] = problem

    def _keep_doing(self, job: Callable[[], None]) -> None:
        while not self._closing.wait(_PERIOD):
            job()
