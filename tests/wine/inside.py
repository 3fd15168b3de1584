"""`fermentd` under Wine, with a thread that does what Windows would, at a word on stdin."""

import asyncio
import ctypes
import logging
import signal
import sys
import threading
import time
from ctypes import wintypes

from controller_service.cli.app import main

_CLOSE, _QUERY_END_SESSION, _END_SESSION = 2, 0x11, 0x16
_ALLOWED = 5.0  # s, after which Windows ends the process

kernel32, user32 = ctypes.WinDLL("kernel32"), ctypes.WinDLL("user32")


def flood():
    threading.Thread(target=logging.warning, args=("." * 900_000,), daemon=True).start()
    print("flooding", flush=True)


def fail_accept():
    """Wine hands over a connection that was reset, where Windows fails with this error."""
    register, failures = asyncio.IocpProactor._register, [OSError(None, "no longer available", None, 64)] * 3

    def failing(proactor, overlapped, source, finish):
        def fail(*arguments):
            finish(*arguments)[0].close()
            raise failures.pop()

        return register(proactor, overlapped, source, fail if failures and "accept" in finish.__name__ else finish)

    asyncio.IocpProactor._register = failing
    print("failing", flush=True)


def close():
    ending(lambda: ctypes.WinDLL("kernelbase").CtrlRoutine(_CLOSE))


def log_off():
    def tell_windows():
        window = wintypes.HWND(user32.FindWindowW("fermentd", None))
        if window and user32.SendMessageW(window, _QUERY_END_SESSION, 0, 0):
            user32.SendMessageW(window, _END_SESSION, 1, 0)

    ending(tell_windows)


def ending(notify):
    """The process is ended as soon as its handler returns, or when the time is up."""
    thread = threading.Thread(target=notify, daemon=True)
    thread.start()
    thread.join(_ALLOWED)
    kernel32.TerminateProcess(wintypes.HANDLE(-1), 1)


def obey():
    actions = {"flood": flood, "fail-accept": fail_accept, "close": close, "log-off": log_off}
    while "uvicorn.lifespan.off" not in sys.modules:  # a read of stdin would hold up the loading of libraries
        time.sleep(0.1)
    with open(0, "rb", buffering=0, closefd=False) as words:
        for line in words:
            if (word := line.decode().strip()) == "interrupt":
                return signal.raise_signal(signal.SIGINT)
            actions[word]()
            if word in ("close", "log-off"):
                return None
    return None


if __name__ == "__main__":
    threading.Thread(target=obey, daemon=True).start()
    main()
