import re

import pytest

from drivers.casy import parse_casy, read_casy
from tests.drivers.casy.exports import PER_COUNT, RESULTS, TOTAL, edited, export
from tests.support.common import outside_data


@pytest.mark.parametrize(
    ("name", "total"), [("blank", 1.3101e5), ("sample-a", 3.3458e7), ("sample-b", 8.3866e6), ("sample-c", 3.7661e7)]
)
def test_real_files_give_their_known_totals(name, total):
    [measurement] = read_casy(outside_data(f"casy/{name}.raw"))
    assert measurement.cells_per_ml == pytest.approx(total, rel=5e-5)
    assert measurement.ranges == ()


def test_ranges_match_the_results_printed_in_the_footer():
    path = outside_data("casy/synthetic-ranges.raw")
    printed = {name: float(value) for name, value in re.findall(r"Cells/ml \((.*)\)\t(\S+)", path.read_text("utf-8"))}
    [measurement] = read_casy(path)
    assert len(printed) == 3
    assert {span.name: measurement.cells_per_ml_in(span) for span in measurement.ranges} == pytest.approx(printed, 5e-4)
    assert measurement.warnings == ()


def test_counts_are_scaled_and_those_above_the_axis_left_out():
    [measurement] = parse_casy(export().encode())
    assert measurement.cells_per_ml == pytest.approx(TOTAL)
    assert measurement.cells_per_ml_by_channel[257] == pytest.approx(1100 * PER_COUNT)
    assert measurement.warnings == ()


def test_a_range_holds_the_channel_of_its_upper_limit_but_not_of_its_lower():
    [measurement] = parse_casy(export().encode())
    found = [measurement.cells_per_ml_in(span) for span in measurement.ranges]
    assert found == pytest.approx([(1100 + 50) * PER_COUNT, (3 + 1) * PER_COUNT])


def test_ranges_are_computed_when_the_footer_has_no_results():
    [measurement] = parse_casy(edited(RESULTS, ""))
    assert measurement.cells_per_ml_in(measurement.ranges[0]) == pytest.approx(1150 * PER_COUNT)


def test_diameters_are_channel_middles_whatever_was_printed():
    [measurement] = parse_casy(export(decimals=2).encode())
    assert measurement.diameters_um == pytest.approx([(2 * i + 1) * 10 / 1024 for i in range(1024)])


def test_joined_exports_give_every_measurement_even_with_one_name():
    content = export().encode("utf-8-sig") + export(ranges=False).encode("utf-8-sig")
    assert [(found.name, len(found.ranges)) for found in parse_casy(content)] == [("Hefe Süd", 2), ("Hefe Süd", 0)]


def test_dates_one_utc_offset_apart_keep_the_creation_time_and_warn():
    [measurement] = parse_casy(export(modified="23.07.2025 16:12:55 GMT+02:00").encode())
    assert measurement.time.isoformat() == "2025-07-23T14:12:55+02:00"
    assert "16:12:55" in measurement.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "warning"), [("Range\tOK", "Range\tToo high", "Too high"), ("1.509E+06", "3.000E+06", "edited")]
)
def test_a_doubtful_result_comes_with_a_warning(old, new, warning):
    [measurement] = parse_casy(edited(old, new))
    assert measurement.cells_per_ml_in(measurement.ranges[0]) == pytest.approx(1150 * PER_COUNT)
    assert warning in measurement.warnings[0]
