import base64
import shutil
import time
from datetime import UTC, datetime
from xml.etree import ElementTree

import pytest

from controller_service.historian.cells import as_datetime
from controller_service.historian.database import open_database
from controller_service.historian.records import RunStarted
from controller_service.historian.samples.offline import OfflineResult, add_measurement, withdraw_measurement
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.store import store
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from tests.support.common import ROOT
from tests.support.records.reports import TRICKY, at, cycle, event, record, report_of

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def test_a_simulated_run_is_reported_with_its_plots_counts_calibration_and_config(engine):
    config = load_config("yeast-2l-cells")
    with Recorder(engine) as recorder:
        trace = simulate(config, Scenario(hours=1.7), recorder)
    report = report_of(engine)
    assert "Simulated." in report.text["summary"]
    error = (trace["biomass"] - trace["setpoint.biomass"])[:-1]
    assert float(report.rows["tracking"][0][4]) == pytest.approx((error**2).mean() ** 0.5, rel=0.005)
    litres = 2 * 1.7 * trace["dilution_rate"].mean()
    assert float(report.rows["medium"][0][2].removesuffix(" L")) == pytest.approx(litres, rel=0.002)
    [count] = report.rows["counts"]
    assert float(count[3].removesuffix("×10⁷")) == pytest.approx(trace["true.cell_count"][360] / 1e10, rel=0.1)
    assert "Slope 0.5 g/L/AU Blank 0.04 AU" in report.text["calibrations"]
    assert " ".join(config.text.split()) in report.text["config"]
    assert "Cell count (cells/mL)" in report.text["plots"]
    assert all(each.startswith(("#", "data:")) for each in report.references)
    pictures = [base64.b64decode(each.partition(",")[2]) for each in report.references if "svg" in each[:20]]
    assert len(pictures) == 7
    assert all(ElementTree.fromstring(each).tag.endswith("svg") for each in pictures)


def test_names_and_notes_stay_text(engine):
    records = [event(1, kind, text, text) for text in TRICKY for kind in ("note", "alarm")]
    records += [event(2, "note", "bell\a and escape\x1b"), event(3, "recipe", action="started", name="<i>", text="<u>")]
    run = record(engine, {}, records, config='description = "</pre><script>"', end=60)
    add_measurement(engine, run, OfflineResult("<em>$\\x$ 酵母", -1e300, "g/L", "<s>"), as_datetime(at(5)), "<q>", NOW)
    report = report_of(engine)
    assert not report.tags & {"script", "r", "u", "em", "s", "q"}
    assert "x" not in report.references
    flat = [text.replace("\n", " ") for text in TRICKY]
    assert [row[2:] for row in report.rows["notes"]] == [
        *([text, text] for text in flat),
        ["olga", "bell␇ and escape␛"],
    ]
    assert [row[3] for row in report.rows["alarms"]] == flat
    assert report.rows["measurements"][0][3:] == ["<em>$\\x$ 酵母", "−1×10³⁰⁰ g/L", "<q>", "<s>"]
    assert "Recipe <i>: not finished" in report.text["summary"]


def test_an_alarm_is_one_row_from_raised_to_cleared_and_a_prompt_is_none(engine):
    records = [
        event(0, "alarm-cleared", "Cleared: The door is open", alarm="door"),
        event(360, "alarm", "Foam", alarm="foam", priority="high"),
        event(400, "alarm", "Draw a sample", alarm="prompt", priority="low"),
        event(720, "alarm-cleared", alarm="foam"),
        event(1080, "alarm-acknowledged", user="vic", alarm="foam"),
        event(1440, "alarm", "Foam again", alarm="foam", priority="high"),
        event(1800, "alarm-shelved", alarm="foam"),
    ]
    record(engine, {}, records, end=3600)
    assert report_of(engine).rows["alarms"] == [
        ["before the run", "", "The door is open", "no", "0.000 h"],
        ["0.100", "2025-06-15 15:12:40", "high", "Foam", "0.300 h by vic", "0.200 h"],
        ["0.400", "2025-06-15 15:30:40", "high", "Foam again", "no shelved at 0.500 h by olga", "no"],
    ]


def test_phases_are_listed_with_their_times_and_who_moved_them_on(engine):
    def phase(seconds, number, name):
        return event(seconds, "recipe", action="phase", number=number, name=name, type="hold", text="Hold for 9 h")

    records = [
        event(0, "recipe", action="started", name="campaign", text="# its text"),
        phase(0, 1, "Batch"),
        event(7200, "recipe", action="skipped", number=1),
        phase(7200, 2, "Settle"),
        event(9000, "recipe", user="vic", action="aborted", number=2),
    ]
    record(engine, {}, records, end=36000)
    report = report_of(engine)
    assert [row[:3] + row[4:] for row in report.rows["recipe"]] == [
        ["1", "Batch Hold for 9 h", "0.000", "2 h", "skipped at 2.000 h by olga"],
        ["2", "Settle Hold for 9 h", "2.000", "30 min", "aborted at 2.500 h by vic"],
    ]
    assert "campaign: aborted" in report.text["summary"]
    assert "# its text" in report.text["config"]


def test_off_line_values_are_drawn_in_their_signals_unit_unless_withdrawn(engine, panels):
    run = record(engine, {"biomass": "g/L"}, [cycle(0, {"biomass": 1.0})], end=3600)
    for finding in (
        OfflineResult("dry weight", 1500, "mg/L"),
        OfflineResult("ethanol", 2, "g/L"),
        OfflineResult("ethanol", 99, "g/L"),
    ):
        add_measurement(engine, run, finding, as_datetime(at(1800)), "olga", NOW)
    withdraw_measurement(engine, run, 3, "olga", NOW)
    assert [row[-1] for row in report_of(engine).rows["measurements"]] == ["", "", "Withdrawn."]
    drawn = [(each.name, each.unit, each.offline) for each in panels]
    assert drawn == [("biomass", "g/L", [(0.5, pytest.approx(1.5))]), ("ethanol", "g/L", [(0.5, 2)])]


def test_a_stored_calibration_is_reported_from_the_database_alone(engine):
    fit = {"slope": 0.25, "blank": 0.0, "saturation": None, "raw_unit": "rpm", "unit": "mL/min"}
    fit |= {"points": [{"raw": 40, "value": 10}], "quality": {"r_squared": 1, "rms_error": 0, "largest_error": 0}}
    stored = {"signal": "feed_flow", "file": "gone.json", "date": "2025-06-01T10:00:00Z", **fit}
    record(engine, {}, [event(0, "calibration", **stored), event(9, "calibration", **stored)], end=10)
    text = report_of(engine).text["calibrations"]
    assert text.count("gone.json, made on 2025-06-01 Slope 0.25 mL/min per rpm") == 1
    assert "40 rpm → 10 mL/min" in text


@pytest.mark.parametrize(
    ("age_s", "live", "said"),
    [(0, None, "Still running"), (9000, None, "Cut off"), (9000, True, "Still running"), (-9000, None, "Not ended")],
)
def test_a_run_without_an_end_or_samples_says_how_it_stands(engine, age_s, live, said):
    config = 'loops.feed.period = "10 s"'
    store(engine, [RunStarted("run-1", "tank", round(1000 * (time.time() - age_s)), config, {"biomass": "g/L"}, False)])
    summary = report_of(engine, live).text["summary"]
    assert summary.startswith(f"Summary {said}.")
    assert "No samples" in summary


def test_a_run_that_a_later_service_closed_was_cut_off(engine):
    record(engine, {}, [event(0, "run", action="started")], end=60)
    assert "Cut off." in report_of(engine).text["summary"]


def test_a_flood_of_alarms_is_cut_short_and_crowds_out_no_command(engine, monkeypatch):
    monkeypatch.setattr("controller_service.reporting.report.source._KEPT_AT_EACH_END", 2)
    alarms = [event(number, "alarm", f"Foam {number}", alarm="foam", priority="low") for number in range(600)]
    record(engine, {}, [*alarms, event(300, "input", "Set the feed")], end=600)
    report = report_of(engine)
    assert [row[3 % len(row)][:8] for row in report.rows["alarms"]] == [
        "Foam 0",
        "Foam 1",
        "596 rows",
        "Foam 598",
        "Foam 599",
    ]
    assert "Alarms 600 (600 low priority)" in report.text["summary"]
    assert [row[3] for row in report.rows["trail"]] == ["Set the feed"]


@pytest.mark.parametrize(
    "fixture", sorted((ROOT / "tests" / "fixtures").glob("historian-*")), ids=lambda path: path.stem
)
def test_a_database_of_an_older_version_is_reported(fixture, tmp_path, panels):
    with open_database(str(shutil.copy(fixture, tmp_path))) as engine:
        assert "Started 20" in report_of(engine).text["summary"]
