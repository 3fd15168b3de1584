from pathlib import Path

import numpy as np
import pytest

from tests.support.common import outside_data
from tests.support.records.growth_logs import noisy, times, turbidostat
from tests.support.records.pictures import BLUE, width_drawn_in


@pytest.fixture
def replay(fermentd):
    def run(*arguments):
        result = fermentd("replay", *arguments, "--csv", "out.csv")
        assert result.status == 0, result.stderr
        return np.genfromtxt("out.csv", delimiter=",", names=True)

    return run


def between(rows, start_h, end_h):
    return rows[(rows["time_h"] >= start_h) & (rows["time_h"] <= end_h)]


def test_pioreactor_log_gives_its_growth_rates_while_the_noise_grows(replay):
    rows = replay(outside_data("od-logs/pioreactor-batch.csv"), "--time", "timestamp", "--od", "od_reading")
    assert (len(rows), rows.dtype.names) == (10944, ("time_h", "od", "growth_rate", "growth_rate_sd", "rejected"))
    for start_h, end_h, rate in ((2, 6, 0.06), (10, 15, 0.025)):
        window = between(rows, start_h, end_h)
        assert [window["growth_rate"].mean(), np.median(window["growth_rate"])] == pytest.approx([rate] * 2, rel=0.15)
        assert window["rejected"].mean() < 0.005


def test_chibio_log_is_tracked_through_its_spikes_and_its_jump(replay):
    log = outside_data("od-logs/chibio-chemostat.csv")
    rows = replay(log, "--time", "exp_time:s", "--od", "od_measured", "--dilution", 0.1, "--plot", "out.png")
    assert width_drawn_in(BLUE, "out.png") > 0.5  # the estimate
    assert rows["rejected"].mean() < 0.03
    for event_h in (13.1, 26.2, 45.1):
        assert between(rows, event_h - 0.2, event_h + 0.2)["rejected"].any()
        # Read as growth, the doubling within six minutes would be 7 1/h.
        assert abs(between(rows, event_h - 0.2, event_h + 1)["growth_rate"] - 0.1).max() < 0.2
    for start_h, end_h in ((14, 20), (30, 42), (46, 49)):
        window = between(rows, start_h, end_h)
        slope = np.polyfit(window["time_h"], np.log(window["od"]), 1)[0]
        assert window["growth_rate"].mean() == pytest.approx(0.1 + slope, abs=0.03)
        assert window["rejected"].mean() < 0.03


@pytest.mark.parametrize("direction", [1, -1])
def test_a_spreadsheet_with_blank_pump_column_and_holes_gives_a_row_for_each_row(replay, direction):
    time_h = times(4)
    od, dilution = turbidostat(time_h, 0.4, 0.03, 2)
    lines = [f"{60 * t:.0f};{y + 0.3:.4f};{d / 60:.5f}" for t, y, d in zip(time_h, noisy(od), dilution, strict=True)]
    lines[100:102] = [f"100;NA;{dilution[100] / 60:.5f}", ";0.8;"]
    Path("log.csv").write_text("Zeit;OD;D\nmin;AU;1/min\n" + "\n".join(lines[::direction]).replace(".", ","), "utf-16")
    rows = replay("log.csv", "--time", "Zeit", "--od", "OD", "--dilution", "D", "--blank", 0.3)[::direction]
    assert len(rows) == len(lines) and list(np.flatnonzero(rows["rejected"])) == [100, 101]
    assert rows["od"][:100] == pytest.approx(noisy(od)[:100], abs=1e-4)
    assert rows["growth_rate"][-1] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--blank", "2"], "above the blank"),
        (["--blank", "nan"], "finite"),
        (["--dilution", "-0.1"], "negative"),
        (["--dilution", "pumps"], "no column 'pumps'"),
        (["--dilution", "pump"], "flow divided by the volume"),
        (["--csv", "log.csv"], "the log itself"),
        (["--plot", "out.doc"], ".png"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(refused, options, message):
    Path("log.csv").write_text("t,od,pump (mL/h)\n0,0.1,5\n1,0.2,5\n")
    assert message in refused("replay", "log.csv", "--time", "t:h", "--od", "od", "--csv", "out.csv", *options)
    assert not Path("out.csv").exists()
