"""From a file, or its bytes, to measurements."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

from drivers.casy.dates import read_time
from drivers.casy.errors import CasyError
from drivers.casy.footer import check_complete, footer_warnings
from drivers.casy.header import cells_per_ml_per_count, read_cycles, read_ranges, time_warnings
from drivers.casy.measurement import Measurement
from drivers.casy.numbers import Numbers
from drivers.casy.rows import split_rows
from drivers.casy.sections import FIRST_LINE, Sections, split_measurements
from drivers.casy.table import read_counts
from drivers.casy.txt import read_txt
from drivers.common.textfile import UnreadableFile, decode, read_limited

LIMIT_MB = 20
_TXT_LABEL = re.compile(r"size[ _]channel", re.IGNORECASE)
_RAW_LABEL = re.compile(r"date[ _]\(creation\)", re.IGNORECASE)
_EXPORT_RAW = "export the measurement as .raw from the CASY software"


def read_casy(path: str | PathLike[str]) -> list[Measurement]:
    """Return the measurements in a `.raw` or `.TXT` export, at least one.

    Raises:
        CasyError: the file is missing, too large, damaged, ambiguous or of another kind.
    """
    return parse_casy(read_export(Path(path)), str(path))


def read_export(path: Path) -> bytes:
    """Raises CasyError if the file is missing or too large."""
    try:
        return read_limited(path, LIMIT_MB)
    except UnreadableFile as error:
        raise CasyError(f"the file {error}", "check that the path leads to a .raw export", file=str(path)) from None


def parse_casy(content: bytes, file: str | None = None, most: int | None = None) -> list[Measurement]:
    """Return the measurements in the bytes of an export, at least one.

    Raises:
        CasyError: as `read_casy`, naming `file`, or there are more than `most`.
    """
    try:
        return _measurements(_as_text(content), most)
    except CasyError as error:
        raise CasyError(error.cause, error.fix, error.line, file) from None


def _measurements(text: str, most: int | None) -> list[Measurement]:
    """The content decides the format, whatever the file is called."""
    if most and len(FIRST_LINE.findall(text)) > most:
        raise CasyError(f"the file holds more than the limit of {most} measurements", "give each sample its own file")
    if FIRST_LINE.search(text):
        if measurements := [_measurement(sections) for sections in split_measurements(split_rows(text))]:
            return measurements
    elif _TXT_LABEL.search(text) and not _RAW_LABEL.search(text):
        return [read_txt(split_rows(text))]
    raise CasyError(
        "this is not a .raw export: no line reads 'CASY® 2.5 Raw Data Export File'. Nor is it a whole .TXT export",
        _EXPORT_RAW,
    )


def _as_text(content: bytes) -> str:
    if len(content) > LIMIT_MB * 1_000_000:
        raise CasyError(f"the file is larger than the limit of {LIMIT_MB} MB", "split it or export it again")
    if not content:
        raise CasyError("the file is empty")
    try:
        return decode(content)
    except UnreadableFile:
        raise CasyError(
            "the file is binary (such as .csy, .CRF or .xlsx), or text that is damaged or cut off", _EXPORT_RAW
        ) from None


def _measurement(sections: Sections) -> Measurement:
    header = sections.header
    numbers = Numbers.like([row.cells[0] for row in sections.channels])
    scale_um = numbers.positive(header.require("X-Axis Scale (µm)"))
    comment = header.find("Comment")
    measurement = Measurement(
        name=header.require("Measurement Name").value,
        time=read_time(header.require("Date (Creation)")),
        counts=read_counts(sections, numbers, read_cycles(header, numbers), scale_um),
        cells_per_ml_per_count=cells_per_ml_per_count(header, numbers),
        scale_um=scale_um,
        ranges=read_ranges(header, numbers),
        comment=comment.value if comment else "",
        dilution=numbers.positive(header.require("Dilution")),
    )
    check_complete(sections.footer, measurement)
    warnings = time_warnings(header, measurement.time) + footer_warnings(sections.footer, measurement, numbers)
    return replace(measurement, warnings=tuple(warnings))
