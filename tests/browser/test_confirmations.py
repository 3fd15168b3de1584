"""What is confirmed is what happens, also when somebody else acts meanwhile."""

import pytest
from playwright.sync_api import expect

from tests.browser.console import write_configs
from tests.support.bench import edited
from tests.support.processes import started
from tests.support.recipes import PROMPT, fix, hold, move, text_of


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder, yeast = tmp_path_factory.mktemp("confirmations"), edited("yeast-2l").text
    with started("run", *write_configs(folder, shared=yeast, fixed=yeast, typed=yeast), "--port", 0, cwd=folder) as run:
        yield run


def test_a_question_lapses_when_its_run_stop_or_recipe_has_changed(console):
    def elsewhere(method, path="", body=None):
        return console.api(method, f"reactors/shared{path}", body)

    def lapsed():
        console.sees("Nothing was done.")
        expect(console.dialog).to_have_count(0)
        console.press("Dismiss", console.page)

    elsewhere("POST", "/run")
    console.open("reactors/shared")
    console.press("End run…")
    elsewhere("DELETE", "/run")
    second = elsewhere("POST", "/recipe", {"text": text_of(PROMPT, hold())})["run"]["name"]
    lapsed()

    console.press("Done…")
    expect(console.dialog).to_be_visible()
    elsewhere("POST", "/recipe/abort")
    elsewhere("POST", "/recipe", {"text": text_of('type = "prompt", message = "Another"', fix(0.5))})
    lapsed()

    console.stop.click()
    console.sees("Stopped shared at")  # it takes the place of "Stopping…", also when that has been dismissed
    console.press("Dismiss", console.page)
    console.sees("The outputs stay at their safe values")
    console.press("Automatic")
    # Confirmed the moment after a stop elsewhere, before the page's next look.
    console.dialog.get_by_role("button", name="Switch to automatic").evaluate(
        "async (button) => { await fetch('api/v1/reactors/shared/stop', { method: 'POST' }); button.click(); }"
    )
    lapsed()
    state = elsewhere("GET")
    assert (state["run"]["name"], state["recipe"]["prompt"], state["mode"]) == (second, "Another", "safe")


def test_a_loop_that_a_recipe_left_in_manual_mode_is_named_and_put_back(console):
    page = console.page
    console.open("reactors/fixed/recipe")
    text = text_of(fix(0.45), move(1.62, "5 h"))
    page.get_by_label("open a file").set_input_files({"name": "r.toml", "mimeType": "", "buffer": text.encode()})
    console.press("Start recipe…")
    console.confirm("Start recipe", "moves only the set point of biomass")
    console.press("Abort…")
    console.confirm("Abort recipe", "The biomass loop stays in manual mode")
    console.sees("Aborted")
    console.stop.click()
    console.tab("Process")
    console.sees("The outputs stay at their safe values")
    console.press("Automatic")
    console.confirm("Switch to automatic", "The biomass loop is in manual mode", "is fixed at 0.45 h⁻¹")
    page.get_by_label("Target").fill("1.62")
    console.press("Preview transition")
    console.confirm("Cancel", "only the set point would move")
    console.tab("Control")
    console.press("Automatic, for the biomass loop")
    console.confirm("Switch to automatic", "without a jump")
    console.sees("set by the biomass loop")


def test_a_decimal_comma_is_read_and_a_doubtful_number_is_refused(console):
    page, form = console.page, console.panel("Off-line measurements")
    run = console.api("POST", "reactors/typed/run")["run"]["name"]
    console.open("reactors/typed/samples")
    form.get_by_label("What").fill("Foam height")
    value = form.get_by_label("Value")
    for typed, objection in [("1,500", "Write 1.500 or 1500."), ("2 cm", "without its unit"), ("1,58", "")]:
        value.clear()
        value.press_sequentially(typed)
        assert objection in value.evaluate("(field) => field.validationMessage")
        value.press("Enter")
    expect(form.get_by_role("listitem")).to_have_count(1)
    assert [each["value"] for each in console.api("GET", f"runs/{run}/measurements")] == [1.58]

    page.get_by_label("Note", exact=True).fill("Half written")
    console.api("DELETE", "reactors/typed/run")
    console.api("POST", "reactors/typed/run")
    expect(form.get_by_role("listitem")).to_have_count(0)
    expect(page.get_by_role("textbox", name="Note", exact=True)).to_have_value("Half written")
