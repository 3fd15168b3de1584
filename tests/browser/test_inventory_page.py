from playwright.sync_api import expect

from tests.processes import started
from tests.safeguards import safeguarded

expect.set_options(timeout=30_000)


def test_the_page_takes_a_sample_and_a_refill_and_forecasts_the_bottles(page, tmp_path):
    (tmp_path / "reactor.toml").write_text(safeguarded(example="yeast-2l").text, encoding="utf-8")
    with started("run", "reactor.toml", "--start", "--port", 0, cwd=tmp_path) as service:
        page.goto(service.url)
        panel = page.get_by_role("region", name="Volumes")
        expect(panel).to_contain_text("of 25 L, full in")
        panel.get_by_label("Sample (mL)").fill("50")
        panel.get_by_role("button", name="Take out").click()
        expect(panel).to_contain_text("Vessel: 1.950 L (limit 2.4 L)")
        for litres, forecast in (("0.1", "0.10 of 20 L, empty"), ("20", "20.00 of 20 L, empty in")):
            panel.get_by_label("Now in medium (L)").fill(litres)
            panel.get_by_role("button", name="Refilled").click()
            expect(panel).to_contain_text(forecast)
            expect(panel.get_by_role("button", name="Refilled")).to_be_enabled()
