"""The lines below the table. No result comes from them, but they show a cut-off file and give a second opinion."""

import math
import re

from drivers.casy.errors import CasyError, quoted
from drivers.casy.measurement import Measurement, SizeRange
from drivers.casy.numbers import Numbers
from drivers.casy.rows import ExportLine, Fields

_WHOLE_VALUE = re.compile(r"(?:e[+-]\d\d|fl|m|%)$", re.IGNORECASE)
TOLERANCE = 0.006  # spreadsheets round the printed results to three digits


def check_complete(footer: Fields, measurement: Measurement) -> None:
    """Raise CasyError if the footer stops early, as it does in a file that is still being written."""
    last = footer.rows[-1]
    if not any(row.key.startswith("counts >") for row in footer.rows):
        raise CasyError("the footer has no 'Counts >' line: the file is cut off", line=last.line)
    if not ends_whole(last):
        raise CasyError("the last line is not complete: the file is cut off", line=last.line)
    # Results per range are optional, but it is all ranges or none. An empty range may have fewer.
    results = {span: _results(footer, span) for span in measurement.ranges}
    most = max(results.values(), default=0)
    for span, found in results.items():
        if found < most and measurement.cells_per_ml_in(span):
            raise CasyError(f"results for {quoted(span.name)} are missing: the file is cut off", line=last.line)


def ends_whole(row: ExportLine) -> bool:
    return row.ended or bool(_WHOLE_VALUE.search(row.value))


def _results(footer: Fields, span: SizeRange) -> int:
    return sum(row.cells[0].endswith(f" ({span.name})") for row in footer.rows)


def footer_warnings(footer: Fields, measurement: Measurement, numbers: Numbers) -> list[str]:
    warnings = []
    verdict = footer.require("Concentration Range").value
    if verdict.lower() != "ok":
        warnings.append(f"the instrument's 'Concentration Range' is {quoted(verdict)}, so the counts may be wrong")
    for span in measurement.ranges:
        if row := footer.find(f"Cells/ml ({span.name})"):
            printed, computed = numbers.real(row.value, "'Cells/ml'", row.line), measurement.cells_per_ml_in(span)
            if not math.isclose(printed, computed, rel_tol=TOLERANCE):
                warnings.append(
                    f"{quoted(span.name)} comes to {computed:.4g} cells/mL, but line {row.line} says {printed:.4g}; "
                    "was the file edited?"
                )
    return warnings
