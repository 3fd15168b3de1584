"""asyncua takes seconds to build the standard's nodes, so the servers of one test process load them from a file."""

import atexit
import shutil
from functools import cache
from pathlib import Path
from tempfile import mkdtemp


@cache
def _shelf():
    folder = mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, "nodes")


async def initialise(server):
    await server.init(_shelf())
    _shelf().touch()  # asyncua looks for this name, to which some kinds of dbm add a suffix
