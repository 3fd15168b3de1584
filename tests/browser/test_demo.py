import re

import pytest
from playwright.sync_api import expect

from tests.browser.console import GONE, ink
from tests.support.processes import started, wait_until


@pytest.fixture
def service(tmp_path):
    with started("demo", "--port", 0, "--speed", 600, cwd=tmp_path) as demo:
        yield demo


def test_a_previewed_transition_moves_the_curve_and_stop_halts_the_pumps(console, service):
    page = console.page
    console.open()
    console.sees("Simulated, 600× real time")
    page.get_by_label("Target").fill("1.5")
    page.get_by_label("Duration").fill("0.05")
    console.press("Preview transition")
    console.sees("The nearest feasible transition is to 1.5 g/L")
    console.press("Fill in the nearest feasible")
    assert 0.05 < float(page.get_by_label("Duration").input_value()) < 1

    page.get_by_label("Duration").fill("1")
    console.press("Preview transition")
    expect(console.dialog.get_by_role("figure", name="Dilution rate")).to_be_visible()
    console.stop.click(trial=True)
    console.confirm("Start transition", re.compile(r"Medium needed: 0\.[67]"))
    console.sees("Moving biomass from 1.610 to 1.5 g/L")
    page.get_by_text("All values").click()
    expect(console.value("Biomass set point")).to_have_text("1.500 g/L")
    chart = console.panel("Trends").locator(".uplot").first
    line = wait_until(lambda: (found := ink(chart, "pen-3")) and found[0][1] - found[-1][1] > 0.4 and found)
    assert line[0][1] > 0.6 > 0.4 > line[-1][1]
    assert abs(float(console.value("Biomass, true in the simulation").locator(".number").inner_text()) - 1.5) < 0.02

    page.mouse.wheel(0, 5000)
    expect(console.stop).to_be_in_viewport(ratio=1)
    expect(console.stop).to_have_text("Stop yeast-2l")
    console.stop.click()
    console.sees("Every output has confirmed its safe value")
    expect(page.get_by_role("button", name="Safe")).to_have_attribute("aria-pressed", "true")
    expect(console.value("Feed flow")).to_have_text("0 mL/min")
    console.excuse(*GONE)
    service.stop()
    console.sees("No connection to the service")
