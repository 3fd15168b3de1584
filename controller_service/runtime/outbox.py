"""Notices that wait for one destination, and the thread that sends them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

from controller_service.settings.alarms import Priority

_ROOM = 50  # notices


class Notice(NamedTuple):
    priority: Priority
    title: str
    text: str
    reactor: str = ""


class Pace(NamedTuple):
    """Times are real seconds."""

    messages: int = 5  # at most, in any window
    window: float = 300.0
    first_retry: float = 5.0  # doubled after each failure, up to the window


class Outbox:
    """All that waits goes out as one message, so a flood of alarms is gathered instead of lost."""

    def __init__(self, send: Callable[[str, str], str], pace: Pace) -> None:
        self.problem = ""  # why the last attempt failed
        self._send = send
        self._pace = pace
        self._waiting: list[Notice] = []
        self._sending: list[Notice] = []
        self._dropped = 0
        self._changed = threading.Condition()  # never held while sending
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_sending, name="notifications", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        """What waits gets one last attempt, whatever the pace. That is not waited for: its service may hang."""
        with self._changed:
            self._closed.set()
            self._changed.notify()

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive()

    @property
    def unsent(self) -> list[Notice]:
        """What the destination has not confirmed."""
        with self._changed:
            return self._sending + self._waiting

    def put(self, notice: Notice) -> None:
        with self._changed:
            self._keep([*self._waiting, notice])
            self._changed.notify()

    def _keep(self, notices: list[Notice]) -> None:
        while len(notices) > _ROOM:
            notices.remove(min(notices, key=lambda each: each.priority.rank))  # the oldest of the least
            self._dropped += 1
        self._waiting = notices

    def _keep_sending(self) -> None:
        sent_at: deque[float] = deque(maxlen=self._pace.messages)
        pause, retry = 0.0, self._pace.first_retry
        while not self._closed.wait(pause) and self._await_notices():
            if self._send_waiting():
                sent_at.append(time.monotonic())
                free_at = sent_at[0] + self._pace.window if len(sent_at) == sent_at.maxlen else sent_at[-1]
                pause, retry = max(0.0, free_at - sent_at[-1]), self._pace.first_retry
            else:
                pause, retry = retry, min(2 * retry, self._pace.window)
        if self.unsent:
            self._send_waiting()

    def _await_notices(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
        return not self._closed.is_set()

    def _send_waiting(self) -> bool:
        with self._changed:
            notices, dropped, self._waiting, self._dropped = self._waiting, self._dropped, [], 0
            self._sending = notices
        self.problem = self._send(*_message(notices, dropped))
        with self._changed:
            self._sending = []
            if self.problem:
                self._dropped += dropped
                self._keep(notices + self._waiting)
        return not self.problem


def _message(notices: Sequence[Notice], dropped: int) -> tuple[str, str]:
    title = max(reversed(notices), key=lambda each: each.priority.rank).title
    lines = [each.text for each in notices] + ([f"{dropped} more were left out; see the events."] if dropped else [])
    return title + (f", and {len(notices) + dropped - 1} more" if len(notices) > 1 else ""), "\n".join(lines)
