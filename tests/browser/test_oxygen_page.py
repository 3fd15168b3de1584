from playwright.sync_api import expect

from tests.bench import edited
from tests.processes import started, wait_until

expect.set_options(timeout=30_000)

# The share of a chart's width over which its line's green, its band's pale green, and the plan's blue are drawn.
COVERAGE = """canvas => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const found = { line: new Set(), band: new Set(), plan: new Set() };
    for (let at = 0; at < data.length; at += 4) {
        const [red, green, blue, alpha] = data.subarray(at, at + 4), x = (at / 4) % width;
        if (green > red + 60 && green > blue + 40 && alpha > 200) found.line.add(x);
        if (green > red + 60 && green > blue + 40 && alpha === 0x30) found.band.add(x);
        if (red < 30 && blue > 200 && alpha > 200) found.plan.add(x);
    }
    return Object.fromEntries(Object.entries(found).map(([name, columns]) => [name, columns.size / width]));
}"""


def chart(page, title):
    return page.get_by_role("region", name=title, exact=True)


def wait_until_drawn(page, title, part):
    canvas = chart(page, title).locator("canvas")
    wait_until(lambda: canvas.evaluate(COVERAGE)[part] > 0.6, lambda: f"{title}: {canvas.evaluate(COVERAGE)}")


def test_the_page_draws_profile_plan_and_uptake_band_only_while_they_hold(page, tmp_path):
    for name, period in (("micro-oxygen", "10 s"), ("tank-oxygen", "5 s")):
        quick = edited(name, (f'period = "{period}"', 'period = "0.5 s"'), ('deadline = "2 s"', 'step = "10 s"'))
        (tmp_path / f"{name}.toml").write_text(quick.text, encoding="utf-8")
    with started("run", "micro-oxygen.toml", "tank-oxygen.toml", "--start", "--port", 0, cwd=tmp_path) as service:
        page.goto(service.url)
        wait_until_drawn(page, "estimated oxygen profile", "line")
        wait_until_drawn(page, "planned inlet oxygen", "plan")
        wait_until_drawn(page, "oxygen uptake rate", "band")
        wait_until_drawn(page, "dissolved oxygen", "line")
        expect(chart(page, "biomass")).to_be_visible()
        expect(page.get_by_role("button", name="Preview transition")).to_be_hidden()

        page.get_by_role("button", name="Manual").click()
        expect(chart(page, "planned inlet oxygen")).to_have_count(0)
        expect(chart(page, "estimated oxygen profile")).to_be_visible()

        page.get_by_label("Reactor").select_option("tank-oxygen")
        expect(page.get_by_role("button", name="Preview transition")).to_be_visible()
        expect(chart(page, "estimated oxygen profile")).to_have_count(0)
        expect(chart(page, "biomass")).to_have_count(0)
        wait_until_drawn(page, "planned inlet oxygen", "plan")
        wait_until_drawn(page, "oxygen uptake rate", "band")
