"""Stands in for `pip install -e .`, which would change the environment that the tests run in.

    python install.py [PAGE...]

The files that the pages save are written to the current folder first. Their entry points are then found by any Python
that has that folder on its path.
"""

import sys
import tomllib
from pathlib import Path


def save_files(page, folder):
    from tests.manual.pages import blocks_of

    for block in blocks_of(page.read_text("utf-8")):
        if name := block.notes.get("saved as"):
            (folder / name).write_text(block.code, "utf-8")


def install(folder):
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    (info := folder / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n")
    groups = [(f"[{group}]", *map(" = ".join, each.items())) for group, each in project["entry-points"].items()]
    (info / "entry_points.txt").write_text("".join(f"{line}\n" for group in groups for line in group))


if __name__ == "__main__":
    sys.path.insert(0, str(root := Path(__file__).parents[2]))
    own = Path("pyproject.toml").read_bytes()
    for name in sys.argv[1:]:
        save_files(root / "docs" / "developing" / f"{name}.md", Path())
    Path("pyproject.toml").write_bytes(own)
    install(Path())
