"""Runs another revision of fermentd on this interpreter and its libraries, with nothing installed."""

import io
import os
import subprocess
import sys
import tomllib
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

HERE = Path(__file__).resolve().parents[1]
RELEASE = "6ecb40f"


@dataclass(frozen=True)
class Checkout:
    folder: Path
    scratch: Path  # holds its entry points, which hide those of the installed fermentd

    @property
    def examples(self) -> list[str]:
        return sorted(path.stem for path in (self.folder / "config").glob("*.toml"))

    @property
    def environment(self) -> dict[str, str]:
        return os.environ | {"PYTHONPATH": os.pathsep.join([str(self.folder), str(self.scratch)]), "PYTHONUTF8": "1"}

    def python(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=self.scratch, env=self.environment, capture_output=True, encoding="utf-8")

    def fermentd(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        return self.python("-m", "controller_service", *arguments)


@contextmanager
def checked_out(source: str | Path) -> Iterator[Checkout]:
    """Yield the checkout in the folder `source`, or else that git revision, unpacked for as long as it is needed."""
    with TemporaryDirectory() as scratch:
        folder = Path(source).resolve()
        if not (folder / "pyproject.toml").is_file():
            folder = _unpack(str(source), Path(scratch) / "checkout")
        _declare_entry_points(folder, Path(scratch))
        yield Checkout(folder, Path(scratch))


def _unpack(revision: str, folder: Path) -> Path:
    command = ["git", "archive", "--format=zip", "--end-of-options", revision]
    try:
        archive = subprocess.run(command, cwd=HERE, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"{revision} is neither a checkout's folder nor a revision that git finds here")
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    return folder


def _declare_entry_points(checkout: Path, folder: Path) -> None:
    project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    record = folder / f"fermentd-{project['version']}.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: fermentd\nVersion: {project['version']}\n")
    lines = []
    for group, entries in {"console_scripts": project["scripts"], **project["entry-points"]}.items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))
