"""mbpoll, which is built on libmodbus, reads from the rig what the service wrote."""

import os
import signal
import subprocess
from contextlib import suppress

import httpx
import pytest
from pytest import approx

from tests.end_to_end.bench import FEED, HARVEST, Bench
from tests.end_to_end.test_rig_and_service import REACTOR, steady_flow
from tests.support.common import outside_program
from tests.support.processes import PATIENCE, started, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and a pty")

FLOW, RUN = 1004, 1008  # LabV registers


def read_pumps(line):
    """Return the run register and the flow in mL/min of each pump."""

    def read(device_id, kind, register):
        options = f"-1 -0 -B -o 10 -a {device_id} -t {kind} -r {register}".split()
        command = [outside_program("mbpoll"), *options, *line]
        output = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True).stdout
        label, value = output.split()[-2:]
        assert label == f"[{register}]:"
        return float(value)

    return [(read(device_id, "4", RUN), read(device_id, "4:float", FLOW)) for device_id in (FEED, HARVEST)]


def read_after_kill(line, port):
    """The reply to the killed service's last request may be on the line, or still to come, and mbpoll would take it."""
    if port.exists():
        with os.fdopen(os.open(port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK), "rb", buffering=0) as pending:
            pending.read(4096)
    with suppress(subprocess.CalledProcessError):
        return read_pumps(line)


def run_until_steady_and_kill(bench, flow):
    """A serial port has room for one client. A killed service gives it up, and leaves the pumps as it set them."""
    with (
        started("run", bench.config, "--port", 0, "--start", cwd=bench.folder) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=PATIENCE) as api,
    ):

        def is_steady():
            signals = api.get(REACTOR).json()["signals"]
            values = [signals[name]["value"] for name in ("biomass", "feed_flow", "harvest_flow")]
            return values == [approx(1.61, abs=0.003), approx(flow, abs=0.2), approx(flow, abs=0.2)]

        wait_until(is_steady, lambda: service.stderr)
        service.stop(signal.SIGKILL)


@pytest.mark.parametrize("over", ["tcp", "pty"])
def test_mbpoll_reads_back_what_the_service_wrote(tmp_path, over):
    outside_program("mbpoll")
    bench, port, flow = Bench(tmp_path), tmp_path / "pumps", steady_flow(1.61)
    line = ["-p", str(bench.modbus_port), "127.0.0.1"]
    if over == "pty":
        line = ["-m", "rtu", "-b", "115200", "-P", "none", str(port)]
        text = bench.config.read_text(encoding="utf-8")
        text = text.replace(f"tcp://127.0.0.1:{bench.modbus_port}", f"rtu://{port}?baud=115200&format=8N1")
        bench.config.write_text(text, encoding="utf-8")
    with started("rig", bench.config, cwd=tmp_path):
        assert read_pumps(line) == [(0, 0)] * 2
        run_until_steady_and_kill(bench, flow)
        assert wait_until(lambda: read_after_kill(line, port)) == [(1, approx(flow, abs=1))] * 2
    assert not port.is_symlink()
