import asyncio
import csv
import io
import multiprocessing
import tempfile

import pandas as pd
import pytest

from controller_service.reporting import worker
from tests.processes import PATIENCE
from tests.reports import Report

RUN = "/api/v1/runs/latest"


@pytest.fixture
async def running(client, tmp_path, monkeypatch):
    """`running.scratch` is where the service makes its files."""
    client.scratch = tmp_path / "scratch"
    client.scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(client.scratch))
    client.timeout = None
    client.run = (await client.post("/api/v1/reactors/yeast-2l/run")).json()["run"]["name"]
    await client.post(f"/api/v1/runs/{client.run}/notes", json={"text": "=foam"})
    return client


async def test_files_are_made_in_child_processes_one_at_a_time(running, monkeypatch):
    children = []

    async def watched(order, abandoned):
        async def count():
            children.append(len(multiprocessing.active_children()))
            return await abandoned()

        await worker.make_in_child(order, count)

    monkeypatch.setattr("controller_service.web.download_routes.make_in_child", watched)
    page, book = await asyncio.gather(running.get(f"{RUN}/report.html"), running.get(f"{RUN}/samples.xlsx"))
    assert max(children) == 1
    assert page.headers["content-disposition"] == f'attachment; filename="{running.run}.html"'
    assert "Still running" in Report(page.text).text["summary"]
    assert list(pd.read_excel(io.BytesIO(book.content), "Notes")["note"]) == ["=foam"]
    async with asyncio.timeout(PATIENCE):
        while any(running.scratch.iterdir()):  # the folder goes once the last byte has been sent
            await running.get("/healthz")


async def test_a_file_that_cannot_be_made_is_refused_with_the_cause_and_leaves_nothing(running, monkeypatch):
    async def failing(order, _abandoned):
        order.path.write_text("half")
        raise worker.NotMade("No space left on device")

    monkeypatch.setattr("controller_service.web.download_routes.make_in_child", failing)
    reply = await running.get(f"{RUN}/samples.parquet")
    assert (reply.status_code, "No space left" in reply.json()["detail"]) == (503, True)
    assert list(running.scratch.iterdir()) == []


async def test_events_come_as_csv_and_an_unknown_run_has_no_files(running):
    rows = list(csv.DictReader(io.StringIO((await running.get(f"{RUN}/events.csv")).text)))
    assert [row["message"] for row in rows if row["kind"] == "note"] == ["'=foam"]
    for file in ("report.html", "samples.parquet", "samples.xlsx", "events.csv"):
        assert (await running.get(f"/api/v1/runs/7/{file}")).status_code == 404
