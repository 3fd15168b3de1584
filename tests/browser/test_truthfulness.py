"""What the page says is what the pumps do, also when a link or the network fails."""

import re

import pytest
from playwright.sync_api import expect

from controller_service.settings.loading import examples, parse_config
from drivers.contract import LinkError
from tests.browser.bench_service import FAST, served, written
from tests.support.processes import wait_until
from tests.support.recipes import PROMPT, fix, hold, text_of
from tests.support.safeguards import safeguarded

R = "reactors/yeast-2l"


@pytest.fixture
def service(tmp_path):
    with served(parse_config(safeguarded(*FAST, example="yeast-2l").text, folder=tmp_path), tmp_path) as rig:
        yield rig


def feed(service):
    """What the pump was last given, in mL/min."""
    return written(service, "feed_flow")


def test_an_automatic_that_is_held_up_on_the_network_does_not_undo_a_stop(console, service):
    held = []
    console.excuse(409)
    console.api("POST", f"{R}/run")
    console.api("PUT", f"{R}/mode", {"mode": "manual"})
    console.open(f"{R}/control")
    console.page.route("**/mode", lambda route: held.append(route))
    console.press("Automatic")
    with console.page.expect_request("**/mode"):
        console.confirm("Switch to automatic")
    console.stop.click()
    console.sees("Stopped yeast-2l")
    with console.page.expect_response("**/mode"):
        held[0].continue_()
    assert (console.api("GET", R)["mode"], feed(service)) == ("safe", 0)
    console.sees("has overtaken this command")


@pytest.mark.parametrize(("button", "action"), [("Safe", "Switch to safe"), ("End run…", "End run")])
def test_a_pump_that_does_not_confirm_is_loudly_named_until_it_does(console, service, button, action):
    page, loud = console.page, console.page.get_by_role("alert").filter(has_text="STOP NOT CONFIRMED")
    console.api("POST", f"{R}/run")
    wait_until(lambda: feed(service) > 0)
    console.open(f"{R}/control")
    service.devices["bench"].write_error = LinkError("unplugged")
    console.press(button)
    console.confirm(action)
    expect(loud).to_contain_text("Feed flow of yeast-2l")
    page.reload()  # as on another screen
    expect(loud).to_contain_text(re.compile(r"Feed flow of yeast-2l, last at [\d.]+\smL/min: .*unplugged"))
    expect(page.locator(".badge.mode")).to_have_text("May be running")
    expect(page.locator("main")).not_to_contain_text(re.compile(r"Stopped|safe value"))
    assert feed(service) > 0
    service.devices["bench"].write_error = None
    console.sees("yeast-2l has confirmed its stop")
    expect(loud).to_have_count(0)
    assert feed(service) == 0


def test_an_input_is_not_said_to_be_set_while_a_device_or_an_interlock_keeps_it_elsewhere(console, service):
    def set_to(value):
        console.page.get_by_label("Dilution rate").fill(value)
        console.press("Set…")
        console.confirm("Set")

    console.api("POST", f"{R}/run")
    console.api("PUT", f"{R}/mode", {"mode": "manual"})
    console.open(f"{R}/control")
    set_to("0.3")
    console.sees("Set to 0.3")
    console.api("PUT", f"{R}/bottles/medium", {"volume_l": 0.0})
    console.sees("held by an interlock, after which it returns to 0.3")
    wait_until(lambda: feed(service) == 0)
    console.api("PUT", f"{R}/bottles/medium", {})
    wait_until(lambda: feed(service) > 0)
    service.devices["bench"].write_error = LinkError("unplugged")
    set_to("0.1")
    console.sees(re.compile(r"Asked for 0\.1.*not confirmed: feed flow"))
    service.devices["bench"].write_error = None


def test_the_question_before_automatic_names_the_transition_that_goes_on(console):
    console.open(f"{R}/control")
    console.press("Start run…")
    console.confirm("Start run")
    console.sees("into the run")
    console.api("POST", f"{R}/transitions", {"signal": "biomass", "target": 1.68, "duration_h": 5})
    console.api("POST", f"{R}/stop")
    console.sees("The outputs stay at their safe values")
    console.press("Automatic")
    console.confirm("Cancel", re.compile(r"transition of biomass goes on, to 1\.68\sg/L"))


def test_a_recipe_that_has_stopped_the_reactor_says_what_waits_and_resume_starts_the_feed(console, service):
    text = text_of(fix(0), f'{PROMPT}, timeout = "0.1 s", on_timeout = "stop"', fix(0.3), hold())
    console.api("POST", f"{R}/recipe", {"text": text})
    console.open(f"{R}/recipe")
    console.sees("in vain")
    console.press("Done…")
    with console.page.expect_request("**/confirm") as sent:
        console.confirm("Confirm", "stays in safe mode")
    assert sent.value.post_data_json["start_id"] == console.api("GET", R)["recipe"]["start_id"]
    expect(console.panel("Recipe")).to_contain_text("stands still in phase 3")
    console.press("Resume…")
    console.confirm("Resume", "leaves safe mode", re.compile(r"phase 3.*0\.3"), "Then at once phase 4")
    wait_until(lambda: feed(service) == pytest.approx(10))  # 0.3 1/h of 2 L


def test_the_recipe_that_starts_is_the_file_that_was_picked_as_it_is_now(console, tmp_path):
    page, mine = console.page, tmp_path / "mine.toml"
    phases, campaign = page.get_by_role("list", name="Phases"), examples()["yeast-2l-campaign"].read_text("utf-8")
    mine.write_text(campaign.replace('"Inoculate"', '"First edit"'), "utf-8")
    (tmp_path / "typo.toml").write_text(text_of('type = "hold", duratoin = "1 h"'))
    console.open(f"{R}/recipe")
    page.get_by_label("On offer").select_option("yeast-2l-campaign")
    expect(phases).to_contain_text("First edit")
    page.get_by_label("On offer").select_option("typo")
    expect(console.panel("Check")).to_contain_text("duratoin")

    opened = tmp_path / "opened.txt"
    opened.write_text(text_of(hold()))
    page.get_by_label("open a file").set_input_files(opened)
    expect(phases).to_contain_text("Hold for 100")
    opened.write_text(text_of(hold("1 h")))
    console.press("Start recipe…")
    console.sees("opened.txt has changed")

    page.get_by_label("On offer").select_option("yeast-2l-campaign")
    console.press("Start recipe…")
    expect(console.dialog).to_contain_text("First edit")
    mine.write_text(campaign.replace('"Inoculate"', '"Second edit"'), "utf-8")
    console.confirm("Start recipe")
    console.sees("mine.toml has changed")
    assert console.api("GET", R)["run"] is None
    expect(phases).to_contain_text("Second edit")
    console.press("Start recipe…")
    console.confirm("Start recipe", "Second edit")
    expect(console.panel("Recipe")).to_contain_text("Second edit")


def test_a_slip_in_a_volume_is_asked_about_and_can_be_undone(console, service):
    console.excuse(409)
    console.open(f"{R}/samples")
    for action, left in (("Cancel", "2.000 L"), ("Record it", "0.500 L")):
        console.page.get_by_label("Sample (mL)").fill("1500")
        console.press("Record sample")
        console.confirm(action, "from 2 to 0.5 L")
        console.sees("Nothing was recorded" if action == "Cancel" else "Recorded 1500")
        console.sees(left)
    console.press("Undo…")
    console.confirm("Undo", "Took a sample of 1500 mL")
    console.sees("The vessel holds 2.000 L")


def test_a_silent_pump_can_be_recorded_as_switched_off(console, service):
    console.api("POST", f"{R}/run")
    wait_until(lambda: feed(service) > 0)
    service.devices["bench"].write_error = LinkError("unplugged")
    console.open(R)
    row = console.panel("Volumes").get_by_role("listitem").filter(has_text="Feed flow is taken to run on")
    console.press("Switched off…", row)
    console.confirm("Record", "can flood or drain")
    expect(row).to_have_count(0)
    assert console.api("GET", R)["inventory"]["may_be_running"] == ["harvest_flow"]
    service.devices["bench"].write_error = None
