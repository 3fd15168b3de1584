"""Makes `data/` from the release itself, in a clone with its history: `python -m tests.release.pin`.

Run it only to pin more of the release. A test that fails shows a break, which no new data can mend.
"""

import argparse
import json
import shutil
import signal
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.checkouts import RELEASE, checked_out
from tests.drivers.casy.exports import export
from tests.release import lab as labs
from tests.release import surface
from tests.release.lab import DATA, SITUATIONS, device_id
from tests.support.processes import FERMENTD, started, wait_until

DESCRIPTIONS = ("commands", "config_keys", "recipe_keys", "entry_points", "examples", "python_names", "client")
_RUNS_FOR = 20  # s before the kill

_PROBE = """\
title = "Probe"
word_order = "high-first"
points.biomass = { address = 0, unit = "g/L", scale = 0.01 }
points.level = { address = 1, unit = "%", scale = 0.01 }
points.ph = { address = 2, unit = "pH", scale = 0.01 }
points.turbidity = { address = 0, unit = "AU", scale = 0.01 }
"""
# The dilution rate is 0.2 1/h less the set point's lead over the probe's 1.6 g/L, so the feed shows the set point.
_CONFIG = """\
name = "{name}"
volume = "2 L"
model.type = "yeast-chemostat"
devices.feed = {{ {line}, device_id = {feed}, profile = "shenchen-labv" }}
devices.harvest = {{ {line}, device_id = {harvest}, profile = "shenchen-labv" }}
devices.probe = {{ {line}, device_id = {probe}, profile = "probe.toml" }}
measurements.biomass = {{ device = "probe", address = "biomass" }}
inputs.dilution_rate = {{ min = "0 1/h", max = "0.5 1/h", initial = "0.15 1/h" }}
delivery = [{{ type = "feed-and-harvest", feed = "feed_flow", harvest = "harvest_flow" }}]
outputs.feed_flow = {{ device = "feed", address = "flow", safe = "0 mL/min" }}
outputs.harvest_flow = {{ device = "harvest", address = "flow", safe = "0 mL/min" }}
setpoints.biomass = "1.61 g/L"
{more}
[loops.biomass]
period = "1 s"
handover = "1 s"
controller.type = "proportional"
controller.form = "error"
controller.measurement = "biomass"
controller.input = "dilution_rate"
controller.gain = "-1 L/g/h"
controller.bias = "0.2 1/h"
"""
_PH_LOOP = """\
devices.acid = {{ {line}, device_id = {acid}, profile = "shenchen-labv" }}
measurements.ph = {{ device = "probe", address = "ph", unit = "pH" }}
inputs.acid_flow = {{ min = "0 mL/min", max = "10 mL/min" }}
outputs.acid_flow = {{ device = "acid", address = "flow", unit = "mL/min", safe = "0 mL/min" }}
setpoints.ph = "5 pH"
loops.ph.period = "1 s"
loops.ph.controller.type = "pid"
loops.ph.controller.measurement = "ph"
loops.ph.controller.input = "acid_flow"
loops.ph.controller.gain = "-1 mL/min/pH"
loops.ph.controller.integral_time = "2 s"
"""
_LEVEL_SWITCH = """\
measurements.level = { device = "probe", address = "level", unit = "%" }
interlocks = [{ measurement = "level", above = "90 %", stops = ["feed_flow"], resume_after = "1 s" }]
"""
_BOTTLE = 'bottles.medium = { type = "medium", capacity = "20 L", outputs = ["feed_flow"] }\n'
_CALIBRATED = (
    (
        'address = "biomass"',
        'address = "turbidity", unit = "AU", calibration.raw = "turbidity", calibration.file = "probe.json"',
    ),
    ('"feed", address = "flow"', '"feed", address = "flow", unit = "mL/min", calibration.file = "feed.json"'),
)
_FIXED = '{ type = "inputs", values.dilution_rate = "0.09 1/h" }'


def _hold(duration):
    return f'{{ type = "hold", duration = "{duration}" }}'


def _move(target, duration, signal="biomass"):
    return f'{{ type = "transition", signal = "{signal}", target = "{target}", duration = "{duration}" }}'


def _listed(key, *tables):
    return f"{key} = [\n" + "".join(f"  {each},\n" for each in tables) + "]\n"


def _config(name, port):
    places = {each: device_id(name, each) for each in labs.DEVICES}
    places["line"] = f'driver = "modbus", url = "tcp://127.0.0.1:{port}"'
    ph_loop = _PH_LOOP.format(**places)
    more = {
        "mid-schedule": _listed("schedule", _hold("2 s"), _move("1.69 g/L", "10 min"), _hold("5 h")),
        "next-step": _listed("schedule", _move("1.65 g/L", "6 s"), _move("1.63 g/L", "1 s"), _hold("5 h")),
        "after-transition": _listed("schedule", _hold("10 s"), _move("1.69 g/L", "10 min")),
        "two-loops": ph_loop + _listed("schedule", _hold("10 s"), _move("6 pH", "1 min", "ph")),
        "one-of-two-off": ph_loop,
        "retuned": 'loops.growth = { period = "1 s", estimator = { type = "growth-rate", measurement = "biomass" } }\n',
        "tripped": _LEVEL_SWITCH,
        "empty-bottle": _BOTTLE,
    }
    text = _CONFIG.format(name=name, more=more.get(name, ""), **places)
    for old, new in _CALIBRATED if name == "calibrated" else ():
        text = text.replace(old, new)
    return text


def _start_recipe(reactor, *phases):
    reactor.ask("POST", "/recipe", text=f'name = "{reactor.name}"\n' + _listed("phases", *phases))


def _calibrate(folder, bench, program):
    """Have the release fit and store both calibrations: the probe reads 1.6 AU at 1.56 g/L, the pump gives 80 %."""
    config = folder / "calibrated.toml"
    text = config.read_text()
    plain = text.replace('calibration.file = "probe.json"', 'calibration.slope = "1 g/L/AU"')
    config.write_text(plain.replace('calibration.file = "feed.json"', "calibration.slope = 1"))
    with labs.running(folder, bench, program=program) as lab:
        for name, file, points in (
            ("biomass", "probe.json", [(0.04, 0), (1.04, 1), (2.04, 2)]),
            ("feed_flow", "feed.json", [(5, 4), (10, 8), (20, 16)]),
        ):
            points = [{"raw": raw, "value": value} for raw, value in points]
            lab.reactors["calibrated"].ask("PUT", f"/calibrations/{name}", points=points)
            (folder / f"calibrated.{name}.json").rename(folder / file)
    config.write_text(text)
    shutil.rmtree(folder / "state")
    for path in folder.glob("history.sqlite*"):  # its events name the files by their whole paths
        path.unlink()


def _record_a_run(lab):
    """Leave an ended run with one of everything that a person can add."""
    reactor, run = lab.reactors["calibrated"], "/api/v1/runs/1"
    reactor.ask("POST", "/run")
    wait_until(lambda: reactor.status()["run"]["elapsed_h"] > 3 / 3600 and lab.api.get(run).is_success)
    sample = {"data": {"sampled_at": datetime.now(UTC).isoformat()}, "files": {"files": ("a.raw", export().encode())}}
    for route, request in (
        ("notes", {"json": {"text": "Foam at 30 °C"}}),
        ("measurements", {"json": {"name": "glucose", "value": 0.4, "unit": "g/L", "note": "by assay"}}),
        ("measurements", {"json": {"name": "biomass", "value": 16, "unit": "g/L"}}),
        ("measurements/2/withdraw", {}),
        ("counts", sample),
    ):
        assert (reply := lab.api.post(f"{run}/{route}", **request)).is_success, reply.text
    reactor.ask("POST", "/vessel/samples", volume_ml=20)
    reactor.ask("DELETE", "/run")


def _bring_about(lab):
    """Put each reactor in its situation."""
    at = lab.reactors
    for name in ("two-loops", "one-of-two-off"):
        at[name].show(ph=5.2)
    for name, reactor in at.items():
        if name != "next-step":
            reactor.ask("POST", "/run")
    at["mid-transition"].ask("POST", "/transitions", signal="biomass", target=1.65, duration_h=1 / 6)
    at["after-transition"].ask("POST", "/transitions", signal="biomass", target=1.65, duration_h=1 / 3600)
    at["two-loops"].ask("POST", "/transitions", signal="biomass", target=1.64, duration_h=1 / 3600)
    at["manual"].ask("PUT", "/mode", mode="manual")
    at["manual"].ask("PUT", "/inputs/dilution_rate", value=0.12)
    prompt, engage = '{ type = "prompt", message = "Go on?" }', '{ type = "controller", loop = "biomass" }'
    _start_recipe(at["loop-off"], _FIXED, prompt, engage, _hold("5 h"))
    _start_recipe(at["loop-left-off"], _FIXED, _hold("1 s"))
    ramp = '{ type = "ramp", input = "dilution_rate", target = "0.39 1/h", duration = "10 min" }'
    _start_recipe(at["mid-ramp"], _FIXED, ramp)
    pid = '{ type = "pid", measurement = "biomass", input = "dilution_rate", gain = "-4 L/g/h" }'
    _start_recipe(at["swapped"], f'{{ type = "controller", loop = "biomass", settings = {pid} }}', _hold("5 h"))
    _start_recipe(at["one-of-two-off"], '{ type = "inputs", values.acid_flow = "2.5 mL/min" }', _hold("5 h"))
    at["retuned"].ask("PUT", "/loops/biomass/tuning", settings={"gain": -2})
    time.sleep(_RUNS_FOR / 2)
    at["two-loops"].show(ph=5)  # from here on its acid flows by the integral alone
    at["tripped"].show(level=95)
    at["empty-bottle"].ask("PUT", "/bottles/medium", volume_l=0)
    at["stopped"].ask("POST", "/stop")
    time.sleep(_RUNS_FOR / 2)
    at["next-step"].ask("POST", "/run")
    time.sleep(1)


def make_lab(release, program, folder):
    """Leave in `folder` what the release left when it was killed, and return what it had last said and done."""
    (folder / "probe.toml").write_text(_PROBE)
    users = [*program, "users", "add", labs.USER, "--role", "operator", "--users", "accounts.json"]
    subprocess.run(users, cwd=folder, input=labs.PASSWORD + "\n", text=True, check=True)
    token = release.fermentd("users", "token", labs.USER, "tests", "--users", folder / "accounts.json").stdout
    (folder / "token.txt").write_text(max(token.split(), key=len) + "\n")
    with labs.serving_bench() as bench:
        for name in SITUATIONS:
            (folder / f"{name}.toml").write_text(_config(name, bench.port))
        _calibrate(folder, bench, program)
        with labs.running(folder, bench, program=program) as lab:
            _record_a_run(lab)
            _bring_about(lab)
            with closing(sqlite3.connect(folder / "history.sqlite", timeout=30)) as database:
                database.execute("BEGIN IMMEDIATE")  # so that what follows stays in the spool
                lab.reactors["manual"].ask("POST", "/vessel/additions", volume_ml=50)
                last = {name: _last_seen(reactor) for name, reactor in lab.reactors.items()}
                seen = time.time()
                checkpoints = [folder / "state" / f"{name}.json" for name in SITUATIONS]
                wait_until(lambda: all(json.loads(path.read_bytes())["saved"] > seen for path in checkpoints))
                lab.process.stop(signal.SIGKILL)
                database.rollback()
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return last


def _last_seen(reactor):
    status = reactor.status()
    return {
        "run": status["run"]["name"],
        "step": status["run"]["step"],
        "mode": status["mode"],
        "inputs": {name: {"owner": each["owner"]} for name, each in status["inputs"].items()},
        "unsteered": status["unsteered"],
        "recipe": status["recipe"],
        "transitions": status["transitions"],
        "flows": {pump: reactor.flow(pump) for pump in ("feed", "harvest", "acid")},
    }


def run_examples(release, program, folder):
    """Return the checkpoint of each example, early in a run.

    Left out are those that need a rig, the campaign, whose reactor is yeast-2l, and the cells, which take 0.9 MB.
    """
    names = [name for name in release.examples if not name.endswith(("-rig", "-campaign", "-cells"))]
    with started("run", *names, "--start", "--port", 0, "--state", "state", cwd=folder, program=program) as service:
        time.sleep(_RUNS_FOR + 5)
        service.stop(signal.SIGKILL)
    return {name: json.loads((folder / "state" / f"{name}.json").read_bytes()) for name in names}


def _needless(folder, names):
    return [name for name in names if name.endswith(".lock") and not Path(folder).name.startswith("spool")]


def write(name, description):
    """One thing to a line, so that a change can be read."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in description.items())
    (DATA / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lab", action="store_true", help="also run the lab anew, which takes a minute")
    parser.add_argument("--examples", action="store_true", help="also run the examples anew, for their checkpoints")
    arguments = parser.parse_args()
    with checked_out(RELEASE) as release, TemporaryDirectory() as scratch:
        program = ("env", f"PYTHONPATH={release.environment['PYTHONPATH']}", *FERMENTD)
        for name in DESCRIPTIONS:
            done = release.python(surface.__file__, name)
            assert done.returncode == 0, done.stderr
            write(name, json.loads(done.stdout))
        if arguments.lab:
            (folder := Path(scratch, "made")).mkdir()
            write("last_seen", make_lab(release, program, folder))
            shutil.rmtree(DATA / "lab", ignore_errors=True)
            shutil.copytree(folder, DATA / "lab", ignore=_needless)
        if arguments.examples:
            (folder := Path(scratch, "examples")).mkdir()
            write("checkpoints", run_examples(release, program, folder))
        with labs.resumed(Path(scratch, "resumed"), program=program) as lab:
            openapi = lab.api.get("/openapi.json").json()
            write("requests", surface.requests(openapi))
            write("replies", surface.replies(openapi, brief=True))
            write("live_replies", labs.reply_fields(labs.live_replies(lab)))
            write("stored_replies", labs.stored_replies(lab))
            write("metrics", labs.metrics(lab))
        for path in DATA.rglob("*"):
            assert path.is_dir() or Path(scratch).name.encode() not in path.read_bytes(), f"{path} names a local folder"


if __name__ == "__main__":
    main()
