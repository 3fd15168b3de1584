"""Numbers with a decimal point or comma, and with or without thousands separators."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from controller_service.analysis.tables.cells import Column
from process_models.symbolic import Array

_SPACERS = " '\u2019\xa0\u202f\u2009"


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PLAIN = {".": str.maketrans("−", "-", f",{_SPACERS}"), ",": str.maketrans("−,", "-.", f".{_SPACERS}")}


def is_number(cell: str) -> bool:
    return bool(_possible_marks(cell))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way, such as 0,5 but not 1,500."""
    return {marks for cell in cells if len(marks := _possible_marks(cell)) == 1}


def read_numbers(column: Column, mark_of_file: Callable[[], str | None]) -> Array:
    """Raises ValueError for a cell that is no number, or that neither its column nor its file can settle."""
    possible = [_possible_marks(cell) for cell in column.cells]
    proven = {marks for marks in possible if len(marks) == 1}
    values = np.full(len(possible), math.nan)
    for row in column.filled():
        cell, marks = column.cells[row], possible[row]
        if not marks:
            raise column.error(row, "is not a number", "correct it, or leave the cell empty")
        mark: str | None = marks[0]
        if len(marks) == 2 and ("." in cell or "," in cell):
            mark = mark_of_file() if not proven else next(iter(proven)) if len(proven) == 1 else None
        if mark is None:
            fraction, whole = cell.replace(",", "."), re.sub("[.,]", "", cell)
            problem = f"may be {fraction} or {whole}, and the other cells do not settle which"
            raise column.error(row, problem, f"write it as {fraction}0 or as {whole}, and the others likewise")
        values[row] = value = float(cell.translate(_TO_PLAIN[mark]))
        if not abs(value) < 1e100:
            raise column.error(row, "is too large", "correct it, or leave the cell empty")
    return values


def _possible_marks(cell: str) -> str:
    return "." * bool(_SPELLINGS["."].fullmatch(cell)) + "," * bool(_SPELLINGS[","].fullmatch(cell))
