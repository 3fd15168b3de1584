"""Turns Ctrl-C, SIGTERM and a closed terminal into an orderly exit."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class ExitRequest(asyncio.Event):
    by_hand = False  # Ctrl-C, and not the system, as at a reboot

    def take(self, number: int) -> None:
        self.by_hand |= number == signal.SIGINT
        self.set()


@contextmanager
def exit_request() -> Iterator[ExitRequest]:
    """Yield an event that these signals set. A second Ctrl-C cannot interrupt the writing of the safe values."""
    loop, requested = asyncio.get_running_loop(), ExitRequest()
    under_nohup = getattr(signal, "SIGHUP", None)
    handled = [each for each in _SIGNALS if each != under_nohup or signal.getsignal(each) != signal.SIG_IGN]
    previous = {
        each: signal.signal(each, lambda n, _: loop.call_soon_threadsafe(requested.take, n)) for each in handled
    }
    try:
        yield requested
    finally:
        for each, handler in previous.items():
            signal.signal(each, signal.SIG_IGN if requested.is_set() else handler)
