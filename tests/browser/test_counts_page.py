import math
import time
from datetime import UTC, datetime

from playwright.sync_api import expect

from controller_service.settings.loading import load_config
from tests.drivers.casy.exports import raw
from tests.processes import finished, started, wait_until

expect.set_options(timeout=30_000)

# Where the grey line is highest, from 0 at the left of the plot to 1 at its right.
PEAK = """section => {
    const canvas = section.querySelector("canvas"), plot = section.querySelector(".u-over");
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    for (let at = 0; at < data.length; at += 4)
        if (Math.abs(data[at] - 87) < 6 && Math.abs(data[at + 2] - 106) < 6 && data[at + 3] > 100)
            return (at / 4 % width - plot.offsetLeft) / plot.offsetWidth;
}"""


def bell(peak, height):
    return {channel: round(height * math.exp(-(((channel - peak) / 40) ** 2))) for channel in range(1024)}


def test_counts_from_the_page_the_folder_and_the_command_are_listed_drawn_and_withdrawn(browser, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    (tmp_path / "lab.toml").write_text(load_config("yeast-2l").text + '[casy]\nfolder = "inbox"\nperiod = "50 ms"\n')
    replicates = {"a.raw": bell(256, 100), "b.raw": bell(256, 110)}
    for name, counts in replicates.items():
        (tmp_path / name).write_bytes(raw(counts, datetime(2099, 1, 1, tzinfo=UTC)))
    mean = sum(sum(counts.values()) for counts in replicates.values()) / 2 * 1000 * 10
    with (
        started("run", "lab.toml", "--start", "--port", 0, cwd=tmp_path) as service,
        browser.new_context(viewport={"width": 1440, "height": 900}, timezone_id="Asia/Tokyo") as context,
    ):
        page, errors = context.new_page(), []
        page.on("pageerror", errors.append)
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(service.url)
        page.get_by_label("Replicates").set_input_files([tmp_path / name for name in replicates])
        page.get_by_label("Extra dilution").fill("10")
        page.get_by_label("Sampled at").fill("2020-01-01T09:00")
        page.get_by_role("button", name="Import").click()
        expect(page.get_by_text("2020-01-01 00:00:00 UTC is before the run")).to_be_visible()

        reactor = f"{service.url}/api/v1/reactors/yeast-2l"
        wait_until(lambda: page.request.get(reactor).json()["run"]["elapsed_h"] > 3 / 3600)  # "Now" is in whole seconds
        with page.expect_response(f"{reactor}/curves"), page.expect_response(reactor):
            pass
        page.get_by_role("button", name="Now").click()
        page.get_by_role("button", name="Import").click()
        expect(page.get_by_role("row", name="a.raw b.raw")).to_contain_text(f"{mean / 1e7:.3f}e+7")
        with page.expect_download() as download:
            page.get_by_role("link", name="b.raw").click()
        assert download.value.path().read_bytes() == (tmp_path / "b.raw").read_bytes()

        (inbox / "broken.raw").write_bytes(raw({})[:5000])
        (inbox / "later.raw").write_bytes(raw(bell(768, 50), datetime.fromtimestamp(int(time.time()) + 1, UTC)))
        expect(page.get_by_label("Alarms")).to_contain_text("broken.raw")
        chart = page.get_by_role("region", name="size distribution of count 2")
        assert abs(wait_until(lambda: chart.evaluate(PEAK)) - 0.75) < 0.02

        page.get_by_role("row", name="later.raw").get_by_role("button", name="Withdraw").click()
        expect(page.get_by_role("row", name="later.raw")).to_contain_text("withdrawn by operator")
        chart = page.get_by_role("region", name="size distribution of count 1")
        assert abs(wait_until(lambda: chart.evaluate(PEAK)) - 0.25) < 0.02

        now = datetime.now(UTC).isoformat()
        assert finished("casy", "inbox/later.raw", "--run", "latest", "--sampled-at", now, cwd=tmp_path).returncode == 0
        expect(page.get_by_role("region", name="size distribution of count 3")).to_be_visible()
        page.screenshot(path=tmp_path / "counts.png", full_page=True)
        assert not errors
