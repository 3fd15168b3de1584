"""A lab with one reactor for each situation that a run can be cut off in, on Modbus devices that tests can inspect.

`pin` has the release run it, and kills that. `resumed` starts a service on a copy of what was left.
"""

import hashlib
import json
import re
import shutil
import struct
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path

from tests.support.lab import client
from tests.support.processes import started, wait_until
from tests.support.servers.pumps import serving_pumps

DATA = Path(__file__).parent / "data"
GAP = 600  # s from the last checkpoint to the restart
USER, PASSWORD = "operator", "pumps-and-tubing"
OPTIONS = ("--port", 0, "--database", "history.sqlite", "--state", "state", "--users", "accounts.json")
SITUATIONS = (
    "mid-schedule",
    "next-step",
    "mid-transition",
    "after-transition",
    "manual",
    "loop-off",
    "loop-left-off",
    "mid-ramp",
    "retuned",
    "swapped",
    "tripped",
    "empty-bottle",
    "stopped",
    "two-loops",
    "one-of-two-off",
    "calibrated",
)
DEVICES = ("feed", "harvest", "acid", "probe")
READINGS = {"biomass": 1.6, "level": 70.0, "ph": 5.0}  # in the order of the probe's registers


class Reactor:
    """The routes of one reactor, and the registers of its devices."""

    def __init__(self, name, api, bench):
        self.name, self.path, self._api, self._bench = name, f"/api/v1/reactors/{name}", api, bench

    def status(self):
        return self.ask("GET", "")

    def ask(self, method, route, **body):
        reply = self._api.request(method, self.path + route, json=body or None)
        assert reply.is_success, f"{method} {self.path}{route}: {reply.text}"
        return reply.json() if reply.content else None

    def refusal(self, method, route, **body):
        return self._api.request(method, self.path + route, json=body or None).status_code

    def flow(self, pump="feed"):
        """In mL/min, from the registers of a Shenchen LabV."""
        registers = self._bench.registers[device_id(self.name, pump)]
        return struct.unpack(">f", struct.pack(">HH", registers[1004], registers[1005]))[0] if registers[1008] else 0.0

    def flows_so_far(self, pump="feed"):
        return [flow for device, flow in self._bench.started_at if device == device_id(self.name, pump)]

    def show(self, **readings):
        show(self._bench, self.name, **readings)


def device_id(reactor, device):
    return len(DEVICES) * SITUATIONS.index(reactor) + DEVICES.index(device) + 1


def show(bench, reactor, **readings):
    for name, value in readings.items():
        bench.registers[device_id(reactor, "probe")][list(READINGS).index(name)] = round(100 * value)


@contextmanager
def serving_bench():
    with serving_pumps() as bench:
        for name in SITUATIONS:
            show(bench, name, **READINGS)
        yield bench


class Lab:
    def __init__(self, folder, bench, process, api, began):
        self.folder, self.process, self.api, self.began = folder, process, api, began
        self.reactors = {name: Reactor(name, api, bench) for name in SITUATIONS}


@contextmanager
def running(folder, bench, *options, program=None):
    configs, began = [f"{name}.toml" for name in SITUATIONS], time.monotonic()
    with (
        started("run", *configs, *OPTIONS, *options, cwd=folder, program=program) as process,
        client(process.url) as api,
    ):
        api.headers["Authorization"] = f"Bearer {(folder / 'token.txt').read_text().strip()}"
        yield Lab(folder, bench, process, api, began)


def backdate(checkpoint, **of_run):
    """Make it `GAP` old."""
    saved = json.loads(checkpoint.read_text(encoding="utf-8"))
    saved["run"] |= of_run
    checkpoint.write_text(json.dumps(saved | {"saved": time.time() - GAP}), encoding="utf-8")


@contextmanager
def resumed(folder, source=DATA / "lab", program=None):
    """Yield the lab once every reactor has read its probe. Only the devices' port and the checkpoints' age differ."""
    shutil.copytree(source, folder)
    with serving_bench() as bench:
        show(bench, "tripped", level=95)
        for name in SITUATIONS:
            config, checkpoint = folder / f"{name}.toml", folder / "state" / f"{name}.json"
            assert json.loads(checkpoint.read_bytes())["run"]["config"] == _fingerprint(config)
            config.write_text(re.sub(r"(127\.0\.0\.1):\d+", rf"\1:{bench.port}", config.read_text()))
            backdate(checkpoint, config=_fingerprint(config))
        with running(folder, bench, "--start", program=program) as lab:
            for reactor in lab.reactors.values():
                wait_until(lambda reactor=reactor: reactor.status()["signals"]["biomass"]["quality"] == "good")
            yield lab


def _fingerprint(config):
    """As the release works it out."""
    return hashlib.sha256(json.dumps(tomllib.loads(config.read_text()), sort_keys=True).encode()).hexdigest()


def live_replies(lab):
    """The GET routes that tell of the present, for reactors that between them fill every field."""
    wait_until(lambda: all(lab.reactors[name].status()["alarms"] for name in ("tripped", "empty-bottle", "loop-off")))
    paths = ["/healthz", "/api/v1/session", "/api/v1/reactors", "/api/v1/overview", "/api/v1/runs"]
    paths += [f"/api/v1/reactors/{name}" for name in ("mid-transition", "loop-off", "mid-ramp", "empty-bottle")]
    for name, routes in {
        "tripped": ["alarms"],
        "loop-off": ["recipe", "recipes"],
        "two-loops": ["loops", "curves", "inputs/dilution_rate/preview?value=0.2"],
        "calibrated": ["calibrations"],
    }.items():
        paths += [f"/api/v1/reactors/{name}/{route}" for route in routes]
    return {path: lab.api.get(path).raise_for_status().json() for path in paths}


def stored_replies(lab):
    """All that the service tells of the first run, which had ended."""
    routes = ("", "/events", "/measurements", "/counts", "/counts/1/distribution", "/trend?signal=biomass&points=4")
    replies = {route: lab.api.get(f"/api/v1/runs/1{route}").raise_for_status().json() for route in routes}
    for route in ("/samples.csv", "/events.csv"):
        replies[route] = lab.api.get(f"/api/v1/runs/1{route}").raise_for_status().text.splitlines()
    original = lab.api.get("/api/v1/runs/1/counts/1/files/1").raise_for_status().content
    return replies | {"/counts/1/files/1": hashlib.sha256(original).hexdigest()}


def reply_fields(replies):
    """Flatten the replies to the types found at each place. `a.[]` stands for all items of a list."""
    found = {}

    def visit(value, path):
        kind = "null" if value is None else "number" if type(value) in (int, float) else type(value).__name__
        found.setdefault(path, set()).add(kind)
        for key, inner in value.items() if isinstance(value, dict) else ():
            visit(inner, f"{path}.{key}")
        for inner in value if isinstance(value, list) else ():
            visit(inner, f"{path}.[]")

    for path, reply in replies.items():
        visit(reply, path)
    # Whether a value is there yet depends on the moment.
    return {path: {"types": sorted(kinds - {"null"})} for path, kinds in found.items()}


def metrics(lab):
    """The type of each of fermentd's own metrics, and the labels of its samples."""
    text = lab.api.get("/metrics").raise_for_status().text
    found = {f"{name} type": {"value": kind} for name, kind in re.findall(r"^# TYPE (fermentd_\w+) (\w+)", text, re.M)}
    for name, labels in re.findall(r"^(fermentd_\w+)(\{.*\})? ", text, re.M):
        found[f"{name} labels"] = {"value": sorted(re.findall(r'(\w+)="', labels))}
    return found
