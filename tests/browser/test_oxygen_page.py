import pytest
from playwright.sync_api import expect

from tests.browser.console import ink
from tests.support.bench import edited
from tests.support.processes import started, wait_until


@pytest.fixture
def service(tmp_path):
    for name, period in (("micro-oxygen", "10 s"), ("tank-oxygen", "5 s")):
        quick = edited(name, (f'period = "{period}"', 'period = "0.5 s"'), ('deadline = "2 s"', 'step = "10 s"'))
        (tmp_path / f"{name}.toml").write_text(quick.text, encoding="utf-8")
    with started("run", "micro-oxygen.toml", "tank-oxygen.toml", "--start", "--port", 0, cwd=tmp_path) as process:
        yield process


def wait_until_drawn(chart, pen="pen-1", share=0.6):
    wait_until(lambda: (line := ink(chart, pen)) and line[-1][0] - line[0][0] > share)


def test_the_page_draws_profile_plan_and_uptake_band_only_while_they_hold(console):
    page, profile = console.page, console.panel("Estimated oxygen profile")
    plan = console.panel("Planned inlet oxygen")
    console.open("reactors/micro-oxygen")
    wait_until_drawn(profile)
    wait_until_drawn(plan)
    expect(page.get_by_role("group", name="Diagram")).to_contain_text("Biomass")
    expect(page.get_by_role("button", name="Preview transition")).to_have_count(0)
    console.press("Manual")
    console.confirm("Switch to manual")
    expect(plan).to_have_count(0)
    expect(profile).to_be_visible()

    page.get_by_role("combobox", name="Reactor").select_option("tank-oxygen")
    expect(page.get_by_role("button", name="Preview transition")).to_be_visible()
    wait_until_drawn(plan)
    expect(profile).to_have_count(0)
    expect(page.get_by_role("group", name="Diagram")).to_contain_text("Air flow")
    expect(page.get_by_role("group", name="Diagram")).not_to_contain_text("Biomass")
    console.tab("Trends")
    for title, pen in (("Dissolved oxygen", "pen-1"), ("Oxygen uptake rate", "pen-2")):
        chart = console.panel("Trends").locator("figure").filter(has_text=title)
        wait_until_drawn(chart, pen, 0.05)  # a trend spans at least a minute
    expect(chart).to_contain_text("± 2 SD")
