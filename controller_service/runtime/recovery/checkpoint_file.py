"""A reactor's checkpoint on disk: whole or not at all, and with a spare copy."""

import errno
import json
import math
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

FORMAT = 1

_SPARE_ROOM = 65_536  # bytes that the spare holds beyond its content, to be written over when the disk is full
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_PAUSES_FOR_A_SCANNER = (0.02, 0.05, 0.1)  # s
_DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError)


class CheckpointFile:
    """The spare stands in when the checkpoint cannot be replaced, or is lost. The higher `serial` is the newer."""

    def __init__(self, folder: Path, reactor: str) -> None:
        self.path = folder / f"{reactor}.json"
        self._outdated = folder / f"{reactor}.outdated.json"
        self._spare = folder / f"{reactor}.spare"
        self._made_safe = _made_safe_path(folder, reactor)
        self._serial = 0

    def read(self) -> dict[str, Any] | None:
        """Return None if there never was one.

        `outdated` is set if something may have happened since it was written, and `damage` says why the spare was
        used. `made_safe` has what `note_made_safe` was told since.

        Raises:
            ValueError: it is lost, damaged or from a newer version, and so is the spare. It has been moved aside.
        """
        path = next((each for each in (self.path, self._outdated) if each.exists()), None)
        saved = spare = None
        damage = "its checkpoint is gone"
        with suppress(*_DAMAGE):
            spare = _parse(self._spare)
        try:
            saved = path and _parse(path) | {"outdated": path == self._outdated}
        except _DAMAGE as error:
            assert path
            with suppress(OSError):
                path = path.replace(self.path.with_suffix(".unreadable.json"))
            damage = f"its checkpoint cannot be read ({error}), and is kept as {path}"
        if spare and not saved:
            saved = spare | {"outdated": True, "damage": damage}
        elif spare and saved and spare.get("serial", 0) > saved.get("serial", math.inf):
            saved = spare | {"outdated": False}
        if not saved:
            if path or self._spare.exists():
                raise ValueError(damage)
            return None
        self._serial = max(each.get("serial", 0) for each in (saved, spare or {}))
        return saved | {"made_safe": _read_made_safe(self._made_safe)}

    def write(self, state: Mapping[str, Any], *, with_spare: bool = True) -> OSError | None:
        """Return the error if the disk is full, so that only the spare could be written.

        Raises:
            OSError: nothing could be written. What is there is then marked, since it may lack a stop.
        """
        self._serial += 1
        try:
            content = json.dumps({"format": FORMAT, "serial": self._serial, **state}).encode()
            try:
                _replace(self.path, content)
            except OSError as error:
                if error.errno not in _NO_ROOM and not isinstance(error, PermissionError):
                    raise
                self._write_spare(content)
                return error if error.errno in _NO_ROOM else None
        except Exception:
            self._mark_outdated()
            raise
        with suppress(OSError):
            self._outdated.unlink(missing_ok=True)
            self._made_safe.unlink(missing_ok=True)
        if with_spare:
            with suppress(OSError):
                self._write_spare(content)
        return None

    def _write_spare(self, content: bytes) -> None:
        with self._spare.open("r+b" if self._spare.exists() else "wb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            file.write(content.ljust(size if size >= len(content) else len(content) + _SPARE_ROOM))
            file.flush()
            os.fsync(file.fileno())

    def _mark_outdated(self) -> None:
        """Renaming needs no free space. The spare may be the newer, so it is marked last."""
        with suppress(OSError):
            self.path.replace(self._outdated)
        with suppress(*_DAMAGE):
            if _parse(self._spare)["serial"] > _parse(self._outdated)["serial"]:
                self._spare.replace(self._outdated)


def note_made_safe(folder: Path, reactor: str, confirmed: Mapping[str, float], utc: float) -> None:
    """Tell the next start since when these outputs have had these values. `utc` is by the PC's clock.

    Raises:
        OSError: it could not be written.
    """
    path = _made_safe_path(folder, reactor)
    notes = {name: [utc, value] for name, value in confirmed.items()} | _read_made_safe(path)  # the first time counts
    _replace(path, json.dumps(notes).encode())


def _made_safe_path(folder: Path, reactor: str) -> Path:
    return folder / f"{reactor}.made-safe"


def _read_made_safe(path: Path) -> dict[str, list[float]]:
    try:
        return {name: [float(utc), float(value)] for name, (utc, value) in json.loads(path.read_bytes()).items()}
    except _DAMAGE:
        return {}


def _parse(path: Path) -> dict[str, Any]:
    saved = json.loads(path.read_bytes())
    if saved["format"] != FORMAT:
        raise ValueError("it was written by a newer fermentd")
    if not math.isfinite(saved["saved"]):
        raise ValueError("it has no time")
    return dict(saved)


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_suffix(".draft")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    for pause in _PAUSES_FOR_A_SCANNER:  # Windows cannot replace a file that another program has open
        with suppress(PermissionError):
            draft.replace(path)
            break
        time.sleep(pause)
    else:
        draft.replace(path)
    if os.name == "posix":
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
