"""Numbers with a decimal point or a decimal comma, never guessed."""

import re
from dataclasses import dataclass

from drivers.casy.errors import CasyError, quoted
from drivers.casy.rows import ExportLine

_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[., '\u2019\xa0\u202f])\d{3}(?:(?P=mark)\d{3})*(?P<fraction>[.,]\d+)?"
)
# Far beyond any real value, and near enough that no product of them overflows.
_LARGEST, _SMALLEST = 1e15, 1e-6


@dataclass(frozen=True)
class Numbers:
    """Reads the numbers of one measurement. Each method raises CasyError rather than guess."""

    decimal_mark: str

    @classmethod
    def like(cls, diameters: list[str]) -> "Numbers":
        """Take the decimal mark from the size column, which is known to hold fractions."""
        commas = sum("," in text for text in diameters)
        return cls("," if commas > len(diameters) / 2 else ".")

    def real(self, text: str, what: str, line: int) -> float:
        value = self._parse(text, whole=False)
        if value is None:
            raise CasyError(
                f"{what} is {quoted(text)}, which is not clearly a number",
                f"write it with the file's decimal mark ('{self.decimal_mark}') and no thousands separator",
                line,
            )
        return value

    def positive(self, row: ExportLine) -> float:
        if len(row.cells) > 2:
            raise CasyError(f"{quoted(row.cells[0])} is followed by several cells", "keep only the number", row.line)
        value = self.real(row.value, quoted(row.cells[0]), row.line)
        if value < _SMALLEST:
            raise CasyError(f"{quoted(row.cells[0])} is {value:g}, but must be above 0", "correct it", row.line)
        return value

    def count(self, text: str, line: int) -> int:
        if len(text) < 10 and text.isascii() and text.isdigit():  # nearly every cell
            return int(text)
        value = self._parse(text, whole=True)
        if value is None or value < 0 or not value.is_integer():
            raise CasyError(f"the count {quoted(text)} is not a whole number of 0 or more", line=line)
        return int(value)

    def _parse(self, text: str, whole: bool) -> float | None:
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped["mark"] != self.decimal_mark:
            # A lone 1,001 may be a fraction typed in another habit. Counts are never fractions.
            if grouped["mark"] in ".," and not (whole or grouped["fraction"]):
                return None
            text = text.replace(grouped["mark"], "")
        if self.decimal_mark == "," and "." in text:
            return None
        text = text.replace(self.decimal_mark, ".")
        return float(text) if _PLAIN.fullmatch(text) and abs(float(text)) < _LARGEST else None
