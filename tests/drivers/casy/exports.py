"""Writes small CASY exports for the tests."""

from datetime import UTC, datetime

from drivers.casy import Measurement, format_raw

MEASURED = datetime(2025, 7, 23, 12, 30, tzinfo=UTC)
# 500 × 1.05 × 1000 / (2 cycles × 200 µL)
PER_COUNT = 1312.5
# Channel: counts in each cycle. On a scale of 20 µm, 5 µm is channel 256 and 10 µm is channel 512.
COUNTS = {100: (3, 4), 256: (10, 10), 257: (600, 500), 512: (30, 20), 513: (2, 1), 1023: (1, 0)}
TOTAL = 1181 * PER_COUNT

HEADER = """\
CASY® 2.5 Raw Data Export File
Software Version:\t0.9.10.31

Measurement Name\t{name}
Date (Creation)\t{date}
Date (Last Modification)\t{modified}
Comment\tflask one
Dilution\t500.000
Cycles\t2
Sample Volume (µl)\t200
Volume Correction\t10500.000
Mode of Aggregation Correction\tOff
X-Axis Scale (µm)\t20
{limits}Y-Axis Scale\tAuto
Size Channel\tCounts (Sum)\tCounts (Cycle 1)\tCounts (Cycle 2)
"""
LIMITS = """\
Min Limit Range 'Cells'\t5.00
Max Limit Range 'Cells'\t10.00
Min Limit Range 'Clumps'\t10.00
Max Limit Range 'Clumps'\t20.00
"""
FOOTER = """\
Sum\t1181\t646\t535
Standard Deviation (%)\t13.3
Concentration Range\tOK
Counts > 20 µm\t-1.200E+04
"""
RESULTS = """\
Cells/ml (Cells)\t1.509E+06
% Cells (Cells)\t97.4 %
Cells/ml (Clumps)\t5.250E+03
% Cells (Clumps)\t0.3 %
"""


def export(name="Hefe Süd", date="23.07.2025 14:12:55 GMT+02:00", modified=None, ranges=True, decimals=3):
    header = HEADER.format(name=name, date=date, modified=modified or date, limits=LIMITS if ranges else "")
    sizes = [0, *((channel + 0.5) * 20 / 1024 for channel in range(1, 1023)), 20]
    rows = []
    for channel, size in enumerate(sizes):
        first, second = COUNTS.get(channel, (0, 0))
        rows.append(f"{size:.{decimals}f}\t{first + second}\t{first}\t{second}\n")
    return header + "".join(rows) + FOOTER + (RESULTS if ranges else "")


def edited(old, new):
    text = export()
    assert old in text
    return text.replace(old, new, 1).encode()


# 500 × 1000 / (2 cycles × 200 µL) / 1.25
TXT_PER_COUNT = 1000.0
TXT_HEADER = "Comment\tKolben Süd\nDate\t23.07.25\nTime\t14:12:55\nDilution\t500\nCycles\t2\nSample Volume (µl)\t200\n"
TXT_FOOTER = "Counts Repeat 1\t646\nCounts Repeat 2\t535\nCounts/ml\t1.181E+06\n"


def txt_export(offset=0.5):
    """28 header lines. `offset` says which point of a channel is printed."""
    others = "".join(f"Setting {letter}\t0\n" for letter in "abcdefghijklmnopqrst")
    rows = "".join(f"{(i + offset) * 20 / 1024:.2f}\t{sum(COUNTS.get(i, ()))}\n" for i in range(1024))
    return f"{TXT_HEADER}Volume Correction\t1.25\n{others}Size Channel\n{rows}{TXT_FOOTER}"


def measurement(counts, time=MEASURED, per_count=1000.0, dilution=100.0, scale_um=20.0):
    """`counts` are by channel."""
    channels = tuple(counts.get(channel, 0) for channel in range(1024))
    return Measurement("sample", time, channels, per_count, scale_um, dilution=dilution)


def raw(counts, time=MEASURED, **options):
    return format_raw(measurement(counts, time, **options))
