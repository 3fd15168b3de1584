"""The `.TXT` exports of older software. The layout is known from public parsers only, not from a real file."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice, pairwise

from drivers.casy.dates import read_local_time
from drivers.casy.errors import CasyError, quoted
from drivers.casy.footer import TOLERANCE, ends_whole
from drivers.casy.header import measured_ul
from drivers.casy.measurement import CHANNELS, Measurement, channel_diameter
from drivers.casy.numbers import Numbers
from drivers.casy.rows import MOST_ROWS, ExportLine, Fields, too_many_rows
from drivers.casy.table import ROUNDING_UM

_UNVERIFIED = "the .TXT format is unverified; compare the result with the instrument's own"


def read_txt(rows: Iterable[ExportLine]) -> Measurement:
    """Raises CasyError if the file is cut off, damaged or ambiguous."""
    header, table, footer = _divide(list(islice(rows, MOST_ROWS + 1)))
    numbers = Numbers.like([row.cells[0] for row in table])
    dilution = numbers.positive(header.require("Dilution"))
    time, has_time_of_day = read_local_time(header.require("Date"), header.find("Time"))
    name, comment = header.find("Measurement Name"), header.find("Comment")
    measurement = Measurement(
        name=name.value if name else "",
        time=time,
        counts=tuple(numbers.count(row.cells[1], row.line) for row in table),
        cells_per_ml_per_count=dilution * 1000 / measured_ul(header, numbers) / _volume_correction(header, numbers),
        scale_um=_scale(table, numbers),
        comment=comment.value if comment else "",
        dilution=dilution,
        has_time_of_day=has_time_of_day,
    )
    undated = [] if has_time_of_day else ["the file gives a day but no time of day"]
    return replace(measurement, warnings=(_UNVERIFIED, *undated, *_footer_warnings(footer, measurement, numbers)))


def _divide(rows: list[ExportLine]) -> tuple[Fields, list[ExportLine], Fields]:
    if len(rows) > MOST_ROWS:
        raise too_many_rows(rows[-1])
    keys = [row.key for row in rows]
    if keys.count("size channel") != 1 or keys[0] == "size channel":
        raise CasyError("a .TXT export must hold settings and then one 'Size Channel' table, and this does not")
    start = keys.index("size channel")
    if "counts repeat 1" not in keys[start:] or "counts/ml" not in keys[start:]:
        cause = "no line begins with 'Counts Repeat 1' or 'Counts/ml': the file is cut off, or its columns were moved"
        raise CasyError(cause, line=rows[-1].line)
    end = keys.index("counts repeat 1", start)
    table = rows[start + 1 : end]
    for row in table:
        if len(row.cells) != 2:
            raise CasyError(f"the row {quoted(row.cells[0])} is not one diameter and one count", line=row.line)
    if len(table) != CHANNELS:
        raise CasyError(f"the table has {len(table)} rows instead of {CHANNELS}", line=rows[end].line)
    for row in rows[end:]:
        if row.key == "dilution":
            raise CasyError("a second measurement begins here", "give each its own file", row.line)
    return Fields(rows[:start]), table, Fields(rows[end:])


def _volume_correction(header: Fields, numbers: Numbers) -> float:
    row = header.require("Volume Correction")
    if not 0.1 <= (divisor := numbers.positive(row)) <= 10:
        raise CasyError(f"'Volume Correction' is {quoted(row.value)}, far from the 1 of a .TXT export", line=row.line)
    return divisor


def _scale(table: list[ExportLine], numbers: Numbers) -> float:
    """Take the scale from the size column, which may print either edge of a channel or its middle."""
    printed = [numbers.real(row.cells[0], "the diameter", row.line) for row in table]
    last = printed[-1]
    scale = float(round(last)) if abs(round(last) - last) <= last / (CHANNELS - 1) + ROUNDING_UM else last
    if scale < 1:
        raise CasyError(f"the size axis ends at {last:g} µm", line=table[-1].line)
    for channel, (before, diameter) in enumerate(pairwise([0.0, *printed])):
        if diameter < before or abs(diameter - channel_diameter(channel, scale)) > scale / CHANNELS / 2 + ROUNDING_UM:
            raise CasyError(
                f"the diameter {diameter:g} µm is off an even axis from 0 to {scale:g}: rows were sorted or rounded",
                line=table[channel].line,
            )
    return scale


def _footer_warnings(footer: Fields, measurement: Measurement, numbers: Numbers) -> list[str]:
    """A difference is no proof of damage, because the footer may count only between the instrument's cursors."""
    row, last = footer.require("Counts/ml"), footer.rows[-1]
    printed = numbers.real(row.value, "'Counts/ml'", row.line) if row.value else math.nan
    agrees = math.isclose(printed, measurement.cells_per_ml, rel_tol=TOLERANCE)
    if not ends_whole(last) and not (last is row and agrees):
        raise CasyError("the last line is not complete: the file is cut off", line=last.line)
    repeats = sum(numbers.count(each.value, each.line) for each in footer.rows if each.key.startswith("counts repeat"))
    warnings = []
    if repeats != sum(measurement.counts):
        warnings.append(f"the table holds {sum(measurement.counts)} counts, but 'Counts Repeat' adds up to {repeats}")
    if not agrees:
        warnings.append(
            f"all sizes come to {measurement.cells_per_ml:.4g} cells/mL, but line {row.line} says {quoted(row.value)}"
        )
    return warnings
