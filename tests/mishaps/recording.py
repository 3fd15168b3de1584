"""A service with its recorder and API in this process, for mishaps that befall the database."""

from contextlib import asynccontextmanager

import httpx

from controller_service.historian.database import open_database
from controller_service.historian.records import RunEnded, RunStarted, Sample, Samples
from controller_service.historian.writing.recorder import Recorder
from controller_service.historian.writing.spool import open_spool
from controller_service.historian.writing.store import store
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.assembly import build_reactors
from controller_service.web.app import create_app
from controller_service.web.server import address_of, listen, serving
from controller_service.web.service import Service
from tests.support.processes import PATIENCE

REACTOR = "/api/v1/reactors/yeast-2l"
WEIGHT = {"name": "dry weight", "value": 1.58, "unit": "g/L"}


def start(run):
    return RunStarted(run, "tank", 0, "", {"flow": "mL/min"}, False)


def cycles(run, times):
    return [Samples(run, time, {"flow": Sample(time / 7)}) for time in times]


def record(recorder, *records):
    for each in records:
        recorder.put(each)
    recorder.flush()


def store_ended_run(location, run):
    with open_database(str(location)) as engine:
        store(engine, [start(run), *cycles(run, range(3)), RunEnded(run, 3)])


@asynccontextmanager
async def served(location, folder):
    """Yield a client. Records are stored when a route asks for that, or on `client.recorder.flush()`."""
    with (
        open_database(str(location), patient=True) as engine,
        open_spool(folder / "spool", 10**9) as spool,
        listen("127.0.0.1", 0) as listener,
    ):
        recorder = Recorder(engine, spool=spool)
        [reactor] = build_reactors([load_config("yeast-2l").plan()], Clock(), recorder)
        app = create_app(Service({"yeast-2l": reactor}, engine))
        async with (
            reactor.running(),
            serving(app, listener),
            httpx.AsyncClient(base_url=address_of(listener), trust_env=False, timeout=PATIENCE) as client,
        ):
            client.recorder, client.app = recorder, app
            yield client


async def start_run(client):
    return (await client.post(f"{REACTOR}/run")).json()["run"]["name"]


async def add(client, run, route, body):
    reply = await client.post(f"/api/v1/runs/{run}/{route}", json=body)
    assert reply.status_code == 201, reply.text
