import httpx
import pytest

from controller_service.historian.database import open_database
from controller_service.historian.writing.recorder import Recorder
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.assembly import build_reactors
from controller_service.web.app import create_app
from controller_service.web.server import address_of, listen, serving
from controller_service.web.service import Service
from tests.support.processes import PATIENCE


@pytest.fixture
async def client(tmp_path):
    """A client of `yeast-2l` in real time, with no run. `client.recorder` can be flushed."""
    with open_database(str(tmp_path / "history.db")) as engine, listen("127.0.0.1", 0) as listener:
        recorder = Recorder(engine)
        [reactor] = build_reactors([load_config("yeast-2l").plan()], Clock(), recorder)
        async with (
            reactor.running(),
            serving(create_app(Service({"yeast-2l": reactor}, engine)), listener),
            httpx.AsyncClient(base_url=address_of(listener), trust_env=False, timeout=PATIENCE) as client,
        ):
            client.recorder = recorder
            yield client
