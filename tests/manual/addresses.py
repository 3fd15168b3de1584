"""Keeps what a page does to this machine's loopback, on free ports, and within its own folder."""

import re

from tests.support.common import free_port

_PORT = re.compile(r"(?<=127\.0\.0\.1:)\d+|(?<=--port )\d+")
_HOST = re.compile(r"\w://(?:[^/@\s]*@)?([^/:?\s\"']+)")


class Addresses:
    def __init__(self, folder):
        self._folder, self._ports = folder, {}

    def localised(self, text):
        """Text that has been through this once comes out the same."""
        text = text.replace("--host 0.0.0.0", "--host 127.0.0.1")
        outside = set(_HOST.findall(text)) - {"127.0.0.1"}
        assert not outside, f"{min(outside)} is not 127.0.0.1; use the rig's address, or mark the block as not run"
        text = re.sub(r"/tmp/(\w+)(?![\w/-])", lambda found: str(self._folder / found[1]), text)
        return _PORT.sub(lambda found: self._port_for(found[0]), text)

    def as_written(self, output):
        written = {free: port for port, free in self._ports.items()}
        return _PORT.sub(lambda found: written.get(found[0], found[0]), output)

    def _port_for(self, port):
        return port if port in self._ports.values() else self._ports.setdefault(port, str(free_port()))
