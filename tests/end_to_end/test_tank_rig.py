"""tank-oxygen-rig as two processes, watched by clients that share no code with the drivers."""

import asyncio
import os
import signal
import socket
import struct

import httpx
import pytest
from asyncua import Client
from pytest import approx

from tests.support.bench import edited
from tests.support.common import free_port
from tests.support.processes import started, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="stops its processes with POSIX signals")

REACTOR = "/api/v1/reactors/tank-oxygen-rig"
AIR_ONLY = (2.0, 0.0)  # L/min of air and of oxygen
UPTAKE = 360  # mmol/L/h in the plant; the model starts from 300


class Tank:
    """The example, made about ten times quicker."""

    def __init__(self, folder):
        self.modbus_port, self.opcua_port = free_port(), free_port()
        while self.opcua_port == self.modbus_port:
            self.opcua_port = free_port()
        quick = {
            ":5021": f":{self.modbus_port}",
            ":4841": f":{self.opcua_port}",
            '"180 1/h"': '"1800 1/h"',
            '"8 s"': '"2 s"',
            '"20 s"': '"2 s"',
            '"35 mmol/L/h"': '"300 mmol/L/h"',
            '"48 mmol/L/h"': f'"{UPTAKE} mmol/L/h"',
            '"0.25 mmol/L/h"': '"2.5 mmol/L/h"',
            '"10 mmol/L/h"': '"100 mmol/L/h"',
            '"5 min"': '"1 s"',
            '"1 s"  #': '"0.1 s"  #',
            '"5 s"': '"0.5 s"',
            '"30 s"': '"1 s"',
            'deadline = "2 s"': 'deadline = "0.5 s"',
            'noise = { dissolved_oxygen = "0.67 %" }': "",
        }
        self.config = folder / "quick.toml"
        self.config.write_text(edited("tank-oxygen-rig", *quick.items()).text, encoding="utf-8")

    def flows(self):
        return self._set_point(1), self._set_point(2)

    def dissolved_oxygen(self):
        return asyncio.run(self._read_probe())

    def _set_point(self, device_id):
        with socket.create_connection(("127.0.0.1", self.modbus_port), 30) as link, link.makefile("rb") as replies:
            link.sendall(struct.pack(">HHHBBHH", 1, 0, 6, device_id, 3, 1009, 2))
            assert replies.read(9)[-2:] == bytes([3, 4])
            return struct.unpack(">f", replies.read(4))[0]

    async def _read_probe(self):
        async with Client(f"opc.tcp://127.0.0.1:{self.opcua_port}", timeout=30) as client:
            namespace = await client.get_namespace_index("urn:fermentd:rig")
            return await client.get_node(f"ns={namespace};s=DissolvedOxygen").read_value()


def steady_flows():
    """From kLa × (inlet − 40 %) = uptake, with 21 % oxygen in air."""
    oxygen_fraction = 0.21 * (0.4 + UPTAKE / (1800 * 0.21))
    oxygen = 2 * (oxygen_fraction - 0.21) / 0.79
    return 2 - oxygen, oxygen


def test_the_blend_holds_the_set_point_and_air_flows_before_a_run_after_a_stop_and_after_sigterm(tmp_path):
    tank = Tank(tmp_path)
    with (
        started("rig", tank.config, cwd=tmp_path),
        started("run", tank.config, "--port", 0, cwd=tmp_path) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=30) as api,
    ):
        wait_until(lambda: tank.flows() == AIR_ONLY)
        assert api.post(f"{REACTOR}/run").status_code == 200

        def signal_value(name):
            return api.get(REACTOR).json()["signals"][name]["value"]

        def state():
            return tank.flows(), tank.dissolved_oxygen(), signal_value("estimate.oxygen_uptake_rate")

        # All three at once: flows and probe can pass through their steady values while the estimate still settles.
        steady = (approx(steady_flows(), abs=0.005), approx(40, abs=0.5), approx(UPTAKE, rel=0.03))
        wait_until(lambda: state() == steady, lambda: f"flows, probe and estimated uptake are {state()}")
        assert signal_value("fallback.inlet_oxygen") < 2  # the NMPC did this, and not its PID

        assert api.post(f"{REACTOR}/stop").json()["unconfirmed"] == {}
        assert tank.flows() == AIR_ONLY

        assert api.put(f"{REACTOR}/mode", json={"mode": "automatic"}).status_code == 200
        wait_until(lambda: tank.flows()[1] > 0.05)
        assert service.stop(signal.SIGTERM) == 0, service.stderr
        assert tank.flows() == AIR_ONLY
