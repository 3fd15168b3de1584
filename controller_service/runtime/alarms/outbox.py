"""Notices that wait for one destination, and the thread that sends them."""

import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

from controller_service.settings.sections.alarms import Priority

_ROOM = 50  # notices
_MOST_FAILURES = 2  # of single notices in one round; more would only pester a service that is down


@dataclass(frozen=True, eq=False)
class Notice:
    priority: Priority
    title: str
    text: str
    reactor: str = ""
    alarm: str = ""
    cleared: bool = False

    @property
    def subject(self) -> tuple[str, str]:
        """Notices with the same subject must arrive in order, or an active alarm would look cleared."""
        return self.reactor, self.alarm or self.title


class Destination(Protocol):
    def room(self) -> int:
        """Return how many characters of several notices fit in one message; 0 if each needs its own."""

    def send(self, message: Notice) -> str:
        """Block until it is sent. Return why it was not, or nothing."""


class Pace(NamedTuple):
    """Times are real seconds."""

    messages: int = 5  # at most, in any window; the parts of one that is split count once
    window: float = 300.0
    first_retry: float = 5.0  # doubled after each failure, up to the window


class Outbox:
    """All that waits goes out together, the most urgent first, so a flood of alarms is gathered instead of lost.

    A service that refuses a message looks like one that is down. So after a failure the notices are tried one by one,
    and one that keeps failing is tried without its text: none can hold up the others.
    """

    def __init__(self, destination: Destination, pace: Pace) -> None:
        self.problem = ""  # why something is still unsent
        self._destination = destination
        self._pace = pace
        self._unsent: list[Notice] = []  # the oldest first
        self._failures: Counter[Notice] = Counter()  # when sent by itself
        self._dropped = 0
        self._got_through = False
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
            return list(self._unsent)

    def put(self, notice: Notice) -> None:
        with self._changed:
            self._unsent.append(notice)
            if len(self._unsent) > _ROOM:  # the oldest of those that are outdated, or else of the least urgent
                latest = {each.subject: each for each in self._unsent}
                self._unsent.remove(min(self._unsent, key=lambda n: (latest[n.subject] is n, n.priority.rank)))
                self._dropped += 1
            self._changed.notify()

    def _keep_sending(self) -> None:
        sent_at: deque[float] = deque(maxlen=self._pace.messages)
        retry = 0.0
        while not self._closed.is_set():
            with self._changed:
                self._changed.wait_for(lambda: self._unsent or self._closed.is_set())
            if self._closed.is_set():
                break
            if self._send_round():
                sent_at.append(time.monotonic())
            retry = min(2 * retry or self._pace.first_retry, self._pace.window) if self.problem else 0.0
            self._rest(retry)
            if len(sent_at) == sent_at.maxlen:
                self._closed.wait(sent_at[0] + self._pace.window - time.monotonic())
        self._send_round()

    def _rest(self, retry: float) -> None:
        """A new notice does not wait out the long pause that an old one has earned."""
        least = min(retry, self._pace.first_retry)
        self._closed.wait(least)
        with self._changed:
            self._changed.wait_for(
                lambda: self._closed.is_set() or any(not self._failures[each] for each in _firsts(self._unsent)),
                retry - least,
            )

    def _send_round(self) -> bool:
        """Return whether anything got through."""
        notices, self._got_through = _most_urgent_first(self.unsent), False
        self._failures = Counter({each: self._failures[each] for each in notices})
        try:
            for group in _groups(notices, self._destination.room() if len(notices) > 1 else 0):
                if not self._deliver(group):
                    self._send_singly(notices, failed=group if len(group) == 1 else [])
                    break
        except BaseException as error:  # nothing may end this thread
            self.problem = f"sending failed ({type(error).__name__})"
        if self._got_through and not set(notices) & set(self.unsent):
            self.problem = ""
        return self._got_through

    def _send_singly(self, notices: Sequence[Notice], failed: Sequence[Notice]) -> None:
        failed = list(failed)
        while len(failed) < _MOST_FAILURES:
            unsent = self.unsent
            due = [each for each in _firsts([each for each in notices if each in unsent]) if each not in failed]
            if not due:
                return
            if not self._deliver([notice := min(due, key=self._failures.__getitem__)]):
                failed.append(notice)

    def _deliver(self, group: Sequence[Notice]) -> bool:
        dropped = self._dropped
        message = _joined(group, dropped)
        problem = self._attempt(message)
        if problem and len(group) == 1:
            self._failures[group[0]] += 1
            if self._failures[group[0]] > 1:
                dropped = 0
                problem = self._attempt(replace(message, text=f"{message.title}; see the console."))
        if problem:
            self.problem = problem
            return False
        with self._changed:
            sent_after_all = sum(each not in self._unsent for each in group)
            self._dropped = max(0, self._dropped - dropped - sent_after_all)
            self._unsent = [each for each in self._unsent if each not in group]
        self._got_through = True
        return True

    def _attempt(self, message: Notice) -> str:
        try:
            return self._destination.send(message)
        except BaseException as error:  # its text may quote the URL
            return f"sending failed ({type(error).__name__})"


def _firsts(notices: Sequence[Notice]) -> list[Notice]:
    """Return those that have no earlier one of their subject."""
    firsts: dict[tuple[str, str], Notice] = {}
    for each in notices:
        firsts.setdefault(each.subject, each)
    return list(firsts.values())


def _most_urgent_first(notices: Sequence[Notice]) -> list[Notice]:
    """A notice is as urgent as any later one of its subject, which must not overtake it."""
    ranks: dict[Notice, int] = {}
    highest: dict[tuple[str, str], int] = {}
    for each in reversed(notices):
        ranks[each] = highest[each.subject] = max(each.priority.rank, highest.get(each.subject, each.priority.rank))
    return sorted(notices, key=lambda each: -ranks[each])


def _groups(notices: Sequence[Notice], room: int) -> Iterator[list[Notice]]:
    group: list[Notice] = []
    for notice in notices:
        longest = _joined([*group, notice], dropped=999_999)
        if group and len(longest.title) + len(longest.text) > room:
            yield group
            group = []
        group.append(notice)
    if group:
        yield group


def _joined(group: Sequence[Notice], dropped: int) -> Notice:
    """The message goes by its most urgent notice, and counts as cleared only if all of them do."""
    head = max(group, key=lambda each: (not each.cleared, each.priority.rank))
    lines = [each.text for each in group] + ([f"{dropped} more were left out; see the events."] if dropped else [])
    more = f", and {len(group) + dropped - 1} more" if len(group) > 1 else ""
    return replace(head, title=head.title + more, text="\n".join(lines))
