"""What is wrong with recording, as the text of one alarm."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_HANG = 10.0  # s without progress
_SHOWN = 30.0  # s after a mishap is first read

log = logging.getLogger(__name__)


@dataclass
class _Mishap:
    text: str
    is_lasting: bool
    read_at: float = math.inf


class Problems:
    """A condition lasts as long as its cause. A mishap is over at once, so it is shown until it has been read.

    It then gives way, because an alarm that stays would hide the next outage. Any thread may call.
    """

    def __init__(self) -> None:
        self._conditions: dict[str, str] = {}
        self._mishaps: dict[str, _Mishap] = {}
        self._busy_since: dict[tuple[int, str], float] = {}  # by thread, and by what it waits for
        self._lock = threading.Lock()

    def __contains__(self, kind: str) -> bool:
        return bool(self._conditions.get(kind))

    def condition(self, kind: str, text: str) -> None:
        """State what is wrong now, or nothing."""
        with self._lock:
            is_new = text and kind not in self
            self._conditions[kind] = text
        if is_new:
            log.error("The historian cannot write: %s", text)

    def mishap(self, kind: str, text: str, *, is_lasting: bool = False) -> None:
        with self._lock:
            is_new = kind not in self._mishaps
            self._mishaps[kind] = _Mishap(text, is_lasting)
        if is_new:
            log.error("The historian: %s", text)

    def drop_old_mishaps(self, *, has_stored: bool) -> None:
        """Unless it is lasting, one that has been read goes as soon as later records are stored."""
        with self._lock:
            now = time.monotonic()
            for kind, each in list(self._mishaps.items()):
                if now >= each.read_at + (0.0 if has_stored and not each.is_lasting else _SHOWN):
                    del self._mishaps[kind]

    @contextmanager
    def waiting_for(self, what: str) -> Iterator[None]:
        """A block that hangs is a condition."""
        key = threading.get_ident(), what
        with self._lock:
            self._busy_since[key] = time.monotonic()
        try:
            yield
        finally:
            with self._lock:
                del self._busy_since[key]

    def conditions(self) -> list[str]:
        with self._lock:
            hung = {what for (_, what), since in self._busy_since.items() if time.monotonic() - since > _HANG}
            return [
                *filter(None, self._conditions.values()),
                *(f"{what} has not answered for more than {_HANG:g} s" for what in sorted(hung)),
            ]

    def read(self) -> list[str]:
        conditions = self.conditions()
        with self._lock:
            for mishap in self._mishaps.values():
                mishap.read_at = min(mishap.read_at, time.monotonic())
            return [*conditions, *(mishap.text for mishap in self._mishaps.values())]
