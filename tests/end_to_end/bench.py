"""The example yeast-2l-rig made quick, and clients for its devices that share no code with the drivers."""

import asyncio
import re
import socket
import struct

from asyncua import Client

from tests.support.common import ROOT, free_port

FASTER = 1000
FEED, HARVEST = 1, 2  # device ids
_FLOW, _RUN = 1004, 1008  # LabV registers


class Bench:
    """Rates are `faster` times higher and the volume that much smaller, so flows and steady states are unchanged."""

    def __init__(self, folder, faster=FASTER):
        self.folder, self.faster = folder, faster
        self.config = folder / "quick.toml"
        self.modbus_port, self.opcua_port = free_port(), free_port()
        while self.opcua_port == self.modbus_port:
            self.opcua_port = free_port()
        text = (ROOT / "config" / "yeast-2l-rig.toml").read_text(encoding="utf-8")
        text = re.sub(r'"([\d.]+) 1/h"', lambda rate: f'"{faster * float(rate[1]):g} 1/h"', text)
        for old, new in {
            ":5020": f":{self.modbus_port}",
            ":4840": f":{self.opcua_port}",
            '"2 L"': f'"{2000 / faster:g} mL"',
            '"1 s"': '"0.1 s"',
            '"10 s"': '"0.2 s"',
            'noise = { biomass = "0.01 g/L" }': "",
        }.items():
            assert old in text
            text = text.replace(old, new)
        self.config.write_text(text, encoding="utf-8")

    def pump(self, device_id):
        """Return whether it runs, and its flow register in mL/min."""
        [running] = struct.unpack(">H", self._ask(device_id, struct.pack(">BHH", 3, _RUN, 1))[2:])
        [flow] = struct.unpack(">f", self._ask(device_id, struct.pack(">BHH", 3, _FLOW, 2))[2:])
        return bool(running), flow

    def pumps(self):
        return [self.pump(FEED), self.pump(HARVEST)]

    def set_pump(self, device_id, running, flow):
        self._ask(device_id, struct.pack(">BHHBf", 16, _FLOW, 2, 4, flow))
        self._ask(device_id, struct.pack(">BHH", 6, _RUN, running))

    def optical_density(self):
        return asyncio.run(self._read_probe())

    async def _read_probe(self):
        async with Client(f"opc.tcp://127.0.0.1:{self.opcua_port}", timeout=30) as client:
            namespace = await client.get_namespace_index("urn:fermentd:rig")
            return await client.get_node(f"ns={namespace};s=OpticalDensity").read_value()

    def _ask(self, device_id, pdu):
        with socket.create_connection(("127.0.0.1", self.modbus_port), 30) as link, link.makefile("rb") as replies:
            link.sendall(struct.pack(">HHHB", 1, 0, len(pdu) + 1, device_id) + pdu)
            _, _, length, _ = struct.unpack(">HHHB", replies.read(7))
            reply = replies.read(length - 1)
        assert reply[0] == pdu[0], f"Modbus exception {reply[1]}"
        return reply
