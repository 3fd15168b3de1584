from playwright.sync_api import expect

from process_models.model import defaults
from process_models.population.yeast_cells import YeastCells
from simulator.casy import Broth
from simulator.plant import Plant
from tests.bench import edited
from tests.cells import sample_of
from tests.processes import started

expect.set_options(timeout=30_000)


def test_an_uploaded_count_joins_the_estimated_and_desired_distributions(page, tmp_path):

    (tmp_path / "cells.toml").write_text(edited("yeast-2l-cells", ('"10 s"', '"1 s"')).text, encoding="utf-8")
    broth = Broth.of(Plant(YeastCells(), defaults(YeastCells.parameters), {}))
    with started("run", "cells.toml", "--start", "--port", 0, cwd=tmp_path) as service:
        page.goto(service.url)
        chart = page.get_by_role("region", name="cell distribution", exact=True)
        expect(chart).to_contain_text("There is no recent cell count.")
        expect(page.locator("#count-run option")).to_have_count(1)
        run = page.request.get(f"{service.url.rstrip('/')}/api/v1/reactors/yeast-2l-cells").json()["run"]
        file = {"name": "a.raw", "mimeType": "text/plain", "buffer": sample_of(broth).files[0].content}
        address = f"{service.url.rstrip('/')}/api/v1/runs/{run['name']}/counts"
        assert page.request.post(address, multipart={"files": file, "sampled_at": run["started"]}).status == 201
        expect(chart).to_contain_text("Measured: count 1")
        expect(chart.locator(".u-label")).to_have_text(["cell mass (pg)", "estimated", "measured", "desired"])
