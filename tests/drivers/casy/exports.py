"""Writes small CASY exports for the tests."""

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
