"""Runs the node-opcua server as a process of its own."""

import os
import subprocess
from pathlib import Path

from tests.support.common import free_port, missing, outside_program
from tests.support.processes import wait_until

PASSWORD = "peer password"
_FOLDER = Path(__file__).parent / "node-opcua"


class NodeOpcUa:
    def __init__(self, folder):
        self._node = outside_program("node", "nodejs")
        if not (_FOLDER / "node_modules" / "node-opcua").is_dir():
            missing("needs the node-opcua server; install it with: make peers")
        self._folder = folder
        self._port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self._port}"
        self.certificate = folder / "pki" / "own" / "certs" / "certificate.pem"
        self.trusted = folder / "pki" / "trusted" / "certs"
        self.rejected = folder / "pki" / "rejected"

    def start(self, *namespaces):
        log = self._folder / "log"
        command = [self._node, _FOLDER / "server.js", str(self._port), self._folder, *namespaces]
        environment = os.environ | {"PEER_PASSWORD": PASSWORD, "XDG_CONFIG_HOME": str(self._folder)}
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                command, env=environment, stdin=subprocess.PIPE, stdout=output, stderr=output
            )
        wait_until(lambda: self._process.poll() is not None or b"is listening" in log.read_bytes(), log.read_text)
        assert self._process.poll() is None, log.read_text()

    def kill(self):
        self._process.kill()
        self._process.communicate()
