"""Turns all that would end or suspend the process into an orderly exit: keys, signals, a closed terminal, a log-off."""

import asyncio
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


def _signals(*names: str) -> list[signal.Signals]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


_KEYS = _signals("SIGINT", "SIGQUIT", "SIGTSTP")  # Ctrl-C, Ctrl-\ and Ctrl-Z
_ALWAYS = [*_KEYS, *_signals("SIGTERM", "SIGBREAK")]
_UNLESS_TAKEN = _signals("SIGHUP", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU", "SIGPWR")  # as by nohup, or a plug-in
_IGNORED = _signals("SIGTTOU", "SIGTTIN")  # they would suspend a background job that uses its terminal


class UncleanExit(RuntimeError):
    """The service has ended in order, but an output was not confirmed or a record not stored."""


class ExitRequest(asyncio.Event):
    by_hand = False  # a key, and not the system, as at a reboot

    def take(self, number: int) -> None:
        self.by_hand |= number in _KEYS
        self.set()


@contextmanager
def exit_request() -> Iterator[ExitRequest]:
    """Yield an event that these signals set. A second Ctrl-C cannot interrupt the writing of the safe values."""
    loop, requested = asyncio.get_running_loop(), ExitRequest()
    if threading.current_thread() is not threading.main_thread():  # the signals belong to the program around it
        yield requested
        return
    handled = _ALWAYS + [each for each in _UNLESS_TAKEN if signal.getsignal(each) == signal.SIG_DFL]
    previous = {
        each: signal.signal(each, lambda n, _: loop.call_soon_threadsafe(requested.take, n)) for each in handled
    }
    previous |= {each: signal.signal(each, signal.SIG_IGN) for each in _IGNORED}
    try:
        with ExitStack() as stack:
            if sys.platform == "win32":
                from controller_service.service.windows import on_session_end

                stack.enter_context(on_session_end(lambda: loop.call_soon_threadsafe(requested.take, signal.SIGTERM)))
            yield requested
    finally:
        for each, handler in previous.items():
            signal.signal(each, signal.SIG_IGN if requested.is_set() else handler)
