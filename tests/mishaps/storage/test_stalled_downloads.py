"""Clients that ask for a file and then stop reading."""

import asyncio
import csv
import io
import sqlite3
from contextlib import AsyncExitStack, closing

import pytest

from controller_service.historian.records import Event, RunStarted, Sample, Samples
from tests.mishaps.recording import add, record, served, start_run
from tests.support.processes import PATIENCE


@pytest.fixture
async def client(tmp_path):
    async with served(tmp_path / "fermentd.db", tmp_path) as client:
        yield client


def note(time_ms, text):
    return Event("tank", "old", time_ms, "note", "lab", text)


async def stall(client, path, stack):
    """Ask over a connection that takes one piece of the file, and then no more."""
    has_begun, requests = asyncio.Event(), asyncio.Queue()
    requests.put_nowait({"type": "http.request"})

    async def send(message):
        if message["type"] == "http.response.body":
            has_begun.set()
            await asyncio.Future()

    scope = {"type": "http", "method": "GET", "scheme": "http", "path": path, "query_string": b""}
    scope |= {"headers": [(b"host", b"127.0.0.1")], "client": ("127.0.0.1", 1), "server": ("127.0.0.1", 80)}
    download = asyncio.create_task(client.app(scope, requests.get, send))
    stack.push_async_callback(asyncio.wait, [download])
    stack.callback(requests.put_nowait, {"type": "http.disconnect"})
    await asyncio.wait_for(has_begun.wait(), PATIENCE)
    return download


@pytest.mark.parametrize("file", ["samples.csv", "events.csv"])
async def test_stalled_downloads_neither_stop_recording_nor_make_the_log_grow(client, tmp_path, file):
    samples = (Samples("old", time, {"flow": Sample(time / 7)}) for time in range(3000))
    notes = (note(time, "foam " * 40) for time in range(600))
    record(client.recorder, RunStarted("old", "tank", 0, "", {"flow": "mL/min"}, False), *samples, *notes)
    async with AsyncExitStack() as stack:
        for _ in range(15):
            await stall(client, f"/api/v1/runs/old/{file}", stack)
        await add(client, run := await start_run(client), "notes", {"text": "Foam"})
        assert (await client.get(f"/api/v1/runs/{run}/events?kind=note")).json()[0]["message"] == "Foam"
        with closing(sqlite3.connect(tmp_path / "fermentd.db")) as database:
            assert database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone() == (
                0,
                0,
                0,
            )  # no reader is in the way


async def test_a_stalled_download_is_broken_off(client, monkeypatch, caplog):
    monkeypatch.setattr("controller_service.web.api.downloads._STALL", 0.05)
    record(client.recorder, RunStarted("old", "tank", 0, "", {}, False))
    async with AsyncExitStack() as stack:
        await asyncio.wait_for(await stall(client, "/api/v1/runs/old/samples.csv", stack), PATIENCE)
    assert "the client has stopped reading" in caplog.text


async def test_a_download_of_many_pages_has_each_row_once(client):
    units = {"fast": "", "slow": ""}
    samples = [Samples("old", time, {"fast": Sample(time)}) for time in range(0, 4000, 2)]
    samples += [Samples("old", time, {"slow": Sample(time)}) for time in range(0, 4000, 5)]
    notes = (note(number // 300, str(number)) for number in range(1100))
    record(client.recorder, RunStarted("old", "tank", 0, "", units, False), *samples, *notes)
    rows, events = [
        list(csv.DictReader(io.StringIO((await client.get(f"/api/v1/runs/old/{file}")).text)))
        for file in ("samples.csv", "events.csv")
    ]
    for name, period in (("fast", 2), ("slow", 5)):
        assert [float(row[name]) for row in rows if row[name]] == list(range(0, 4000, period))
    assert len(rows) == 2000 + 800 - 400
    assert [int(row["message"]) for row in events] == list(range(1100))
