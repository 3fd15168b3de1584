"""The client, against a real service on a real socket."""

import asyncio
import socket
import subprocess
import sys
from asyncio import to_thread as call
from contextlib import asynccontextmanager
from datetime import timedelta

import numpy as np
import pytest

from controller_service.historian.database import open_database
from controller_service.historian.writing.recorder import Recorder
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.assembly import build_reactors
from controller_service.web.access.policy import NO_LOGIN, Access
from controller_service.web.app import create_app
from controller_service.web.server import address_of, listen, serving
from controller_service.web.service import Service
from fermentd import Client, ServiceError, Unreachable
from tests.support.accounts import TOKENS, write_users
from tests.support.common import outside_program
from tests.support.records.reports import cycle, event, record

NAME = "yeast-2l"


@asynccontextmanager
async def served(folder, access=NO_LOGIN):
    """Yield the address and the reactor. Run 1 is an old one, and run 2 is under way."""
    with open_database(str(folder / "history.db")) as engine, listen("127.0.0.1", 0) as listener:
        old = [cycle(0, {"redox": -1.5}), cycle(1800, {"redox": 2.5}), event(900.5, "input", "Set it", new=3)]
        record(engine, {"redox": "mV"}, old, end=3600)
        recorder = Recorder(engine)
        [reactor] = build_reactors([load_config(NAME).plan()], Clock(), recorder)
        async with reactor.running(), serving(create_app(Service({NAME: reactor}, engine), access), listener, access):
            reactor.start_run("olga")
            recorder.flush()
            yield address_of(listener, access), reactor


async def test_a_run_is_read_into_pandas_with_its_units_and_takes_a_note(tmp_path):
    async with served(tmp_path) as (url, _):
        lab = Client(f"{url}/#/runs")
        old, current = await call(lab.runs)
        assert (old.name, old.ended - old.started, current.ended) == ("run-1", timedelta(hours=1), None)
        samples = await call(lab.samples, old)
        await call(lab.add_note, 1, "=foam", old.started + timedelta(minutes=30))
        events = await call(lab.events, "run-1")
    assert samples[["time_h", "redox"]].to_numpy().tolist() == [[0, -1.5], [0.5, 2.5]]
    assert samples.attrs["units"] == {"time_h": "h", "redox": "mV"}
    assert list(events["message"]) == ["Set it", "=foam"]
    assert (events["details"][0], events["time_utc"][1]) == ({"new": 3}, samples["time_utc"][1])


async def test_a_refused_transition_offers_one_that_starts_and_stop_makes_it_safe(tmp_path):
    async with served(tmp_path) as (url, _):
        lab = Client(url)
        assert await call(lab.reactors) == [NAME]
        preview = await call(lab.preview_transition, NAME, "biomass", np.float32(1.62), np.int64(1))
        assert preview.feasible and preview.predicted["setpoint.biomass"][-1] == pytest.approx(1.62)
        with pytest.raises(ServiceError, match="outside its limits") as refused:
            await call(lab.start_transition, NAME, "biomass", 1.69, 0.5)
        assert (refused.value.status, refused.value.detail) == (422, str(refused.value))
        await call(lab.start_transition, NAME, "biomass", *refused.value.nearest)
        status = await call(lab.status, NAME)
        assert (status.mode, status.transitions[0].target, status.signals["biomass"].unit) == ("automatic", 1.69, "g/L")
        await call(lab.stop, NAME)
        assert (await call(lab.status, NAME)).mode == "safe"
        with pytest.raises(ServiceError, match="yeast-2l"):
            await call(lab.status, "yeast 2l?")


async def test_a_stop_that_a_device_does_not_confirm_is_an_error(tmp_path, monkeypatch):
    async def silent():
        return {"feed_flow": "no answer"}

    async with served(tmp_path) as (url, reactor):
        monkeypatch.setattr(reactor.devices, "unconfirmed", silent)
        with pytest.raises(ServiceError, match="may still be running: feed_flow: no answer"):
            await call(Client(url).stop, NAME)


async def test_a_protected_service_needs_its_certificate_and_a_token(tmp_path):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench -keyout key -out pem"
    command = [outside_program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    pem = tmp_path / "pem"
    async with served(tmp_path, Access(write_users(tmp_path / "users.json"), pem, tmp_path / "key")) as (url, _):
        with pytest.raises(Unreachable, match="give ca="):
            await call(Client(url, token=TOKENS["olga"]).reactors)
        with pytest.raises(ServiceError, match="valid token="):
            await call(Client(url, ca=pem).reactors)
        with pytest.raises(ServiceError, match="vic is a viewer"):
            await call(Client(url, token=TOKENS["vic"], ca=pem).stop, NAME)
        lab = Client(url, token=TOKENS["olga"] + "\n", ca=pem)
        await call(lab.add_note, "latest", "Foam")
        assert list((await call(lab.events)).query("kind == 'note'")["user"]) == ["olga"]
        assert TOKENS["olga"] not in repr(lab)


def test_a_service_that_is_away_or_silent_is_named_and_a_command_is_left_in_doubt():
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{own.getsockname()[1]}"
        with pytest.raises(Unreachable, match=f"cannot be reached at {url}.*check that it is running"):
            Client(url).reactors()
        own.listen()
        with pytest.raises(Unreachable, match=r"timed out.*may have been carried out"):
            Client(url, timeout=0.2).stop(NAME)


@pytest.mark.parametrize(("status", "complaint"), [("200 OK", "not one of this version"), ("502 Bad", "answered 502")])
async def test_another_programs_answer_is_a_clear_error(status, complaint):
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(f"HTTP/1.1 {status}\r\nContent-Length: 3\r\n\r\n<p>".encode())
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        with pytest.raises(ServiceError, match=complaint):
            await call(Client(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}").runs)


def test_what_cannot_work_is_refused_before_any_request(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "create_connection", lambda *_, **__: pytest.fail("it went on to connect"))
    for mistake, complaint in (
        (lambda: Client("localhost:8000"), "write one such as http://"),
        (lambda: Client("http://olga:secret@127.0.0.1"), "give token="),
        (lambda: Client(ca=tmp_path / "absent.pem"), "cannot be used as a CA"),
        (lambda: Client(token="two words"), "letters and digits"),
        (lambda: Client().status(""), "not the name"),
    ):
        with pytest.raises(ValueError, match=complaint):
            mistake()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        Client().samples()
