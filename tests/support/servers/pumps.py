"""Two LabV pumps on Modbus TCP that share no code with the drivers, and a config that drives them."""

import socketserver
import struct
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress

from tests.support.common import ROOT

FEED, HARVEST = 1, 2  # device ids
_FLOW, _RUN = 1004, 1008  # registers
_BUSY = 6  # exception code
_EXAMPLE = ROOT / "config" / "yeast-2l-rig.toml"


class Pumps(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Link)
        self.port = self.server_address[1]
        self.registers = defaultdict(lambda: defaultdict(int))  # by device id
        self.started_at = []  # (device id, mL/min) of every start
        self.written = set()  # device ids
        self.busy_answers = 0
        self.awake_at = 0.0  # monotonic; nothing is answered before
        self.wakes_in = 0.0  # s from the next request

    def running(self):
        return {device for device, registers in list(self.registers.items()) if registers[_RUN]}

    def switch_on(self, *devices):
        for device in devices:
            self.registers[device][_RUN] = 1

    def config(self, *replacements, append=""):
        """Return yeast-2l-rig with these pumps, a simulated probe and quick cycles."""
        text = _EXAMPLE.read_text(encoding="utf-8")
        for old, new in (
            (":5020", f":{self.port}"),
            ('driver = "opcua"\nurl = "opc.tcp://127.0.0.1:4840"', 'driver = "simulator"'),
            ('"1 s"', '"0.1 s"'),
            ('"10 s"', '"0.2 s"'),
            *replacements,
        ):
            assert old in text, old
            text = text.replace(old, new)
        return text + append

    def answer(self, device, request):
        if self.wakes_in:
            self.awake_at, self.wakes_in = time.monotonic() + self.wakes_in, 0.0
        time.sleep(max(0.0, self.awake_at - time.monotonic()))
        function, first, count = struct.unpack(">BHH", request[:5])
        registers = self.registers[device]
        if self.busy_answers:
            self.busy_answers -= 1
            return bytes([function | 0x80, _BUSY])
        if function in (3, 4):
            return struct.pack(f">BB{count}H", function, 2 * count, *(registers[first + n] for n in range(count)))
        values = dict(enumerate([count] if function == 6 else struct.unpack(f">{count}H", request[6:]), first))
        self.written.add(device)
        if values.get(_RUN):
            [flow] = struct.unpack(">f", struct.pack(">HH", registers[_FLOW], registers[_FLOW + 1]))
            self.started_at.append((device, flow))
        registers.update(values)
        return request[:5]


class _Link(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(ConnectionError):
            while header := self.rfile.read(7):
                transaction, _, length, device = struct.unpack(">HHHB", header)
                reply = self.server.answer(device, self.rfile.read(length - 1))
                self.wfile.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, device) + reply)


@contextmanager
def serving_pumps():
    with Pumps() as pumps:
        threading.Thread(target=pumps.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield pumps
        finally:
            pumps.shutdown()
