import json
import math
import re
import time
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from process_models.model import defaults
from process_models.population.yeast_cells import YeastCells
from simulator.casy import Broth
from simulator.plant import Plant
from tests.browser.console import MARKUP, ink, write_configs
from tests.drivers.casy.exports import raw
from tests.support.bench import edited
from tests.support.processes import finished, started, wait_until
from tests.support.records.cells import sample_of


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Each test has a reactor of its own, with no run."""
    folder, yeast = tmp_path_factory.mktemp("bench"), edited("yeast-2l").text
    (folder / "inbox").mkdir()
    counted = yeast + '[casy]\nfolder = "inbox"\nperiod = "200 ms"\n'
    cells = edited("yeast-2l-cells", ('"10 s"', '"1 s"')).text
    files = write_configs(folder, counted=counted, cells=cells, noted=yeast, idle=yeast)
    with started("run", *files, "--port", 0, cwd=folder) as process:
        process.folder = folder
        yield process


def bell(peak, height):
    return {channel: round(height * math.exp(-(((channel - peak) / 40) ** 2))) for channel in range(1024)}


def peak_of(console, count):
    chart = console.page.get_by_role("figure", name=f"Size distribution of count {count}")
    return max(wait_until(lambda: ink(chart, "pen-1")), key=lambda point: point[1])[0]


def test_counts_from_the_page_the_folder_and_the_command_are_listed_drawn_and_withdrawn(console, service):
    page, folder, rows = console.page, service.folder, console.panel("Cell counts").get_by_role("listitem")
    replicates = {"a.raw": bell(256, 100), "b.raw": bell(256, 110)}
    for name, counts in replicates.items():
        (folder / name).write_bytes(raw(counts, datetime(2099, 1, 1, tzinfo=UTC)))
    mean = sum(sum(counts.values()) for counts in replicates.values()) / 2 * 1000 * 10
    run = console.api("POST", "reactors/counted/run")["run"]["name"]
    console.open("reactors/counted/samples")
    form = console.panel("Import a CASY count")
    form.get_by_label("Replicates").set_input_files([folder / name for name in replicates])
    form.get_by_label("Extra dilution").fill("10")
    form.get_by_label("Sampled at (Asia/Tokyo)").fill("2020-01-01T09:00")
    wait_until(lambda: console.api("GET", "reactors/counted")["run"]["elapsed_h"] > 2 / 3600)  # "Now" is whole seconds
    console.excuse(422)
    console.press("Import")
    console.sees("2020-01-01 00:00:00 UTC is before the run")

    console.after_refresh()
    console.press("Now")
    console.press("Import")
    expect(rows.filter(has_text="a.raw b.raw")).to_contain_text(f"Count 1: {mean / 1e7:.3f}×10⁷ cells/mL")
    with page.expect_download() as download:
        page.get_by_role("link", name="b.raw").click()
    assert download.value.path().read_bytes() == (folder / "b.raw").read_bytes()

    (folder / "inbox/broken.raw").write_bytes(raw({})[:5000])
    (folder / "inbox/later.raw").write_bytes(raw(bell(768, 50), datetime.fromtimestamp(int(time.time()) + 1, UTC)))
    expect(console.attention).to_contain_text("broken.raw")
    assert abs(peak_of(console, 2) - 0.75) < 0.02
    console.press("Withdraw…", rows.filter(has_text="later.raw"))
    console.confirm("Withdraw")
    expect(rows.filter(has_text="later.raw")).to_contain_text("Withdrawn by operator")
    assert abs(peak_of(console, 1) - 0.25) < 0.02

    now = datetime.now(UTC).isoformat()
    assert finished("casy", "inbox/later.raw", "--run", run, "--sampled-at", now, cwd=folder).returncode == 0
    assert abs(peak_of(console, 3) - 0.75) < 0.02
    imported, hour = console.api("GET", f"runs/{run}/events?kind=count")[-1], timedelta(hours=1)
    drawn_h = imported["time_h"] - (datetime.fromisoformat(imported["time"]) - datetime.fromisoformat(now)) / hour
    assert imported["details"]["sampled_h"] == pytest.approx(drawn_h, abs=1e-6)
    console.tab("Event log")
    console.sees(re.compile(r"Imported count 1: [\d.]+×10⁷\scells/mL"))


def test_an_uploaded_count_joins_the_estimated_and_desired_distributions(console):
    broth = Broth.of(Plant(YeastCells(), defaults(YeastCells.parameters), {}))
    run, chart = console.api("POST", "reactors/cells/run")["run"], console.panel("Cell distribution")
    console.open("reactors/cells")
    expect(chart).to_contain_text("There is no recent cell count.")
    wait_until(lambda: run["name"] in [each["name"] for each in console.api("GET", "runs")])
    file = {"name": "a.raw", "mimeType": "text/plain", "buffer": sample_of(broth).files[0].content}
    address = f"{console.url}/api/v1/runs/{run['name']}/counts"
    # A busy PC may skip the run's first cycle, and a count from before the estimator's first is not used.
    estimated_at = wait_until(lambda: console.api("GET", "reactors/cells")["signals"]["estimate.biomass"]["time"])
    count = console.page.request.post(address, multipart={"files": file, "sampled_at": estimated_at}).json()
    expect(chart).to_contain_text(f"Measured: count {count['id']}")
    expect(chart.locator(".legend-name")).to_have_text(["Estimated", "Measured", "Desired"])
    console.api("DELETE", "reactors/cells/run")
    expect(chart).to_have_count(0)


def test_notes_and_measurements_stay_text_on_the_page_and_reach_the_report(console):
    page, measurements = console.page, console.panel("Off-line measurements")
    run = console.api("POST", "reactors/noted/run")["run"]["name"]
    console.open("reactors/noted/samples")
    page.get_by_role("textbox", name="Note", exact=True).fill(MARKUP)
    console.press("Add note")
    expect(console.panel("Notes").get_by_role("listitem")).to_contain_text(MARKUP)
    for name, value in (("biomass", "1.62"), (MARKUP, "7")):
        measurements.get_by_label("What").fill(name)
        measurements.get_by_label("Value").fill(value)
        console.press("Add measurement")
        expect(measurements).to_contain_text(f"{name}: {value} g/L")  # the unit came with the first name
    console.press("Withdraw…", measurements.get_by_role("listitem").filter(has_text=MARKUP))
    console.confirm("Withdraw", MARKUP)
    expect(measurements).to_contain_text("Withdrawn")
    expect(page.locator("main img")).to_have_count(0)

    console.api("DELETE", "reactors/noted/run")
    console.open("runs")
    page.get_by_role("link", name=run).click()
    console.tab("Event log")
    expect(console.panel("Event log").get_by_role("cell", name=MARKUP, exact=True)).to_be_visible()
    expect(page.locator("main img")).to_have_count(0)
    for link, expected in (("Report", "&lt;b&gt;foam"), ("CSV", "dilution_rate")):
        with page.expect_download(timeout=120_000) as download:
            page.get_by_role("link", name=link, exact=True).click()
        assert download.value.suggested_filename.startswith(run)
        assert expected in download.value.path().read_text(encoding="utf-8")


def test_a_pump_is_calibrated_from_weighed_trials(console, service):
    page = console.page
    console.open("reactors/idle/calibration")
    console.press("Calibrate Feed flow")
    page.get_by_label("Time (s)").fill("1")
    for setting in (6, 12):
        page.get_by_label("Setting").fill(str(setting))
        console.press("Run the pump…")
        console.confirm("Run the pump", f"at {setting} mL/min for 1 s", f"{setting / 60:.3f} mL in all")
        mass = page.get_by_label(f"Mass delivered (g) at {setting} mL/min")
        expect(mass).to_be_visible()
        seconds = subject(console, "feed_flow")["trial"]["elapsed_s"]
        mass.fill(f"{0.9 * setting / 60 * seconds * 0.998:.8f}")  # a worn tube, and water
    console.press("Fit the points")
    console.press("Store calibration…")
    console.confirm("Store", "New: 0.9000 mL/min per mL/min")
    assert stored(console, service, "feed_flow")["slope"] == pytest.approx(0.9)


def test_a_sensors_points_outlast_a_reload_and_give_its_slope_and_blank(console, service):
    page = console.page
    console.open("reactors/idle/calibration")
    console.press("Calibrate Biomass")
    console.press("Use the present reading")
    assert 3 < float(page.get_by_label("Reading (AU)").input_value()) < 3.6  # about 1.61 g/L at 0.5 g/L per AU
    for reading in ("0.1", "1.1", "2.1"):
        page.get_by_label("Reading (AU)").fill(reading)
        console.press("Add point")
    page.reload()
    console.press("Calibrate Biomass")
    for reading, weight in (("0.1", "0"), ("1.1", "0.6"), ("2.1", "1.2")):
        page.get_by_label(f"True value (g/L) at {reading} AU").fill(weight)
    console.press("Fit the points")
    console.press("Store calibration…")
    console.confirm("Store", "New: 0.6000 g/L per AU, blank 0.1000 AU", "Until now: 0.5000 g/L per AU")
    assert stored(console, service, "biomass")["slope"] == pytest.approx(0.6)


def stored(console, service, signal):
    console.sees("Stored, but NOT in use yet")  # this config names no file
    [file] = service.folder.rglob(f"*{signal}*.json")
    return json.loads(file.read_text(encoding="utf-8"))


def subject(console, signal):
    return next(each for each in console.api("GET", "reactors/idle/calibrations") if each["signal"] == signal)
