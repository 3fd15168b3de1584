"""Rows, cells, and errors that point at them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "\\n", "none", "nd", "n.d.", "missing", "?"}
_MISSING |= {"-", "--", "---", "–", "—", ".", "#n/a", "#nv", "#div/0!", "#value!", "#num!"}


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


@dataclass(frozen=True)
class Column:
    """The cells under one name; those that stand for no value are empty."""

    path: Path
    name: str
    lines: Sequence[int]
    cells: Sequence[str]

    def remark(self, row: int, text: str) -> str:
        cell = self.cells[row]
        shown = cell if len(cell) <= 50 else f"{cell[:50]}..."
        return f"{self.path}, line {self.lines[row]}: {shown!r} in column '{self.name}' {text}"

    def error(self, row: int, problem: str, fix: str) -> ValueError:
        return ValueError(self.remark(row, f"{problem}; {fix}"))

    def filled(self) -> list[int]:
        return [row for row, cell in enumerate(self.cells) if cell]
