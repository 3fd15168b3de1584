"""Stdout and stderr that never make a writer wait: not for Ctrl-S, a full pipe, or a click in a Windows console."""

import io
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO, cast

_MOST_CHARACTERS = 1_000_000  # that wait, for each stream
_EXIT_PATIENCE = 2.0  # s

log = logging.getLogger(__name__)


class QueuedStream(io.TextIOBase):
    """A thread passes the text on. If too much waits, the oldest is dropped, since the last words matter most.

    It has no `fileno` and no `buffer`, with which a library would write past it.
    """

    encoding = "utf-8"
    errors = "backslashreplace"

    def __init__(self, target: TextIO | None, name: str) -> None:
        self._target, self._name = target, name
        self._waiting: deque[str] = deque()
        self._characters = self._dropped_lines = 0
        self._changed = threading.Condition()
        self._ending = False
        self._thread = threading.Thread(target=self._pass_on, name=name, daemon=True)
        self._thread.start()

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError(f"write() takes text, not {type(text).__name__}")
        if text:
            with self._changed:
                self._waiting.append(text[-_MOST_CHARACTERS:])
                self._characters += len(self._waiting[-1])
                self._dropped_lines += text[:-_MOST_CHARACTERS].count("\n")
                while self._characters > _MOST_CHARACTERS:
                    self._dropped_lines += self._take_oldest().count("\n")
                self._changed.notify()
        return len(text)

    def finish(self, deadline: float) -> TextIO:
        """Wait until all is written, or until this monotonic time. Return the stream that is safe to use after."""
        with self._changed:
            self._ending = True
            self._changed.notify()
        self._thread.join(max(0.1, deadline - time.monotonic()))
        return cast(TextIO, self if self._thread.is_alive() else self._target)

    def _take_oldest(self) -> str:
        self._characters -= len(self._waiting[0])
        return self._waiting.popleft()

    def _pass_on(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._ending)
                if not self._waiting:
                    return
                text = "".join(self._waiting)
                dropped, self._dropped_lines, self._characters = self._dropped_lines, 0, 0
                self._waiting.clear()
            if self._target:
                with suppress(OSError, ValueError):  # nobody reads it any more, or its disk is full
                    _write(self._target, text)
            if dropped:
                log.warning("%d lines were dropped, because nothing was reading %s", dropped, self._name)


def _write(target: TextIO, text: str) -> None:
    """Below the buffer, whose lock Python needs in order to exit."""
    if not isinstance(target, io.TextIOWrapper):
        target.write(text)
        return
    raw: Any = getattr(target.buffer, "raw", target.buffer)
    lines = text.replace("\n", "\r\n") if sys.platform == "win32" else text
    rest = memoryview(lines.encode(target.encoding, "backslashreplace"))
    while rest:
        if not (written := raw.write(rest)):  # another program has made it non-blocking
            time.sleep(0.05)
        rest = rest[written or 0 :]


@contextmanager
def queued_output() -> Iterator[None]:
    """At the end, what cannot be written within a moment is given up."""
    stdout, stderr = QueuedStream(sys.stdout, "stdout"), QueuedStream(sys.stderr, "stderr")
    sys.stdout, sys.stderr = stdout, stderr
    try:
        yield
    finally:
        deadline = time.monotonic() + _EXIT_PATIENCE
        sys.stdout, sys.stderr = stdout.finish(deadline), stderr.finish(deadline)
