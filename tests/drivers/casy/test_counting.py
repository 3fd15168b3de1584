import re
from dataclasses import replace
from datetime import timedelta

import pytest

from drivers.casy import count_cells, format_raw, parse_casy, read_casy
from drivers.casy.sample import Export, count_sample
from tests.drivers.casy.exports import MEASURED, export, measurement
from tests.support.common import outside_data

DRAWN = MEASURED - timedelta(minutes=10)
SAMPLE = measurement({50: 40, 300: 100})


def test_replicates_are_averaged_after_blank_cut_off_and_dilution():
    replicates = [measurement({50: 40, 300: cells}) for cells in (95, 105, 115)]
    blank = measurement({50: 30, 300: 5, 400: 1})
    count = count_cells(replicates, DRAWN, extra_dilution=10, blanks=[blank], debris_cutoff_um=2)
    assert count.replicates == pytest.approx([89e4, 99e4, 109e4])
    assert (count.cells_per_ml, count.cells_per_ml_sd) == pytest.approx((99e4, 10e4))
    filled = {channel: value for channel, value in enumerate(count.cells_per_ml_by_channel) if value}
    assert filled == pytest.approx({300: 100e4, 400: -1e4})
    assert (count.sampled_at, count.particles, count.warnings) == (DRAWN, 315, ())


def test_a_blank_of_diluent_takes_away_the_same_raw_counts_whatever_its_dilution_says():
    count = count_cells([SAMPLE], DRAWN, blanks=[measurement({50: 40}, per_count=10, dilution=1)])
    assert (count.cells_per_ml, count.cells_per_ml_sd) == (pytest.approx(100e3), None)
    assert "different dilutions" in count.warnings[0]


def test_a_real_blank_is_subtracted_from_a_real_sample():
    sample, blank = (read_casy(outside_data(f"casy/{name}.raw")) for name in ("sample-b", "blank"))
    assert count_cells(sample, DRAWN, blanks=blank).cells_per_ml == pytest.approx(8.3866e6 - 1.3101e5, rel=2e-5)


def test_a_cut_off_counts_as_the_instrument_counts_a_range():
    path = outside_data("casy/synthetic-ranges.raw")
    printed = float(re.search(r"Cells/ml \(Range 3\)\t(\S+)", path.read_text("utf-8"))[1])
    assert count_cells(read_casy(path), DRAWN, debris_cutoff_um=7.03).cells_per_ml == pytest.approx(printed, rel=5e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extra_dilution": 0.1}, "10 for one in ten"),
        ({"extra_dilution": float("nan")}, "extra dilution"),
        ({"debris_cutoff_um": 20}, "0 to 20 µm"),
        ({"blanks": [SAMPLE]}, "also given as a sample"),
        ({"blanks": [measurement({300: 500})]}, "swapped"),
        ({"blanks": [measurement({}, scale_um=10)]}, "scales differ"),
        ({"sampled_at": DRAWN.replace(tzinfo=None)}, "UTC offset"),
    ],
)
def test_what_does_not_fit_together_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        count_cells([SAMPLE], **{"sampled_at": DRAWN} | options)


def test_replicates_that_look_like_different_samples_come_with_warnings():
    other = measurement({300: 900}, MEASURED - timedelta(hours=2))
    spread, apart, early = count_cells([SAMPLE, other], DRAWN).warnings
    assert ("spread" in spread, "an hour apart" in apart, "before it was drawn" in early) == (True, True, True)


def test_a_copy_saved_another_way_is_no_replicate():
    files = [Export.parse("a.raw", export().encode()), Export.parse("b.raw", export().encode("utf-16"))]
    count = count_sample(files, DRAWN - timedelta(hours=1)).count
    assert len(count.replicates) == 1
    assert count.warnings == ("b.raw: a measurement that was given twice is counted once",)


def test_a_written_export_reads_back_as_the_same_measurement():
    [original] = parse_casy(export(date="23.07.2025 14:12:55 GMT-03:30").encode())
    [found] = parse_casy(format_raw(original))
    assert found.cells_per_ml_per_count == pytest.approx(original.cells_per_ml_per_count, rel=1e-12)
    assert replace(found, cells_per_ml_per_count=original.cells_per_ml_per_count) == original
