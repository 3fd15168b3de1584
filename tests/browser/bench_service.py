"""A bench reactor with no run, served from a thread so that a test can read its devices and break their links."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from controller_service.historian.database import open_database
from controller_service.web.app import create_app
from controller_service.web.server import address_of, listen, serving
from controller_service.web.service import Service
from tests.support.bench import bench
from tests.support.processes import PATIENCE

FAST = (('period = "1 s"', 'period = "100 ms"'), ('period = "10 s"', 'period = "100 ms"'))


@contextmanager
def served(config, tmp_path):
    ready = Future()

    async def serve():
        with open_database(str(tmp_path / "history.db")) as engine, listen("127.0.0.1", 0) as listener:
            async with (
                bench(config, start=False) as rig,
                serving(create_app(Service({"yeast-2l": rig.reactor}, engine)), listener),
            ):
                rig.url, rig.loop, rig.done = address_of(listener), asyncio.get_running_loop(), asyncio.Event()
                ready.set_result(rig)
                await rig.done.wait()

    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(asyncio.run, serve())
        rig = ready.result(PATIENCE)
        yield rig
        rig.loop.call_soon_threadsafe(rig.done.set)
        served.result()


def written(rig, output):
    """What the device was last given."""
    return [value for _, channel, value in rig.devices["bench"].writes if channel == output][-1]
