import asyncio
import threading

import pytest

from drivers.casy.sample import Export
from tests.drivers.casy.exports import TOTAL, export

COUNTS = "/api/v1/runs/latest/counts"
CONTENT = export().encode("utf-16")


@pytest.fixture
async def upload(client):
    started = (await client.post("/api/v1/reactors/yeast-2l/run")).json()["run"]["started"]
    client.recorder.flush()
    while (await client.get("/api/v1/reactors/yeast-2l")).json()["run"]["elapsed_h"] == 0:
        await asyncio.sleep(0.01)

    def post(content=CONTENT, **fields):
        return client.post(COUNTS, files={"files": ("Süd 1.raw", content)}, data={"sampled_at": started} | fields)

    return post


async def test_an_upload_is_stored_once_with_its_bytes_and_its_user(client, upload):
    first, second, other = await upload(extra_dilution=2), await upload(extra_dilution=2), await upload()
    assert [each.status_code for each in (first, second, other)] == [201, 200, 409]
    assert (await client.get(COUNTS)).json() == [first.json()]
    distribution = (await client.get(f"{COUNTS}/1/distribution")).json()
    assert sum(distribution["cells_per_ml_by_channel"]) == pytest.approx(2 * TOTAL)
    assert (await client.post(f"{COUNTS}/1/withdraw")).json()["withdrawn_by"] == "operator at 127.0.0.1"
    original = await client.get(f"{COUNTS}/1/files/1")
    assert original.content == CONTENT
    assert "S%C3%BCd%201.raw" in original.headers["content-disposition"]
    events = (await client.get("/api/v1/runs/latest/events")).json()
    assert [each["user"] for each in events if each["kind"] == "count"] == ["operator at 127.0.0.1"]
    assert "multipart/form-data" in (await client.get("/openapi.json")).text


async def test_a_bad_upload_is_refused_with_its_cause(client, upload):
    for options, cause in [
        ({"content": CONTENT[:9000]}, "Süd 1.raw, line"),
        ({"content": export().encode() * 21}, "limit of 20 measurements"),
        ({"sampled_at": "2025-07-23T14:00"}, "no UTC offset"),
        ({"sampled_at": "2025-07-23T14:00Z"}, "before the run"),
        ({"sampled_at": "2999-07-23T14:00Z"}, "future"),
        ({"extra_dilution": "nan"}, "extra_dilution"),
        ({"dilution": "2"}, "did you mean 'extra_dilution'"),
    ]:
        reply = await upload(**options)
        assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
    assert "files" in (await client.post(COUNTS, json={})).json()["detail"]
    assert (await client.get(COUNTS)).json() == []
    assert (await client.get(f"{COUNTS}/1/distribution")).status_code == 404


async def test_a_large_upload_is_refused_before_its_body_is_sent(client):
    reader, writer = await asyncio.open_connection("127.0.0.1", client.base_url.port)
    writer.write(f"POST {COUNTS} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 21000000\r\n\r\n".encode())
    reply = await asyncio.wait_for(reader.readuntil(b"}"), 60)
    writer.close()
    assert b" 413 " in reply and b"20 MB" in reply


async def test_a_large_upload_of_undeclared_length_is_refused(client):
    async def body():
        yield b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.raw"\r\n\r\n'
        for _ in range(21):
            yield bytes(1_000_000)

    reply = await client.post(COUNTS, content=body(), headers={"Content-Type": "multipart/form-data; boundary=b"})
    assert reply.status_code == 413


async def test_an_upload_is_parsed_off_the_event_loop(upload, monkeypatch):
    threads, parse = [], Export.parse
    monkeypatch.setattr(Export, "parse", lambda *file: threads.append(threading.current_thread()) or parse(*file))
    assert (await upload()).status_code == 201
    assert len(threads) == 1 and threads[0] is not threading.current_thread()
