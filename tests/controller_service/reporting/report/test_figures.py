import math
import tomllib

import numpy as np
import pytest

from controller_service.historian.records import Sample
from controller_service.settings.loading import examples, load_config
from controller_service.settings.sections.actuation.roles import output_roles
from drivers.contract import Quality
from tests.support.records.reports import cycle, event, record, report_of

pytestmark = pytest.mark.usefixtures("panels")

CONFIG = """
volume = "2 L"
measurements = { biomass = {}, oxygen = {} }
inputs = { dilution_rate = {}, stirring = {}, unmoved = {} }
outputs = { feed_flow = {}, harvest_flow = {}, acid = {}, stirring = {} }
delivery = [{ feed = "feed_flow", harvest = "harvest_flow" }]
vessel.inflows = ["acid"]
loops.feed = { period = "1 min", controller.type = "a-plug-in-that-is-gone" }
loops.air = { period = "1 min", controller = { measurement = "oxygen", input = "stirring" } }
"""
UNITS = {"biomass": "g/L", "setpoint.biomass": "g/L", "oxygen": "%", "setpoint.oxygen": "%"}


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr("controller_service.reporting.report.source._PAGE", 7)


def test_tracking_error_counts_good_samples_while_that_loop_is_in_charge(engine):
    """The feed loop is off for 20 min, and nothing is automatic from 60 to 80 min. Two samples are not good."""
    biomass = [9.0] * 20 + [2.3, 1.6] * 20 + [9.0] * 20 + [2.3, 1.6] * 10
    biomass[30:32] = Sample(50.0, Quality.BAD), Sample(math.nan, Quality.STALE)
    records = [
        cycle(60 * minute, {"biomass": value, "setpoint.biomass": 2.0, "oxygen": 41.0, "setpoint.oxygen": 40.0})
        for minute, value in enumerate(biomass)
    ]
    records += [
        event(
            0.2,
            "run",
            "Started",
            held={"dilution_rate": 0.0},
            steering={"biomass": ["dilution_rate"], "oxygen": ["stirring"]},
        ),
        event(1200, "held", held={"unmoved": 1.0}),
        event(3600, "stop", new="safe"),
        event(4000, "mode", new="manual"),
        event(4800, "mode", new="automatic"),
    ]
    record(engine, UNITS, records, CONFIG, end=6000)
    report = report_of(engine)
    assert report.rows["tracking"] == [
        ["Biomass", "measured", "58 min", "58", f"{math.sqrt(0.125):.3f}", "−0.05", "−0.4", "g/L", "0.350 h"],
        ["Oxygen", "measured", "1.33 h", "80", "1", "1", "1", "%", "0.000 h"],
    ]
    assert "1.33 h in automatic mode, 6.7 min in safe mode, 13.3 min in manual mode" in report.text["summary"]


def test_a_slower_loops_set_point_holds_between_its_cycles(engine):
    records = [cycle(5 * step, {"biomass": step // 12 + 0.5}) for step in range(240)]
    records += [cycle(60 * minute, {"setpoint.biomass": float(minute)}) for minute in range(20)]
    record(engine, UNITS, records, CONFIG, end=1200)
    biomass, oxygen = report_of(engine).rows["tracking"]
    assert biomass[2:7] == ["20 min", "240", "0.5", "0.5", "0.5"]
    assert oxygen[2].startswith("No good sample")


def test_a_run_that_comes_back_in_safe_mode_is_not_counted_as_automatic(engine):
    records = [cycle(60 * minute, {"biomass": 1.0, "setpoint.biomass": 2.0}) for minute in (*range(10), 30, 31, 32)]
    recovery = event(1790, "recovery", "The run was cut off for 20 min", gap_s=1190)
    record(engine, UNITS, [*records, recovery], CONFIG, end=2000)
    report = report_of(engine)
    assert "10 min in automatic mode, 19.8 min interrupted, 3.5 min in safe mode" in report.text["summary"]
    assert report.rows["tracking"][0][3] == "10"
    assert "Interrupted. Noticed at 0.497 h: The run was cut off for 20 min." in report.text["summary"]


def test_medium_is_the_integral_of_the_feed_and_gaps_are_said(engine, panels):
    """30 min at 10 mL/min, 60 min without a record, 24 min at 20 mL/min, and 6 min in which the pump is silent."""
    feeds = dict.fromkeys(range(30), 10.0) | dict.fromkeys(range(90, 114), 20.0)
    feeds |= dict.fromkeys(range(114, 120), Sample(20.0, Quality.STALE))
    others = {"acid": 0.1, "stirring": 300.0}
    records = [cycle(60 * minute, {"feed_flow": flow, **others}) for minute, flow in feeds.items()]
    record(engine, {"feed_flow": "mL/min", "acid": "L/h", "stirring": "rpm"}, records, CONFIG, end=7200)
    report = report_of(engine)
    feed, acid = report.rows["medium"]
    assert (feed[:3], acid[:3]) == (["Feed flow", "medium", "0.78 L"], ["Acid", "addition", "0.1 L"])
    assert feed[3].startswith("1.1 h with no record") and feed[3].endswith("0.72 L more.")
    assert "Medium used 0.78 L, not counting 1.1 h" in report.text["summary"]
    [stirring] = panels
    assert stirring.lines[""].time_h[29:32] == pytest.approx([29 / 60, math.nan, 1.5], nan_ok=True)


def test_a_set_point_is_drawn_only_while_it_is_followed_and_a_batch_phase_earns_a_close_up(engine, panels):
    values = [0.1 * minute if minute < 20 else 2 + 0.01 * (minute % 2) for minute in range(40)]
    records = [cycle(60 * minute, {"biomass": value, "setpoint.biomass": 2.0}) for minute, value in enumerate(values)]
    records += [event(0, "held", held={"dilution_rate": 0}), event(1200, "held", held={})]
    record(engine, UNITS, records, CONFIG, end=2400)
    report_of(engine)
    whole, close = panels
    assert whole.lines[""].mean == pytest.approx(values)
    assert np.isfinite(whole.lines["setpoint."].mean).tolist() == [False] * 20 + [True] * 20
    assert (np.nanmin(close.lines[""].mean), close.is_close_up) == (2, True)


@pytest.mark.parametrize("example", examples())
def test_the_text_of_each_example_tells_its_roles_as_its_plan_does(example):
    config = load_config(example)
    plan, roles = config.plan(), output_roles(tomllib.loads(config.text))
    assert roles == {name: output.role for name, output in plan.actuation.outputs.items()}
