"""Takes records from the control path, and stores them from a thread of its own."""

import logging
import threading
from collections import deque
from typing import Self

from sqlalchemy import Engine

from controller_service.historian.database import cause
from controller_service.historian.records import Record, Samples
from controller_service.historian.store import store

_FLUSH_PERIOD = 0.5  # s
_BATCH = 500  # records in one transaction
_BACKLOG = 100_000  # records held while the database is away

log = logging.getLogger(__name__)


class Recorder:
    """A sink. Leaving its `with` block stores what is left."""

    def __init__(self, engine: Engine, backlog: int = _BACKLOG) -> None:
        self.problem = ""
        self.dropped = 0  # cycles of samples for which there was no room
        self.engine = engine
        self._backlog = backlog
        self._waiting: deque[Record] = deque()
        self._flushing = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_flushing, name="historian", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._closing.set()
        self._thread.join()
        self.flush()

    @property
    def waiting(self) -> int:
        """How many records are not stored yet."""
        return len(self._waiting)

    def put(self, record: Record) -> None:
        if isinstance(record, Samples) and len(self._waiting) >= self._backlog:
            self.dropped += 1
        else:
            self._waiting.append(record)

    def flush(self) -> None:
        """Store what is waiting, blocking the caller. On a failure the records stay, and `problem` says why."""
        with self._flushing:
            while count := min(len(self._waiting), _BATCH):
                try:
                    store(self.engine, [self._waiting[index] for index in range(count)])
                except Exception as error:  # whatever it is, recording must carry on afterwards
                    if not self.problem:
                        log.error("The historian cannot write: %s", cause(error))
                    self.problem = cause(error) + ("; samples are being lost" if self.dropped else "")
                    return
                for _ in range(count):
                    self._waiting.popleft()
            self.problem = ""

    def _keep_flushing(self) -> None:
        while not self._closing.wait(_FLUSH_PERIOD):
            self.flush()
