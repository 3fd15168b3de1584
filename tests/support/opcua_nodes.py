"""Each asyncua server spends over a second on making the standard's nodes. In the tests they are made once."""

import pickle
import sys
from collections import UserDict
from functools import cache
from importlib.metadata import version
from pathlib import Path

from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.internal_server import InternalServer
from asyncua.server.standard_address_space.standard_address_space import fill_address_space
from filelock import FileLock


def share_standard_nodes():
    InternalServer.load_standard_address_space = _load


@cache
def pickled_standard_nodes():
    """The first process to need them leaves them for the others, beside the compiled tests."""
    path = Path(__file__).with_name("__pycache__") / f"asyncua-{version('asyncua')}.{sys.implementation.cache_tag}"
    path.parent.mkdir(exist_ok=True)
    with FileLock(f"{path}.lock"):
        if not path.exists():
            (draft := Path(f"{path}.new")).write_bytes(pickle.dumps(_made()))
            draft.replace(path)
    return pickle.loads(path.read_bytes())


def _made():
    space = AddressSpace()
    fill_address_space(NodeManagementService(space))
    return {name: pickle.dumps(space[name]) for name in space.keys()}  # noqa: SIM118  # it cannot be iterated


async def _load(server, _shelf_file=None):
    server.aspace._nodes = _Nodes(pickled_standard_nodes())


class _Nodes(UserDict):
    """One server's own copies, each made when it is first used."""

    def __getitem__(self, name):
        if isinstance(self.data[name], bytes):
            self.data[name] = pickle.loads(self.data[name])
        return self.data[name]
