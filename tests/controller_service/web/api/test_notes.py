import json
from datetime import datetime, timedelta

import pytest
from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from controller_service.historian.writing.spool import open_spool

REACTOR = "/api/v1/reactors/yeast-2l"
TEXT = "  Foam at the <b>lid</b>;\r\n=1+1\n\tSüd 🧫 "
WEIGHT = {"name": "Dry weight", "value": 1580, "unit": "mg/L"}


@pytest.fixture
def spool(tmp_path):
    with open_spool(tmp_path / "spool", 10**9) as spool:
        yield spool


async def start(client):
    run = (await client.post(f"{REACTOR}/run")).json()["run"]
    return f"/api/v1/runs/{run['name']}", datetime.fromisoformat(run["started"])


async def notes(client, run):
    return [each for each in (await client.get(f"{run}/events")).json() if each["kind"] == "note"]


async def test_notes_and_measurements_can_be_read_at_once_during_a_run_and_after_it(client):
    run, started = await start(client)
    live = await client.post(f"{run}/notes", json={"text": TEXT})
    assert (live.status_code, live.json()["message"], live.json()["user"]) == (201, TEXT, "operator at 127.0.0.1")
    assert await notes(client, run) == [live.json()]
    weight = (await client.post(f"{run}/measurements", json=WEIGHT)).json()
    assert (weight["number"], weight["signal"], weight["signal_value"]) == (1, "biomass", pytest.approx(1.58))
    await client.delete(f"{REACTOR}/run")
    late = (await client.post("/api/v1/runs/1/notes", json={"text": "Cleaned"})).json()
    assert late["time"] == (await client.get("/api/v1/runs")).json()[0]["ended"]
    assert late in await notes(client, run)
    assert "say when the sample was drawn" in (await client.post(f"{run}/measurements", json=WEIGHT)).text
    glucose = {"name": "glucose", "value": 0.4, "unit": "g/L", "sampled_at": started.isoformat(), "note": TEXT}
    entry = (await client.post(f"{run}/measurements", json=glucose)).json()
    assert (entry["time_h"], entry["signal"], entry["note"]) == (0, "estimate.substrate", TEXT)
    assert (await client.post(f"{run}/measurements/1/withdraw")).json() == weight | {"withdrawn": True}
    listed = (await client.get(f"{run}/measurements")).json()
    assert {each["number"]: each["withdrawn"] for each in listed} == {1: True, 2: False}
    assert (await client.post(f"{run}/measurements/3/withdraw")).status_code == 404
    assert (await client.post("/api/v1/runs/other/notes", json={"text": "a"})).status_code == 404


async def test_a_note_waits_for_a_database_that_is_away(client, spool):
    def away(*_):
        raise OperationalError("", None, OSError("the server is away"))

    event.listen(client.recorder.engine, "engine_connect", away)
    run, _ = await start(client)
    client.recorder.spool = spool
    assert (await client.post(f"{run}/notes", json={"text": TEXT})).status_code == 201
    assert (await client.post(f"{run}/measurements", json=WEIGHT)).status_code == 503
    event.remove(client.recorder.engine, "engine_connect", away)
    client.recorder.flush()
    assert [each["message"] for each in await notes(client, run)] == [TEXT]


async def test_what_cannot_be_kept_is_refused_with_its_cause(client):
    run, started = await start(client)
    for route, body, cause in [
        ("notes", {"text": " \n"}, "empty"),
        ("notes", {"text": "ab\0"}, "character 3 of the note is a NUL"),
        ("notes", {"text": "a\ud83d"}, "surrogate"),
        ("notes", {"text": "a" * 10_001}, "may have 10000"),
        ("notes", {"text": "a", "time": "2025-07-23T14:00"}, "UTC offset"),
        ("notes", {"text": "a", "time": "\ud83d"}, "UTC offset"),
        ("notes", {"text": "a", "time": "0001-01-01T00:00+14:00"}, "before the run"),
        ("notes", {"text": "a", "time": (started + timedelta(hours=1)).isoformat()}, "future"),
        ("measurements", WEIGHT | {"unit": "gramms"}, "not a known unit"),
        ("measurements", WEIGHT | {"unit": "\ud83d"}, "surrogate"),
        ("measurements", WEIGHT | {"name": "a\nb"}, "one line"),
        ("measurements", WEIGHT | {"note": "\0"}, "NUL"),
        ("measurements", WEIGHT | {"value": float("nan")}, "finite"),
        ("measurements", WEIGHT | {"sampled_at": "9999-12-31T23:59-12:00"}, "future"),
    ]:
        headers = {"Content-Type": "application/json"}
        reply = await client.post(f"{run}/{route}", content=json.dumps(body), headers=headers)
        assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
    assert await notes(client, run) == (await client.get(f"{run}/measurements")).json() == []
