"""Paths in a config, which count from the config's own folder and not from where the command was typed."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

_folder: ContextVar[Path | None] = ContextVar("config_folder", default=None)


@contextmanager
def paths_from(folder: Path | None) -> Iterator[None]:
    """Resolve the paths that are read in this block from `folder`, or else from the current one."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def resolve_path(path: str | Path) -> Path:
    """Return it as an absolute path. It need not exist."""
    return (_folder.get() or Path.cwd()) / Path(path).expanduser()


ConfigPath = Annotated[Path, AfterValidator(resolve_path)]
