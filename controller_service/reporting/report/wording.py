"""Numbers, times and names as a reader wants them."""

import math

from controller_service.historian.cells import as_datetime

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    mantissa, _, exponent = f"{value + 0.0:.{digits - 1}e}".partition("e")
    if -5 < int(exponent) < 5:
        return f"{float(f'{mantissa}e{exponent}'):.15g}".replace("-", "−")
    return f"{float(mantissa):.15g}×10".replace("-", "−") + str(int(exponent)).translate(_RAISED)


def quantity(value: float | None, unit: str, digits: int = 4) -> str:
    text = number(value, digits)
    return f"{text}\N{NO-BREAK SPACE}{unit}" if unit and text != "–" else text


def duration(hours: float) -> str:
    if hours < 1 / 60:
        return quantity(round(3600 * hours), "s")
    return quantity(round(60 * hours, 1), "min") if hours < 1 else quantity(round(hours, 2), "h", 7)


def utc(time_ms: int) -> str:
    return f"{as_datetime(time_ms):%Y-%m-%d %H:%M:%S}"


def words(name: str) -> str:
    """Turn `bottle.spent_medium` into "Bottle spent medium". A name such as pH keeps its case."""
    text = name.replace("_", " ").replace(".", " ") if " " not in name else name
    return "pH" if text == "ph" else text[:1].upper() + text[1:] if text.islower() else text
