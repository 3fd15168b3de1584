"""What only Windows needs. Import it only there."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes
from functools import cache

assert sys.platform == "win32"

_CLOSE, _LOGOFF, _SHUTDOWN = 2, 5, 6  # console events
_WM_ENDSESSION = 0x16
_ACCESS_DENIED, _ALREADY_EXISTS = 5, 183

_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel32.CreateMutexW.restype = _kernel32.GetModuleHandleW.restype = wintypes.HANDLE
_kernel32.CloseHandle.argtypes = [wintypes.HANDLE]
_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)

_listeners: list[Callable[[], object]] = []


class _WindowClass(ctypes.Structure):
    _fields_ = (
        ("style", wintypes.UINT),
        ("procedure", _WindowProcedure),
        ("extra_bytes", ctypes.c_int * 2),
        ("instance", wintypes.HINSTANCE),
        ("icon_cursor_brush_menu", wintypes.HANDLE * 4),
        ("name", wintypes.LPCWSTR),
    )


@contextmanager
def holding_name(name: str) -> Iterator[None]:
    """Own a name among all users and sessions. Raises BlockingIOError if it is taken."""
    handle = _kernel32.CreateMutexW(None, False, f"Global\\{name}")
    error = ctypes.get_last_error()
    try:
        if error in (_ALREADY_EXISTS, _ACCESS_DENIED):  # the second if another user has it
            raise BlockingIOError(name)
        if not handle:
            raise ctypes.WinError(error)
        yield
    finally:
        if handle:
            _kernel32.CloseHandle(handle)


@contextmanager
def on_session_end(listener: Callable[[], object]) -> Iterator[None]:
    """Call it, from another thread, when the console window is closed, the user logs off or Windows shuts down."""
    _listen()
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _end_in_order() -> None:
    """Windows ends the process when this returns, or after about 5 s. So it waits for the process to end by itself."""
    if listeners := list(_listeners):
        for listener in listeners:
            listener()
        threading.Event().wait()


@cache
def _listen() -> object:
    """Return the handler, which must live as long as the process: removing one waits for it to return."""

    def handle(event: int) -> bool:
        if event == _LOGOFF and _is_service():  # it is somebody else who logs off
            return True
        if event in (_CLOSE, _LOGOFF, _SHUTDOWN):
            _end_in_order()
        return False

    handler = _ConsoleHandler(handle)
    _kernel32.SetConsoleCtrlHandler(handler, True)
    threading.Thread(target=_keep_hidden_window, name="session end", daemon=True).start()
    return handler


def _is_service() -> bool:
    session = wintypes.DWORD()
    return bool(_kernel32.ProcessIdToSessionId(os.getpid(), ctypes.byref(session))) and session.value == 0


def _keep_hidden_window() -> None:
    """A process that has loaded user32.dll, as Python has, hears of a log-off or restart only through a window."""
    user32 = ctypes.WinDLL("user32")
    user32.DefWindowProcW.argtypes, user32.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM

    def procedure(window: int, message: int, is_ending: int, reason: int) -> int:
        if message == _WM_ENDSESSION and is_ending:
            _end_in_order()
        return int(user32.DefWindowProcW(window, message, is_ending, reason))

    instance = wintypes.HINSTANCE(_kernel32.GetModuleHandleW(None))
    kind = _WindowClass(procedure=_WindowProcedure(procedure), instance=instance, name="fermentd")
    user32.RegisterClassW(ctypes.byref(kind))
    user32.CreateWindowExW(0, kind.name, "fermentd", 0, 0, 0, 0, 0, None, None, instance, None)
    message = wintypes.MSG()
    while user32.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
        user32.DispatchMessageW(ctypes.byref(message))
