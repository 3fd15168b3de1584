import re

import pytest
from playwright.sync_api import expect

from tests.browser.console import MARKUP, write_configs
from tests.support.bench import edited
from tests.support.processes import started
from tests.support.safeguards import safeguarded

THIN = '\n[alarms.limits.thin]\nsignal = "biomass"\nbelow = "9 g/L"\npriority = "high"\n'
CUT_OFF = '\n[[simulation.faults]]\nkind = "dropped-link"\ndevice = "bench"\nat = "1 s"\n'
RECIPE = f"""
name = "short"
phases = [
    {{ name = "Inoculate", type = "prompt", message = '{MARKUP}' }},
    {{ name = "Rest", type = "hold", duration = "10 min" }},
    {{ name = "Up", type = "transition", signal = "biomass", target = "1.62 g/L", duration = "1 h" }},
]
"""
TOO_SMALL = """() => [...document.querySelectorAll("button, select, input, textarea, summary, nav a, a.button")]
    .filter((each) => each.checkVisibility() && !["checkbox", "radio"].includes(each.type))
    .filter((each) => Math.min(each.offsetWidth, each.offsetHeight) < 44).map((each) => each.outerHTML)"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Each test has a reactor of its own, with no run."""
    folder, yeast = tmp_path_factory.mktemp("operating"), edited("yeast-2l").text
    files = write_configs(
        folder,
        by_hand=yeast,
        by_recipe=yeast,
        by_keys=yeast + THIN,
        bottled=safeguarded(example="yeast-2l").text,
        risky=edited("haldane-density-proportional").text,
        cut_off=yeast + CUT_OFF,
    )
    with started("run", *files, "--port", 0, cwd=folder) as process:
        yield process


def test_a_run_is_started_set_by_hand_tuned_and_ended_each_only_once_confirmed(console):
    page = console.page
    console.open("reactors/by_hand/control")
    console.press("Start run…")
    console.confirm("Cancel", "steers biomass to 1.610 g/L", "may go up to 16.67 mL/min")  # 0.5 1/h of 2 L
    assert console.api("GET", "reactors/by_hand")["run"] is None
    console.press("Start run…")
    console.confirm("Start run")

    kappa = page.get_by_label("Kappa (h⁻¹)")
    expect(kappa).to_have_value("1.5")
    kappa.fill("2.5")
    with page.expect_response("**/loops"):
        pass
    console.after_refresh()
    expect(kappa).to_be_focused()
    console.press("Apply…")
    console.confirm("Apply", "Kappa goes from 1.5 to 2.5 h⁻¹")
    console.sees("Now 2.5 h⁻¹; the config has 1.5 h⁻¹")

    expect(page.get_by_label("Dilution rate")).to_be_disabled()
    console.press("Manual")
    console.confirm("Switch to manual")
    page.get_by_label("Dilution rate").fill("0.3")
    console.press("Set…")
    console.confirm("Set", re.compile(r"Feed flow goes from .* to 10\.00 mL/min"))
    console.sees("Now 0.3000 h⁻¹")
    console.press("End run…")
    console.confirm("End run", "Feed flow goes from 10.00 mL/min to 0 mL/min")
    console.sees("No run is under way.")

    console.tab("Event log")
    page.get_by_label("Show").select_option("Outputs, tuning and calibration")
    expect(console.panel("Event log").locator("tbody tr")).to_contain_text(["to 0.3 h⁻¹", "kappa"])
    expect(console.panel("Event log").locator("tbody tr")).to_have_count(2)
    page.get_by_label("Containing").fill("KAPPA")
    expect(console.panel("Event log").locator("tbody tr")).to_have_count(1)
    page.reload()
    console.sees("Ended the run")
    page.go_back()
    expect(console.panel("Manual outputs")).to_be_visible()


def test_the_start_of_a_run_shows_what_can_go_wrong(console):
    warnings = console.api("GET", "reactors/risky")["warnings"]
    assert warnings
    console.open("reactors/risky")
    console.press("Start run…")
    console.confirm("Cancel", *warnings)


def test_a_recipe_is_checked_rehearsed_started_confirmed_paused_skipped_and_aborted(console):
    page, recipe = console.page, console.panel("Recipe")

    def choose(text):
        page.get_by_label("open a file").set_input_files({"name": "r.toml", "mimeType": "", "buffer": text.encode()})

    console.open("reactors/by_recipe/recipe")
    page.get_by_label("On offer").select_option("yeast-2l-campaign")
    expect(page.get_by_role("list", name="Phases")).to_contain_text("Switch to continuous")
    console.excuse(422)
    choose(RECIPE.replace('"biomass"', '"biomas"'))
    expect(console.panel("Check")).to_contain_text("biomas")
    expect(page.get_by_role("button", name="Start recipe")).to_have_count(0)
    choose(RECIPE)
    console.press("Rehearse on the simulator")
    expect(console.panel("Rehearsal")).to_contain_text(re.compile(r"finished after 1\sh\s1[01]\smin"), timeout=120_000)
    expect(page.get_by_role("figure", name="Biomass")).to_be_visible()
    console.press("Start recipe…")
    console.confirm("Start recipe", "It starts a run")
    expect(recipe).to_contain_text("Phase 1 of 3: Inoculate")

    console.open("runs")
    expect(console.attention).to_contain_text(f"by_recipe: {MARKUP}")
    console.press("Done…", console.attention)
    console.confirm("Confirm and go on", MARKUP, "Next comes phase 2, Rest")
    expect(console.attention).not_to_contain_text("by_recipe")
    page.go_back()
    expect(page.locator("[aria-current=step]")).to_contain_text("Rest")
    console.press("Pause")
    expect(recipe).to_contain_text("Paused")
    console.press("Resume…")
    console.confirm("Resume")
    expect(recipe).to_contain_text("Running")
    console.api("POST", "reactors/by_recipe/stop")
    console.open("overview")
    expect(console.panel("by_recipe")).to_contain_text("Standing still in phase 2 of 3: Rest")
    console.api("PUT", "reactors/by_recipe/mode", {"mode": "automatic"})
    page.go_back()
    expect(recipe).to_contain_text("Running")
    console.press("Skip…")
    console.confirm("Skip", "1.62 g/L")
    expect(recipe).to_contain_text("Phase 3 of 3: Up")
    console.press("Abort…")
    console.confirm("Abort recipe", "the pumps are not stopped")
    expect(recipe).to_contain_text("Aborted")
    assert console.api("GET", "reactors/by_recipe")["mode"] == "automatic"


def test_the_keyboard_alone_starts_a_run_acknowledges_and_stops_from_within_a_dialog(console):
    page = console.page

    def enter(target):
        expect(target).to_be_visible()
        for _ in range(60):
            if target.evaluate("each => each === document.activeElement"):
                return page.keyboard.press("Enter")
            page.keyboard.press("Tab")
        pytest.fail(f"Tab does not reach {target}")

    console.open("overview")
    enter(page.get_by_role("link", name="by_keys"))
    start = page.get_by_role("button", name="Start run…")
    enter(start)
    expect(console.dialog.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Escape")
    expect(start).to_be_focused()
    expect(start).to_have_css("outline-style", "solid")
    enter(start)
    enter(console.dialog.get_by_role("button", name="Start run"))
    enter(page.get_by_role("link", name="Alarms", exact=True))
    enter(console.panel("Alarms").get_by_role("button", name="Acknowledge"))
    console.sees("Active, acknowledged")
    enter(page.get_by_role("button", name="Shelve…"))
    expect(console.dialog).to_be_visible()
    enter(console.stop)
    console.sees("Stopped by_keys")
    expect(console.dialog).to_have_count(0)
    assert console.api("GET", "reactors/by_keys")["mode"] == "safe"


def test_a_sample_and_a_refill_change_the_volumes_and_the_forecast(console):
    page, volumes = console.page, console.panel("Volumes")
    console.api("POST", "reactors/bottled/run")
    console.open("reactors/bottled/samples")
    page.get_by_label("Sample (mL)").fill("50")
    page.get_by_role("button", name="Record sample").dblclick()
    console.sees("Recorded 50 mL")
    console.tab("Process")
    expect(volumes).to_contain_text("1.950 L (limit 2.4 L)")
    expect(volumes).to_contain_text("of 25 L, full in")
    expect(page.get_by_role("group", name="Diagram of bottled")).to_contain_text("1.950 L")
    for litres, forecast in (("0.1", "0.10 of 20 L, empty"), ("20", "20.00 of 20 L, empty in")):
        console.press("Refilled…")
        page.get_by_label("Now in the medium bottle (L)").fill(litres)
        console.confirm("Record", "starts again")
        expect(volumes).to_contain_text(forecast)


def test_a_device_that_is_cut_off_has_doubtful_values_and_its_stop_is_loudly_unconfirmed(console):
    for name in ("cut_off", "risky"):
        console.api("POST", f"reactors/{name}/run")
    console.open("reactors/cut_off")
    expect(console.value("Biomass")).to_contain_text(re.compile("stale|bad"))
    console.open("overview")
    expect(console.panel("cut_off")).to_contain_text("No good reading of biomass")
    expect(console.stop).to_have_text("Stop all 6 reactors")
    console.stop.click()
    notice = console.page.get_by_role("alert").filter(has_text="STOP NOT CONFIRMED")
    expect(notice).to_contain_text("Feed flow of cut_off")
    expect(notice).not_to_contain_text("risky")
    assert {each["mode"] for each in console.api("GET", "overview")["reactors"]} == {"safe"}


def test_on_a_tablet_every_view_fits_the_width_and_its_controls_suit_a_glove(console):
    page = console.page
    page.set_viewport_size({"width": 820, "height": 1180})
    for tab in ("process", "trends", "recipe", "control", "samples", "calibration", "alarms", "events"):
        console.open(f"reactors/bottled/{tab}")
        expect(page.locator(f"#tab-{tab}")).to_have_attribute("aria-current", "page")
        with page.expect_response("**/overview"):
            pass
        assert page.evaluate(TOO_SMALL) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= 820
        expect(console.stop).to_be_in_viewport(ratio=1)


def test_the_theme_follows_the_system_until_it_is_switched(console):
    page, root = console.page, console.page.locator("html")
    console.open("reactors/nowhere")
    console.sees("no reactor named “nowhere”")
    page.emulate_media(color_scheme="dark")
    expect(root).to_have_css("color-scheme", "dark")
    console.press("Light theme", page)
    page.reload()
    expect(page.get_by_role("button", name="Dark theme")).to_be_visible()
    expect(root).to_have_css("color-scheme", "light")
