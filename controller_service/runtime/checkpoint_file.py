"""A reactor's checkpoint on disk: whole or not at all."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

FORMAT = 1


class CheckpointFile:
    def __init__(self, folder: Path, reactor: str) -> None:
        self.path = folder / f"{reactor}.json"
        self._outdated = folder / f"{reactor}.outdated.json"

    def read(self) -> dict[str, Any] | None:
        """Return None if there is none. One that could not be replaced has `outdated` set.

        Raises:
            ValueError: it is damaged, or from a newer version. It has been moved aside.
        """
        path = next((each for each in (self.path, self._outdated) if each.exists()), None)
        if path is None:
            return None
        try:
            saved = json.loads(path.read_bytes())
            if saved["format"] != FORMAT:
                raise ValueError("it was written by a newer fermentd")
            return {**saved, "saved": float(saved["saved"]), "outdated": path == self._outdated}
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            kept = path.replace(self.path.with_suffix(".unreadable.json"))
            raise ValueError(f"its checkpoint cannot be read ({error}), and is kept as {kept}") from error

    def write(self, state: dict[str, Any]) -> None:
        """Raises OSError. The checkpoint before is then marked, since it may lack a stop that has come since."""
        draft = self.path.with_suffix(".draft")
        try:
            with draft.open("wb") as file:
                file.write(json.dumps({"format": FORMAT, **state}).encode())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
            self._outdated.unlink(missing_ok=True)
            _sync_folder(self.path.parent)
        except Exception:
            with suppress(OSError):
                self.path.replace(self._outdated)  # needs no free space
            raise


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
