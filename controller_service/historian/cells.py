"""Times, numbers and texts as an export shows them. Nothing here needs a database."""

import math
import re
from datetime import UTC, datetime, timedelta

# A spreadsheet that is set to another separator also starts a cell after a semicolon, a tab or a line break.
_BEFORE_FORMULA = re.compile(r'(?:^(?=\s*+"*[=+\-@＝＋－＠])|(?<=[;\t\n])(?="?[=+\-@＝＋－＠]))')  # noqa: RUF001
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_CONTROL_PICTURES = 0x2400


def as_datetime(time_ms: int) -> datetime:
    """Return a stored time."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=time_ms)


def as_cell(value: float) -> float | str:
    """Leave a cell empty where there is no number."""
    return value if math.isfinite(value) else ""


def printable(text: str) -> str:
    """Keep tabs and line breaks, and show any other control character by its symbol, as in ␛."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n")
    return _UNPRINTABLE.sub(lambda found: chr(_CONTROL_PICTURES + ord(found[0]) if found[0] < " " else 0xFFFD), lines)


def as_csv_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return _BEFORE_FORMULA.sub("'", printable(text))
