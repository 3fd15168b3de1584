"""The settings above the table: what a count is worth, the ranges and the time."""

import re
from datetime import datetime

from drivers.casy.dates import read_time
from drivers.casy.errors import CasyError, quoted
from drivers.casy.measurement import SizeRange
from drivers.casy.numbers import Numbers
from drivers.casy.rows import ExportLine, Fields

_LIMIT = re.compile(r"(min|max) limit range ['\u2018\u2019](.*)['\u2018\u2019]", re.IGNORECASE)
_NO_CORRECTION = 10_000


def read_cycles(header: Fields, numbers: Numbers) -> int:
    row = header.require("Cycles")
    cycles = numbers.positive(row)
    if not cycles.is_integer():
        raise CasyError(f"'Cycles' is {cycles:g}, but must be a whole number", "correct it", row.line)
    return int(cycles)


def measured_ul(header: Fields, numbers: Numbers) -> float:
    return read_cycles(header, numbers) * numbers.positive(header.require("Sample Volume (µl)"))


def cells_per_ml_per_count(header: Fields, numbers: Numbers) -> float:
    _refuse_aggregation_correction(header)
    dilution = numbers.positive(header.require("Dilution"))
    return dilution * _volume_correction(header, numbers) * 1000 / measured_ul(header, numbers)


def _volume_correction(header: Fields, numbers: Numbers) -> float:
    row = header.require("Volume Correction")
    factor = numbers.positive(row) / _NO_CORRECTION
    # A spreadsheet that takes the decimal mark for a thousands separator is out by a factor of 1000.
    if not 0.1 <= factor <= 10:
        raise CasyError(f"'Volume Correction' is {quoted(row.value)}, far from the usual 10000", line=row.line)
    return factor


def _refuse_aggregation_correction(header: Fields) -> None:
    row = header.find("Mode of Aggregation Correction")
    if row and row.value.lower() != "off":
        raise CasyError(
            f"aggregation correction is {quoted(row.value)}, and its effect on the concentration is not known",
            "switch it off in the CASY software and export again",
            row.line,
        )


def read_ranges(header: Fields, numbers: Numbers) -> tuple[SizeRange, ...]:
    limits: dict[str, dict[str, ExportLine]] = {}
    for row in header.rows:
        if limit := _LIMIT.fullmatch(row.cells[0]):
            side, name = limit[1].lower(), limit[2]
            if limits.setdefault(name, {}).setdefault(side, row).value != row.value:
                raise CasyError(f"two ranges are named {quoted(name)}", "give each its own name", row.line)
        elif row.key.startswith(("min limit", "max limit")):
            raise CasyError(f"{quoted(row.cells[0])} is not of the form Min Limit Range 'name'", line=row.line)
    return tuple(_size_range(name, pair, numbers) for name, pair in limits.items())


def _size_range(name: str, pair: dict[str, ExportLine], numbers: Numbers) -> SizeRange:
    line = max(row.line for row in pair.values())
    if len(pair) < 2:
        raise CasyError(f"the range {quoted(name)} has only one of its two limits", line=line)
    lower, upper = (numbers.real(row.value, quoted(row.cells[0]), row.line) for row in (pair["min"], pair["max"]))
    if not 0 <= lower <= upper:
        raise CasyError(f"the range {quoted(name)} runs from {lower:g} to {upper:g} µm", "correct its limits", line)
    return SizeRange(name, lower, upper)


def time_warnings(header: Fields, created: datetime) -> list[str]:
    """Point out the software's habit of setting its two dates one UTC offset apart."""
    row = header.find("Date (Last Modification)")
    if not row or not row.value:
        return []
    try:
        modified = read_time(row)
    except CasyError as error:
        return [f"the creation time could not be checked, because {error.cause}"]
    if modified == created or modified - created != created.utcoffset():
        return []
    return [f"creation and modification time differ by exactly the UTC offset; it may have been {modified:%H:%M:%S}"]
