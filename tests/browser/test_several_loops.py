"""A biomass loop, a pH loop, a temperature cascade and a formula, worked from the console and judged at the devices."""

import re

import pytest
from playwright.sync_api import expect
from pytest import approx

from drivers.contract import LinkError
from tests.browser.bench_service import FAST, served, written
from tests.browser.console import ink, watched
from tests.end_to_end.test_several_loops import CASCADE, WITH_CASCADE
from tests.support.bench import edited
from tests.support.processes import started, wait_until
from tests.support.recipes import fix, hold, text_of
from tests.support.several_loops import PH_LOOP, WITH_PH

R = "reactors/yeast-2l"
FORMULA = '[calculated.productivity]\nformula = "dilution_rate * biomass"\nunit = "g/L/h"\n'


def config():
    ph = PH_LOOP.replace('"30 s"', '"100 ms"').replace('"5 min"', '"0.1 s"')
    return edited("yeast-2l", *FAST, *WITH_PH, *WITH_CASCADE, append=ph + CASCADE + FORMULA)


@pytest.fixture
def service(tmp_path):
    with served(config(), tmp_path) as rig:
        yield rig


@pytest.fixture
def recording_console(browser, tmp_path):
    """On a service that has a historian."""
    (tmp_path / "tank.toml").write_text(config().text, encoding="utf-8")
    with started("run", "tank.toml", "--port", 0, cwd=tmp_path) as run, watched(browser, run.url) as console:
        yield console


def reaches(service, **wanted):
    def now():
        return {output: written(service, output) for output in wanted}

    wait_until(lambda: now() == approx(wanted, abs=1e-3), lambda: str(now()))


def enter(console, field, value, button):
    console.page.get_by_label(field).fill(value)
    console.press(button, console.page.locator("form").filter(has=console.page.get_by_label(field)))


def test_each_loop_is_worked_alone_and_automatic_after_a_stop_starts_what_it_says(console, service):
    page = console.page
    console.open(f"{R}/control")
    expect(page.get_by_role("button", name="Off, for the pH loop")).to_be_disabled()
    expect(page.get_by_role("button", name="Cascade, for")).to_have_count(1)
    console.api("POST", f"{R}/run")
    enter(console, "pH set point", "6", "Change…")
    console.confirm("Change", "from 5.500 pH to 6 pH", "Base flow")
    reaches(service, base_flow=2)  # 2 mL/min for each unit above the pH of 5

    expect(page.get_by_label("Jacket set point")).to_be_disabled()
    console.sees("The vessel loop owns this set point")
    console.press("Manual, for the vessel loop")
    console.confirm("Switch to manual", "Jacket set point stays at")
    enter(console, "Jacket set point", "34", "Change…")
    console.confirm("Change")
    reaches(service, heater=20)  # 5 % for each kelvin above the jacket's 30 °C

    console.press("Manual, for the biomass loop")
    console.confirm("Switch to manual", "Feed flow stays at")
    enter(console, "Dilution rate (", "0.3", "Set…")
    console.confirm("Set")
    console.press("Off, for the pH loop")
    console.confirm("Switch off", "Base flow goes from 2.000 mL/min to 0 mL/min")
    reaches(service, base_flow=0, feed_flow=10, heater=20)

    console.stop.click()
    console.sees("The outputs stay at their safe values")
    console.press("Automatic")
    expect(console.dialog).to_contain_text("Heater, now 0 %, may go up to 100 %")
    expect(console.dialog).not_to_contain_text(re.compile(r"(Base|Feed) flow, now [^,]*, may go up"))
    console.confirm("Switch to automatic", "The pH loop is off", "is fixed at 0.3 h⁻¹", "stays at its safe value")
    reaches(service, base_flow=0, feed_flow=10)
    expect(page.locator(".heading")).to_contain_text("The pH loop is off")


def test_a_recipe_bars_only_what_it_owns_and_a_transition_waits_and_ends(console, service):
    page = console.page
    console.api("POST", f"{R}/recipe", {"text": text_of(fix(0.3), hold())})
    console.api("POST", f"{R}/transitions", {"signal": "ph", "target": 7, "duration_h": 100})
    console.open(R)
    page.get_by_role("combobox", name="Set point").select_option("biomass")
    console.sees("The recipe owns this set point")
    expect(page.get_by_role("button", name="Preview transition")).to_be_disabled()
    page.get_by_role("combobox", name="Set point").select_option("temperature")
    expect(page.get_by_role("button", name="Preview transition")).to_be_enabled()

    console.tab("Control")
    expect(page.get_by_role("button", name="Off, for the biomass loop")).to_be_disabled()
    reaches(service, base_flow=1)
    service.devices["bench"].write_error = LinkError("unplugged")
    console.press("Off, for the pH loop")
    console.confirm("Switch off", "transition or schedule of pH waits")
    console.sees("Not confirmed, and may still be running: base flow")
    expect(page.locator(".heading")).to_contain_text("The pH loop is off, but may be running")
    assert written(service, "base_flow") > 0
    service.devices["bench"].write_error = None
    console.sees("Waiting for its loop: moving pH")
    console.press("End transition…")
    console.confirm("End transition")
    expect(page.get_by_text("moving pH")).to_have_count(0)
    assert console.api("GET", R)["transitions"] == []
    reaches(service, base_flow=0, feed_flow=10)
    expect(console.panel("Loops")).not_to_contain_text("may still be running")


def test_a_formula_is_read_and_drawn_and_a_change_of_a_loop_is_marked(recording_console):
    console, page = recording_console, recording_console.page
    console.api("POST", f"{R}/run")
    console.api("PUT", f"{R}/loops/ph/mode", {"mode": "off"})
    console.api("PUT", f"{R}/setpoints/temperature", {"value": 31})
    console.open(R)
    expect(page.locator(".tiles")).to_contain_text(re.compile(r"Productivity0\.\d+ g/L/h"))
    console.tab("Trends")
    wait_until(lambda: ink(page.locator("figure").filter(has_text="Productivity"), "pen-1"))
    console.press("Signals")
    expect(page.get_by_role("group", name="Calculated")).to_contain_text("Productivity")
    expect(page.get_by_role("group", name="Outputs")).to_contain_text("Feed flow")
    marks = page.get_by_role("toolbar", name="Events").get_by_role("button")
    marks.first.click()
    console.sees("The loop 'ph' is off")
    console.tab("Event log")
    for group, row in (("Run, mode and stops", "Loop modeThe loop 'pH' is off"), ("Recipe and set points", "to 31")):
        page.get_by_label("Show").select_option(group)
        expect(console.panel("Event log").locator("tbody tr").first).to_contain_text(row)
