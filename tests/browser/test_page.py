import re

from playwright.sync_api import expect

from tests.processes import started, wait_until

expect.set_options(timeout=30_000)

# The heights, from 0 at the bottom to 1 at the top, at which the set point's blue is drawn at each end of the chart.
SET_POINT_ENDS = """canvas => {
    const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const blue = [];
    for (let x = 0; x < width; x++) for (let y = 0; y < height; y++) {
        const at = 4 * (y * width + x);
        if (data[at] < 30 && data[at + 2] > 200 && data[at + 3] > 200) blue.push(1 - y / height);
    }
    return [blue[0] ?? 0, blue.at(-1) ?? 0];
}"""


def test_a_transition_started_on_the_page_moves_the_curve(page, tmp_path):
    with started("demo", "--port", 0, "--speed", 600, cwd=tmp_path) as demo:
        page.goto(demo.url)
        chart = page.get_by_role("region", name="biomass").locator("canvas")
        page.get_by_label("Target").fill("1.5")
        page.get_by_label("Duration").fill("0.05")
        page.get_by_role("button", name="Preview transition").click()
        expect(page.get_by_text("The nearest feasible transition is to 1.5 g/L")).to_be_visible()

        page.get_by_label("Duration").fill("1")
        page.get_by_role("button", name="Preview transition").click()
        expect(page.get_by_text(re.compile(r"Medium needed: 0\.[67]"))).to_be_visible()
        expect(page.get_by_role("region", name="predicted dilution rate")).to_be_visible()
        page.get_by_role("button", name="Stop").click(trial=True)
        page.get_by_role("button", name="Start transition").click()
        expect(page.get_by_text("Moving biomass from 1.610 to 1.5 g/L")).to_be_visible()
        expect(page.get_by_role("row", name="setpoint.biomass")).to_contain_text("1.500")
        first, last = wait_until(lambda: (ends := chart.evaluate(SET_POINT_ENDS))[0] - ends[1] > 0.4 and ends)
        assert first > 0.6 > 0.4 > last
        assert abs(float(page.get_by_role("row", name="true.biomass").locator(".value").inner_text()) - 1.5) < 0.02
        page.screenshot(path=tmp_path / "page.png")

        page.get_by_role("button", name="Stop").click()
        expect(page.get_by_role("button", name="Safe")).to_have_attribute("aria-pressed", "true")
        expect(page.get_by_role("row", name="feed_flow")).to_contain_text("0.000")
        demo.stop()
        expect(page.get_by_text("No connection to the service")).to_be_visible()
