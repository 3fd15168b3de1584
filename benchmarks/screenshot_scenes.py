"""The states that screenshots.py takes pictures of. All reactors, notes and counts are made up."""

import math
from datetime import datetime, timedelta

from controller_service.settings.loading import load_config
from tests.drivers.casy.exports import raw
from tests.support.safeguards import safeguarded

RECIPE = """
name = "up-and-down"
description = "Up to 1.69 g/L and back, then a sample"
phases = [
    { name = "Settle", type = "hold", duration = "1.5 h" },
    { name = "Up", type = "transition", signal = "biomass", target = "1.69 g/L", duration = "3 h" },
    { name = "Settle", type = "hold", duration = "2 h" },
    { name = "Down", type = "transition", signal = "biomass", target = "1.61 g/L", duration = "4 h" },
    { name = "Sample", type = "prompt", message = "Draw a CASY sample at 1.61 g/L, and upload its files." },
    { name = "Wash", type = "hold", residence_times = 5, timeout = "72 h" },
]
"""
ALARMS = """
[alarms.limits.thin]
signal = "biomass"
below = "1.8 g/L"
priority = "high"
[alarms.limits.fast]
signal = "dilution_rate"
above = "0.05 1/h"
priority = "low"
[alarms.limits.level]
signal = "level"
above = "60 %"
"""
LOST_PROBE = '\n[[simulation.faults]]\nkind = "lost"\nsignal = "dissolved_oxygen"\nat = "5 s"\n'


def yeast(name, append="", litres=20):
    slower = [('period = "10 s"', 'period = "60 s"'), ('period = "1 s"', 'period = "20 s"\nrefresh = "10 min"')]
    bottles = [('"20 L"', f'"{litres} L"'), ('"25 L"', f'"{litres * 1.25} L"')]
    described = (", with biomass between 1.61 and 1.69 g/L", ", with a medium and a waste bottle")
    return safeguarded(
        ('"yeast-2l"', f'"{name}"'), described, *slower, *bottles, append=append, example="yeast-2l"
    ).text


def renamed(example, name):
    return load_config(example).text.replace(f'name = "{example}"', f'name = "{name}"')


def add_samples(camera, run):
    started = datetime.fromisoformat(run["started"])
    path, times = f"runs/{run['name']}", [(started + timedelta(hours=hours)).isoformat() for hours in (1, 4)]
    camera.api("POST", f"{path}/notes", {"text": "Foam at the lid; added two drops of antifoam.", "time": times[0]})
    for time, weight, peak in zip(times, (1.612, 1.683), (230, 260), strict=True):
        finding = {"name": "Dry weight", "value": weight, "unit": "g/L", "sampled_at": time}
        camera.api("POST", f"{path}/measurements", finding)
        counts = {channel: round(90 * math.exp(-(((channel - peak) / 60) ** 2))) for channel in range(1024)}
        file = {"name": f"s{peak}.raw", "mimeType": "text/plain", "buffer": raw(counts, started + timedelta(hours=5))}
        camera.api("POST", f"{path}/counts", multipart={"files": file, "sampled_at": time})


def readme_configs():
    return {"yeast-2l": yeast("yeast-2l")}


def readme(camera):
    camera.api("POST", "reactors/yeast-2l/recipe", {"text": RECIPE})
    camera.open("reactors/yeast-2l/process")
    camera.wait_for_hour("yeast-2l", 9.2)


def lively_configs():
    reactors = {"yeast-a": yeast("yeast-a", litres=100), "yeast-b": yeast("yeast-b", ALARMS, litres=100)}
    return reactors | {"two-stage": renamed("two-stage", "two-stage"), "yeast-c": yeast("yeast-c")}


def lively(camera):
    run = camera.api("POST", "reactors/yeast-a/recipe", {"text": RECIPE})["run"]
    for name in ("yeast-b", "two-stage"):
        camera.api("POST", f"reactors/{name}/run")
    camera.take("login", "overview")
    camera.log_in()
    _idle_reactor(camera)
    camera.wait_for_hour("yeast-a", 11)
    add_samples(camera, run)
    camera.api("POST", "reactors/yeast-b/alarms/shelve", {"id": "limit.fast", "duration_h": 72, "reason": "expected"})
    camera.take("overview", "overview")
    for tab in ("process", "trends", "recipe", "control", "samples", "events"):
        camera.take(tab, f"reactors/yeast-a/{tab}")
    camera.take_dialog("prompt-dialog", "Done")
    camera.take("alarms", "reactors/yeast-b/alarms")
    camera.take_dialog("shelve-dialog", "Shelve")
    camera.take("all-alarms", "alarms")
    camera.take("runs", "runs")
    for tab in ("samples", "events", "trends"):
        camera.take(f"run-{tab}", f"runs/{run['name']}/{tab}")
    camera.page.get_by_label("Compare with").select_option(index=1)
    camera.press("Signals")
    camera.take("two-runs")
    camera.open("reactors/yeast-b/process")
    camera.page.get_by_label("Target").fill("1.65")
    camera.take_dialog("transition-dialog", "Preview transition")
    camera.press(r"Stop\b")
    camera.take("stopped", "reactors/yeast-b/process")
    camera.service.stop()
    camera.page.get_by_text("No connection to the service").wait_for()
    camera.press(r"Stop\b")
    camera.take("lost-connection")


def _idle_reactor(camera):
    page = camera.page
    camera.take("process-idle", "reactors/yeast-c/process")
    camera.take_dialog("start-dialog", "Start run")
    camera.open("reactors/yeast-c/calibration")
    camera.press("Calibrate Feed flow")
    for setting in (4, 8, 14):
        page.get_by_label("Setting").fill(str(setting))
        camera.press("Run the pump")
        page.get_by_role("dialog").get_by_role("button", name="Run the pump").click()
        page.get_by_label(f"Mass delivered (g) at {setting} ").fill(f"{0.96 * setting + 0.03:.2f}")
    camera.press("Fit the points")
    page.get_by_text("R²").wait_for()
    camera.take("calibration")
    camera.open("reactors/yeast-c/recipe")
    page.get_by_label("On offer").select_option("yeast-2l-campaign")
    camera.press("Rehearse")
    page.get_by_text("In rehearsal it").wait_for()
    camera.take("rehearsal")


def other_configs():
    configs = {name: load_config(name).text for name in ("tank-oxygen", "micro-oxygen", "influenza", "yeast-2l-cells")}
    return configs | {"lost-probe": renamed("tank-oxygen-pi", "lost-probe") + LOST_PROBE}


def others(camera):
    camera.log_in()
    for name in other_configs():
        camera.api("POST", f"reactors/{name}/run")
    camera.wait_for_hour("tank-oxygen", 0.03)
    for name in other_configs():
        camera.take(f"process-{name}", f"reactors/{name}/process")
    camera.take("control-tank-oxygen", "reactors/tank-oxygen/control")


def many_configs():
    return {f"unit-{n:02}": yeast(f"unit-{n:02}", ALARMS if n in (6, 15) else "") for n in range(1, 25)}


def many(camera):
    camera.log_in()
    for name in list(many_configs())[:21]:
        camera.api("POST", f"reactors/{name}/recipe", {"text": RECIPE})
    camera.api("POST", "reactors/unit-03/stop")
    camera.api("PUT", "reactors/unit-10/mode", {"mode": "manual"})
    camera.wait_for_hour("unit-21", 0.05)
    camera.take("overview-of-24", "overview")


def single(camera):
    camera.api("POST", "reactors/yeast-2l/run")
    camera.log_in()
    camera.wait_for_hour("yeast-2l", 1)
    camera.take("overview-of-1", "overview")


SCENES = {
    "single": (readme_configs, 400, single),
    "lively": (lively_configs, 400, lively),
    "others": (other_configs, 4, others),
    "many": (many_configs, 20, many),
}
