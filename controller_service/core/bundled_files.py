"""Finds the folders that ship beside the code."""

from pathlib import Path
from typing import Literal


def bundled_folder(name: Literal["config", "migrations"]) -> Path:
    """Return the folder: inside the package in a wheel, at the top of the tree in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "bundled" / name
    return installed if installed.is_dir() else package.parent / name
