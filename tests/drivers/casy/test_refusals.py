import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.casy import CasyError, parse_casy, read_casy
from tests.drivers.casy.exports import RESULTS, edited, export

CONTENT = export().encode()
ROW = "5.029\t1100\t600\t500\n"  # channel 257, on line 277


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (ROW, "", "1023 rows instead of 1024"),
        (ROW, ROW + ROW, "1025 rows"),
        (ROW, "note\n" + ROW, "line 277: the row 'note' is not a size channel"),
        (ROW, "5.029\t1101\t600\t500\n", "line 277: the cycles add up to 1100"),
        (ROW, "5.029\t1101\t601\t500\n", "adds up to 1182, but its 'Sum' is 1181"),
        (ROW, "5.029\t1100\t500\t600\n", r"Cycle 1\)' adds up to 546"),
        (ROW, "5.029\t1100\t600\n", "this row has 3"),
        (ROW, "5.029\tNaN\t600\t500\n", "'NaN' is not a whole number"),
        (ROW, "5.029\t1100\t1200\t-100\n", "'-100' is not a whole number"),
        (ROW + "5.049\t0\t0\t0\n", "5.049\t0\t0\t0\n" + ROW, "sorted"),
        ("Sum\t1181", "Total\t1181", "'Sum' row .* renamed"),
        ("Size Channel\tCounts (Sum)", "Counts (Sum)\tSize Channel", "line 19: the table must begin with"),
        ("(Cycle 2)", "(Cycle 2)\tRemarks", "unknown column 'Remarks'"),
        ("(µm)\t20", "(µm)\t30", "scale is wrong"),
        ("Cycles\t2", "Cycles\t3", "columns for 2"),
        ("Cycles\t2", "Cycles\t2.5", "whole number"),
        ("Cycles\t2", "Cycles\t2\tchecked", "several cells"),
        ("Cycles\t2", "Cycles\t2\nDilution\t5", "contradicts line 8"),
        ("Dilution\t500.000\n", "", "no 'Dilution' line"),
        ("500.000", "1e999", "not clearly a number"),
        ("(µl)\t200", "(µl)\t0", "above 0"),
        ("(µl)\t200", "(ml)\t0.2", "no 'Sample Volume"),
        ("10500.000", "10500000", "far from the usual"),
        ("Correction\tOff", "Correction\tAuto", "aggregation correction .* switch it off"),
        ("Max Limit Range 'Cells'\t10.00\n", "", "only one of its two limits"),
        ("'Cells'\t5.00", "'Cells'\t15.00", "from 15 to 10"),
        ("Min Limit Range 'Clumps'", "Min Limit Range 'Cells'", "two ranges are named"),
    ],
)
def test_damage_is_refused_with_its_cause(old, new, message):
    with pytest.raises(CasyError, match=message):
        parse_casy(edited(old, new))


def test_a_cut_off_file_is_refused_wherever_it_ends():
    footer = CONTENT.index(b"Sum\t1181")
    without_results = len(CONTENT) - len(RESULTS)  # this is a whole export too
    for size in {*range(0, footer, 211), *range(footer, len(CONTENT) - 1)} - {without_results - 1, without_results}:
        with pytest.raises(CasyError):
            parse_casy(CONTENT[:size])


@pytest.mark.parametrize("second", [slice(10), slice(9000), slice(40, None)])
def test_a_partial_second_measurement_is_not_dropped_silently(second):
    with pytest.raises(CasyError):
        parse_casy(CONTENT + CONTENT[second])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(range(256)), "binary"),
        (b"", "empty"),
        (b"time,od\n0,0.1\n", "not a .raw export"),
        (b"Size Channel\n0.01\t0\nCounts Repeat 1\t0\n", ".TXT"),
    ],
    ids=["binary", "empty", "csv", "txt"],
)
def test_other_kinds_of_file_get_the_advice_to_export_raw(content, cause):
    with pytest.raises(CasyError, match=f"{cause}.*; export .*as .raw"):
        parse_casy(content)


def test_more_than_20_mb_is_refused(tmp_path):
    content = CONTENT.ljust(20_000_001)
    (tmp_path / "big.raw").write_bytes(content)
    with pytest.raises(CasyError, match=r"big\.raw: .*20 MB"):
        read_casy(tmp_path / "big.raw")
    with pytest.raises(CasyError, match="20 MB"):
        parse_casy(content)


def test_the_message_names_file_line_cause_and_fix(tmp_path):
    (tmp_path / "a.raw").write_bytes(edited("500.000", "0"))
    with pytest.raises(CasyError, match=r"a\.raw, line 8: 'Dilution' is 0, but must be above 0; correct it"):
        read_casy(tmp_path / "a.raw")


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(
    start=st.integers(0, 700) | st.integers(0, len(CONTENT)) | st.integers(len(CONTENT) - 250, len(CONTENT)),
    lost=st.integers(0, 40),
    added=st.binary(max_size=4) | st.text('0123456789.,;-e"\t\n', max_size=4).map(str.encode),
)
def test_random_damage_is_refused_or_leaves_the_counts_intact(start, lost, added):
    try:
        [measurement] = parse_casy(CONTENT[:start] + added + CONTENT[start + lost :])
    except CasyError:
        return
    filled = {channel: count for channel, count in enumerate(measurement.counts) if count}
    assert filled == {100: 7, 256: 20, 257: 1100, 512: 50, 513: 3, 1023: 1}
