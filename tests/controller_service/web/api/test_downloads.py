import asyncio
import csv
import io
import tempfile

import pandas as pd
import pytest

from controller_service.studies.child_process import in_child_process
from tests.support.processes import PATIENCE
from tests.support.records.reports import Report

RUN = "/api/v1/runs/latest"
IN_CHILD = "controller_service.web.api.downloads.in_child_process"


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


async def until(condition, client):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.gather(client.get("/healthz"), asyncio.sleep(0.05))


async def test_files_are_made_in_child_processes_one_at_a_time(running, monkeypatch):
    steps = []

    async def watched(work):
        steps.append("begun")
        await in_child_process(work)
        steps.append("done")

    monkeypatch.setattr(IN_CHILD, watched)
    page, book = await asyncio.gather(running.get(f"{RUN}/report.html"), running.get(f"{RUN}/samples.xlsx"))
    assert steps == ["begun", "done"] * 2
    assert page.headers["content-disposition"] == f'attachment; filename="{running.run}.html"'
    assert "Still running" in Report(page.text).text["summary"]
    assert list(pd.read_excel(io.BytesIO(book.content), "Notes")["note"]) == ["=foam"]
    await until(lambda: not any(running.scratch.iterdir()), running)


async def test_a_download_that_is_given_up_ends_its_work_and_leaves_nothing(running, monkeypatch):
    monkeypatch.setattr(IN_CHILD, lambda _work: asyncio.Event().wait())
    download = asyncio.create_task(running.get(f"{RUN}/samples.xlsx"))
    await until(lambda: any(running.scratch.iterdir()), running)
    download.cancel()
    await until(lambda: not any(running.scratch.iterdir()), running)


async def test_a_file_that_cannot_be_made_is_refused_with_the_cause_and_leaves_nothing(running, monkeypatch):
    async def failing(_work):
        raise RuntimeError("No space left on device")

    monkeypatch.setattr(IN_CHILD, failing)
    reply = await running.get(f"{RUN}/samples.parquet")
    assert (reply.status_code, "No space left" in reply.json()["detail"]) == (503, True)
    assert list(running.scratch.iterdir()) == []


async def test_events_come_as_csv_and_an_unknown_run_has_no_files(running):
    rows = list(csv.DictReader(io.StringIO((await running.get(f"{RUN}/events.csv")).text)))
    assert [row["message"] for row in rows if row["kind"] == "note"] == ["'=foam"]
    for file in ("report.html", "samples.parquet", "samples.xlsx", "events.csv"):
        assert (await running.get(f"/api/v1/runs/7/{file}")).status_code == 404
