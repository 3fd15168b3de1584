"""The table of counts, checked against everything that the file says twice."""

from drivers.casy.errors import CasyError, quoted
from drivers.casy.measurement import CHANNELS, channel_diameter
from drivers.casy.numbers import Numbers
from drivers.casy.rows import ExportLine, as_key
from drivers.casy.sections import Sections

ROUNDING_UM = 0.0051  # older software prints two decimals


def read_counts(sections: Sections, numbers: Numbers, cycles: int, scale_um: float) -> tuple[int, ...]:
    """Return the counts per channel, summed over the cycles. Raises CasyError if anything does not add up."""
    _check_heading(sections.heading, cycles)
    if len(sections.channels) != CHANNELS:
        raise _wrong_length(sections)
    width = len(sections.heading.cells)
    table = []
    for channel, row in enumerate(sections.channels):
        table.append(_row_counts(row, width, numbers))
        _check_diameter(row, channel, scale_um, numbers)
    _check_sums(table, _row_counts(sections.sums, width, numbers), sections)
    return tuple(counts[0] for counts in table)


def _check_heading(heading: ExportLine, cycles: int) -> None:
    titles = [as_key(cell) for cell in heading.cells[1:]]
    if titles[:1] != ["counts (sum)"]:
        raise CasyError("the table's second column is not 'Counts (Sum)'", line=heading.line)
    for cell, title in zip(heading.cells[2:], titles[1:], strict=True):
        if not title.startswith("counts (cycle"):
            raise CasyError(f"the table has an unknown column {quoted(cell)}", "remove it", heading.line)
    columns = len(titles) - 1
    if columns not in (0, cycles):
        raise CasyError(f"'Cycles' is {cycles}, but the table has columns for {columns}", line=heading.line)


def _wrong_length(sections: Sections) -> CasyError:
    for row in sections.channels:
        if not row.cells[0][0].isdigit():
            return CasyError(f"the row {quoted(row.cells[0])} is not a size channel", "remove it", row.line)
    return CasyError(f"the table has {len(sections.channels)} rows instead of {CHANNELS}", line=sections.sums.line)


def _row_counts(row: ExportLine, width: int, numbers: Numbers) -> list[int]:
    if len(row.cells) != width:
        raise CasyError(f"the table has {width} columns, but this row has {len(row.cells)}", line=row.line)
    total, *cycles = (numbers.count(cell, row.line) for cell in row.cells[1:])
    if cycles and sum(cycles) != total:
        raise CasyError(f"the cycles add up to {sum(cycles)}, but 'Counts (Sum)' is {total}", line=row.line)
    return [total, *cycles]


def _check_diameter(row: ExportLine, channel: int, scale_um: float, numbers: Numbers) -> None:
    """Catch sorted rows and a wrong scale, both of which leave the sums intact."""
    printed = numbers.real(row.cells[0], "the diameter", row.line)
    # The first and last rows show the ends of the axis, half a channel from their middles.
    tolerance = ROUNDING_UM + (scale_um / CHANNELS / 2 if channel in (0, CHANNELS - 1) else 0)
    expected = channel_diameter(channel, scale_um)
    if abs(printed - expected) > tolerance:
        raise CasyError(
            f"the diameter is {printed:g} µm where an 'X-Axis Scale' of {scale_um:g} gives {expected:.3f}: "
            "the rows were sorted or rounded, or the scale is wrong",
            line=row.line,
        )


def _check_sums(table: list[list[int]], printed: list[int], sections: Sections) -> None:
    for title, column, total in zip(sections.heading.cells[1:], zip(*table, strict=True), printed, strict=True):
        if sum(column) != total:
            raise CasyError(
                f"the column {quoted(title)} adds up to {sum(column)}, but its 'Sum' is {total}",
                line=sections.sums.line,
            )
