import csv
import re
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from controller_service.historian.database import open_database
from controller_service.historian.records import RunEnded
from controller_service.historian.writing.store import store
from tests.browser.trend_charts import MARKUP, Charts, at, begun, cycle, happened, three_weeks
from tests.support.processes import finished, started

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Serves tank-oxygen, so the stored runs are all of other reactors. Run 1 is simulated."""
    folder = tmp_path_factory.mktemp("trends")
    made = finished("simulate", "yeast-2l", "--hours", 1.5, "--database", "fermentd.db", "--csv", "1.csv", cwd=folder)
    assert made.returncode == 0, made.stderr
    with open_database(str(folder / "fermentd.db")) as engine:
        store(engine, list(three_weeks()))
        store(
            engine, [begun("longer"), *(cycle("longer", h, 5.0) for h in range(0, 601, 5)), RunEnded("longer", at(600))]
        )
        with started("run", "tank-oxygen", "--port", 0, cwd=folder) as process:
            process.engine, process.folder = engine, folder
            yield process


@pytest.fixture
def charts(browser, service):
    with browser.new_context(viewport={"width": 1000, "height": 700}, has_touch=True, timezone_id="Asia/Tokyo") as tab:
        tab.clock.install()
        charts = Charts(tab.new_page(), service.url)
        yield charts
    assert not charts.errors
    assert all(url.startswith(f"{charts.url}/") for url in charts.requests)


def test_a_simulated_run_shows_its_usual_signals_and_the_choice_of_others_is_kept(charts, service):
    charts.show(1)
    usual = ["Biomass (g/L)", "Dilution rate (h⁻¹)", "Growth rate (h⁻¹)"]
    assert charts.titles() == usual
    with (service.folder / "1.csv").open(encoding="utf-8") as file:
        row = list(csv.DictReader(file))[360]
    assert charts.inked("Dilution rate", "pen-1", float(row["time_h"]), float(row["dilution_rate"]))
    charts.page.mouse.move(*charts.place(1))
    expect(charts.chart("Biomass").locator(".trend-readout")).to_contain_text("set point1.610 g/L")

    charts.press("Signals")
    charts.page.get_by_label("Feed flow (mL/min)").check()
    charts.show(1)
    assert charts.titles() == [*usual, "Feed flow (mL/min)"]
    assert "feed_flow" in charts.asked("/trend")[-1]["signal"]
    charts.show(1, compact=True)
    assert charts.titles() == usual[:2]
    assert charts.page.locator(".trend-toolbar button").all_text_contents() == ["Last hour", "Last day", "Whole run"]


def test_three_weeks_keep_their_spike_gaps_and_band_and_take_another_run_and_a_sample(charts):
    sample = {"name": "level", "value": 6000, "unit": "mg/L", "sampled_at": "2023-11-16T00:13:20Z"}
    for value in (6000, 4000):
        assert charts.page.request.post(
            f"{charts.url}/api/v1/runs/weeks/measurements", data=sample | {"value": value}
        ).ok
    assert charts.page.request.post(f"{charts.url}/api/v1/runs/weeks/measurements/2/withdraw").ok
    charts.show("weeks")
    assert charts.range() == (0, 504)
    assert 800 < int(charts.asked("/trend")[0]["points"][0]) < 1000  # one for each pixel
    assert charts.inked("Level", "pen-1", 106, 8.8)
    drawn = [hours for hours in (190, 210, 230, 290, 310, 330) if charts.inked("Level", "pen-1", hours, 2)]
    assert drawn == [190, 230, 290, 330]
    assert [charts.inked("Flow", "pen-1", hours, 7) for hours in (210, 310)] == [True, False]
    assert 0.5 < charts.solidity("Level", 3) < 0.8 < 0.95 < charts.solidity("Level", 2)  # the set point is dashed
    assert [charts.inked("Rate", "pen-2", 80, value) for value in (0.39, 0.41, 0.59, 0.61)] == [
        False,
        True,
        True,
        False,
    ]
    assert [charts.inked("Level", "text", 26, value) for value in (6, 4)] == [True, False]

    charts.page.mouse.move(*charts.place(310))
    expect(charts.chart("Flow").locator(".trend-readout")).to_have_text("appliedno value")
    charts.page.get_by_label("Compare with").select_option("longer")
    expect(charts.chart("Level")).to_contain_text("set point of run 3")
    charts.settle()
    assert charts.range() == (0, 600)
    assert charts.inked("Level", "pen-4", 550, 5)


def test_buttons_mouse_and_keys_move_all_charts_and_fetch_at_the_new_resolution(charts):
    page = charts.page
    charts.show("weeks")
    for name, hours in (
        ("Last day", (480, 504)),
        ("Earlier", (468, 492)),
        ("Zoom in", (474, 486)),
        ("Later", (480, 492)),
    ):
        charts.press(name)
        assert charts.range() == pytest.approx(hours)
    last = {key: float(values[0]) for key, values in charts.asked("/trend")[-1].items() if key != "signal"}
    assert last["from_h"] <= 480 < 492 <= last["to_h"]
    assert (last["to_h"] - last["from_h"]) / last["points"] < 12 / 800

    charts.press("Whole run")
    page.mouse.move(*charts.place(80))
    page.mouse.down()
    page.mouse.move(*charts.place(120))
    page.mouse.up()
    charts.settle()
    assert charts.range() == pytest.approx((80, 120), abs=0.6)
    page.mouse.move(*charts.place(106))
    expect(charts.chart("Level").locator(".trend-readout")).to_contain_text("measured9.000 g/L")
    expect(charts.chart("Rate").locator(".trend-readout")).to_have_text("estimate0.5000 ± 0.10 h⁻¹")

    charts.press("Last day")
    for key in ("+", "Shift+ArrowLeft", "ArrowRight"):
        page.get_by_role("group", name="Charts").press(key)
    assert charts.range() == pytest.approx((483, 495))
    expect(page.locator(".trend-when")).to_have_text(re.compile(r"Cursor at 489\.00 h · Tue,? 5 Dec,? 16:13:20"))
    expect(page.locator("[aria-live]")).to_contain_text("Flow: applied 7.000 mL/min")


def test_fingers_pinch_and_drag_the_charts_and_still_scroll_the_page(charts):
    charts.show("weeks")
    screen = charts.page.context.new_cdp_session(charts.page)

    def swipe(*fingers):
        for kind, share in (("touchStart", 0), *(("touchMove", step / 4) for step in range(1, 5))):
            points = [{"x": x + share * (to_x - x), "y": y + share * (to_y - y)} for (x, y), (to_x, to_y) in fingers]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        charts.settle()

    swipe((charts.place(202), charts.place(152)), (charts.place(302), charts.place(352)))
    assert charts.range() == pytest.approx((126, 378), abs=2)
    swipe((charts.place(300), charts.place(200)))
    assert charts.range() == pytest.approx((226, 478), abs=2)
    before = charts.range()
    swipe(((500, 600), (500, 300)))
    assert charts.page.evaluate("scrollY") > 0
    assert charts.range() == before


def test_thousands_of_events_share_marks_whose_text_is_read_by_hover_tap_and_key(charts):
    page = charts.page
    charts.show("weeks")
    marks, details = page.locator(".trend-mark"), page.get_by_role("group", name="Events at this mark")
    boxes = [mark.bounding_box() for mark in marks.all()]
    assert all(left["x"] + left["width"] <= right["x"] for left, right in pairwise(boxes))
    alarms = marks.filter(has_text="Alarm").all_text_contents()
    assert sum(1 + int(text.split("+")[1]) for text in alarms) == 2101
    assert not page.get_by_role("button", name="Has no mark").count()
    expect(marks.filter(has_text="Count")).to_have_accessible_name(re.compile(r"200\b.*count 1 \(withdrawn\)"))

    page.get_by_role("button", name="Phase 2").hover()
    expect(details).to_contain_text("Phase 2: wash")
    page.get_by_role("button", name="Phase 2").press("ArrowLeft")
    expect(details).to_contain_text(MARKUP)
    assert not page.locator("main img").count()
    page.keyboard.press("Escape")
    expect(details).to_be_hidden()
    page.get_by_role("button", name="Alarm, high").tap()
    expect(details.get_by_role("listitem").first).to_contain_text("Vessel overflows")
    charts.press("Zoom in here")
    assert 390 < charts.range()[0] < 410.5 < charts.range()[1] < 450


def test_a_live_run_is_followed_from_nothing_through_an_outage_and_a_zoomed_view_stays(charts, service):
    page, status = charts.page, charts.page.get_by_role("status")

    def add(*records):
        store(service.engine, records)
        page.clock.fast_forward(15_000)

    charts.mount("live", live=True)
    expect(status).to_contain_text("Waiting for the first samples")
    add(begun("live"))
    expect(charts.chart("Level")).to_contain_text("No samples yet")
    add(*(cycle("live", tenth / 10, 2.0) for tenth in range(41)), happened("live", 3.5, "stop", "Stopped"))
    expect(page.get_by_role("button", name="Stopped")).to_be_visible()
    assert charts.range() == (0, 4)

    charts.press("Zoom in")
    add(*(cycle("live", tenth / 10, 2.0) for tenth in range(41, 61)), happened("live", 2.5, "note", "Backdated"))
    expect(page.get_by_role("button", name="Backdated")).to_be_visible()
    expect(page.locator(".trend-mark")).to_have_text(["Note", "Stopped"])
    assert charts.range() == (2, 4)
    charts.press("Follow live")
    assert charts.range() == (4, 6)

    page.route("**/api/**", lambda route: route.abort())
    add(cycle("live", 6.1, 2.0))
    expect(status).to_contain_text("not up to date")
    assert charts.inked("Level", "pen-1", 5, 2)
    page.unroute("**/api/**")
    add()
    expect(status).to_be_empty()
    assert charts.range() == pytest.approx((4.1, 6.1))
    charts.errors[:] = [each for each in charts.errors if "ERR_FAILED" not in each]

    def requests_in_a_minute(script):
        page.evaluate(script)
        page.evaluate(
            "() => { const real = (window.real ??= fetch); calls = 0; fetch = (...a) => (calls++, real(...a)) }"
        )
        page.clock.run_for(60_000)
        return page.evaluate("calls")

    hide = "Object.defineProperty(document, 'hidden', { value: %s, configurable: true });"
    assert requests_in_a_minute(hide % "true") == 0
    store(service.engine, [cycle("live", 6.2, 2.0)])
    page.evaluate(hide % "false" + "document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.locator(".trend-when")).to_contain_text("to 6.20 h")
    assert requests_in_a_minute("trends.destroy()") == 0


def test_a_new_spike_shows_in_a_live_view_of_weeks_before_it_fills_a_pixel(charts, service):
    store(service.engine, [begun("long"), *(cycle("long", hours, 2.0) for hours in range(501))])
    charts.show("long", live=True)
    store(service.engine, [cycle("long", 500.01, 9.0)])
    with charts.page.expect_response("**/trend?*") as reply:
        charts.page.clock.fast_forward(31_000)
    assert max(reply.value.json()["level"]["high"]) == 9


def test_a_reply_that_was_overtaken_is_not_drawn(charts):
    page, held = charts.page, []
    charts.show("weeks")
    page.route("**/trend?*", lambda route: route.continue_() if held else held.append(route))
    with page.expect_request("**/trend?*"):
        page.get_by_role("button", name="Last hour").click()
    with page.expect_response("**/trend?*"):
        page.get_by_role("button", name="Last day").click()
    held[0].continue_()
    charts.settle()
    assert charts.inked("Level", "pen-1", 485, 2)


@pytest.mark.parametrize("size", [1e20, 1e-9])
def test_a_small_plot_draws_lines_gaps_and_points_of_any_size_in_either_theme(charts, size):
    draw = """async ([label, size]) => {
        const { createPlot } = await import("/static/trends/plot.js");
        const scaled = (values) => values.map((value) => value && value * size);
        createPlot(document.querySelector("main"), { title: "Cells", unit: "1/L", xLabel: "h" }).show([0, 1, 2, 3, 4], [
            { label, values: scaled([1, 2, null, 2, 1]), stepped: true },
            { label: "counted", values: scaled([4, 4, null, null, null]), points: true },
        ]);
    }"""
    charts.page.evaluate(draw, [MARKUP, size])
    expect(charts.chart("Cells")).to_contain_text(MARKUP)
    for theme in ("light", "dark"):
        charts.page.evaluate(f"document.documentElement.dataset.theme = '{theme}'")
        charts.page.evaluate("document.dispatchEvent(new Event('themechange'))")
        assert [charts.inked("Cells", "pen-1", x, y * size) for x, y in ((0.8, 1), (2.5, 2), (3.8, 2))] == [1, 0, 1]
        assert [charts.inked("Cells", "pen-2", x, 4 * size) for x in (0, 0.5, 1)] == [True, False, True]
    charts.page.set_viewport_size({"width": 500, "height": 700})
    expect(charts.chart("Cells").locator("canvas")).to_have_attribute("width", "484")
