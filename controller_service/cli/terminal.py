"""Progress and output files."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that is told the fraction done. It draws on stderr, or writes lines if that is a file."""
    if not sys.stderr.isatty():
        yield _ProgressLines(title)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda done: bar.update(task, completed=done)


class _ProgressLines:
    def __init__(self, title: str) -> None:
        self._title = title
        self._written_at = time.monotonic()

    def __call__(self, done: float) -> None:
        if time.monotonic() - self._written_at > _SECONDS_BETWEEN_LINES:
            self._written_at = time.monotonic()
            print(f"{self._title}: {done:.0%}", file=sys.stderr, flush=True)


def write_files_as_utf8() -> None:
    """Windows would write a file or pipe in its code page, which lacks most characters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.encoding != "utf-8" and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def check_writable(path: Path) -> None:
    """Raise ValueError, before any long work, if the file could not be written."""
    if path.is_dir():
        raise ValueError(f"{path}: this is a folder; name a file")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"{path}: no permission to write it")


def check_spared(path: Path, kept: Path | str | None, role: str) -> None:
    """Raise ValueError if writing `path` would replace `kept`, which need not exist yet."""
    if not kept:
        return
    if path.resolve() == Path(kept).resolve() or (path.exists() and Path(kept).exists() and path.samefile(kept)):
        raise ValueError(f"{path}: this is {role} itself; name another file")


@contextmanager
def text_output(path: Path | None) -> Iterator[TextIO]:
    """Yield the file, or stdout if there is none."""
    if path is None:
        yield sys.stdout
        sys.stdout.flush()  # at exit, a closed pipe would be reported as a crash
    else:
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
