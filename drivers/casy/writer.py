"""Writes a measurement as a `.raw` export, so that a simulated one takes the same path as a real one."""

from collections.abc import Sequence

from drivers.casy.measurement import Measurement

_CORRECTION = 10_000  # none


def format_raw(measurement: Measurement, cycles: Sequence[Sequence[int]] = ()) -> bytes:
    """Return an export whose sample volume gives a count its worth. Warnings are not written.

    `cycles` are the counts of each cycle, which add up to the measurement's. Without them it has one.

    Raises:
        ValueError: the time has no UTC offset.
    """
    offset = f"{measurement.time:%z}"
    if not offset:
        raise ValueError("a .raw export needs a time with a UTC offset")
    scale, repeats = float(measurement.scale_um), len(cycles) or 1
    rows: list[tuple[object, ...]] = [
        ("Measurement Name", _one_line(measurement.name)),
        ("Date (Creation)", f"{measurement.time:%d.%m.%Y %H:%M:%S} GMT{offset[:3]}:{offset[3:5]}"),
        ("Comment", _one_line(measurement.comment)),
        ("Dilution", float(measurement.dilution)),
        ("Cycles", repeats),
        ("Sample Volume (µl)", float(1000 * measurement.dilution / measurement.cells_per_ml_per_count / repeats)),
        ("Volume Correction", _CORRECTION),
        ("Mode of Aggregation Correction", "Off"),
        ("X-Axis Scale (µm)", scale),
    ]
    for span in measurement.ranges:
        rows.append((f"Min Limit Range '{_one_line(span.name)}'", span.lower_um))
        rows.append((f"Max Limit Range '{_one_line(span.name)}'", span.upper_um))
    rows.append(("Size Channel", "Counts (Sum)", *(f"Counts (Cycle {at + 1})" for at in range(len(cycles)))))
    diameters = (0.0, *measurement.diameters_um[1:-1], scale)
    columns = (measurement.counts, *cycles)
    rows += zip((f"{diameter:.3f}" for diameter in diameters), *columns, strict=True)
    rows += [("Sum", *map(sum, columns)), ("Concentration Range", "OK"), (f"Counts > {scale:g} µm", "0.000E+00")]
    lines = ["CASY® 2.5 Raw Data Export File", *("\t".join(map(str, row)) for row in rows), ""]
    return "\r\n".join(lines).encode()


def _one_line(text: str) -> str:
    return " ".join(text.split())
