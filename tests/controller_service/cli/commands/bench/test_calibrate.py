import asyncio
import io
import json
from pathlib import Path

import pytest
from pytest import approx

from controller_service.calibration.standalone import run_pump
from controller_service.calibration.targets import Subject
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import load_config
from controller_service.studies.simulation.running import simulate
from controller_service.studies.simulation.scenario import Scenario
from drivers.contract import Context, LinkError
from tests.support.bench import bench, edited, in_virtual_time

BY_SPEED = '[outputs.feed_flow]\nunit = "rpm"\ncalibration = { file = "pumps/feed.json" }'
FROM_FILE = ('slope = "0.5 g/L/AU"\nblank = "0.04 AU"', 'file = "probe.json"')


@pytest.fixture
def lab(fermentd):
    """A config in another folder, whose calibrations are not made yet."""
    Path("lab").mkdir()
    config = edited("yeast-2l", ("[outputs.feed_flow]", BY_SPEED), FROM_FILE, ('period = "1 s"', 'period = "10 ms"'))
    Path("lab/tank.toml").write_text(config.text, encoding="utf-8")
    return "lab/tank.toml"


def stored(name):
    return json.loads(Path("lab", name).read_text())


def points(*pairs):
    return [word for raw, value in pairs for word in ("--point", f"{raw}={value}")]


def test_from_missing_calibrations_to_a_run_that_records_them(fermentd, refused, lab):
    assert "fermentd calibrate CONFIG biomass" in refused("check", lab)
    assert fermentd("calibrate", lab, "biomass", *points((0.1, 0), (0.5, 1), (0.9, 2))).status == 0
    assert fermentd("calibrate", lab, "feed_flow", *points((10, 2.5), (40, 10))).status == 0
    trace = simulate(load_config(lab), Scenario(hours=0.003, noise=False))
    assert trace["optical_density"][0] == approx(0.1 + 1.61 * 0.4)
    assert load_config(lab).plan().actuation.outputs["feed_flow"].calibration.to_raw(7.5) == approx(30)
    probe, pump = (event.details for event in trace.events if event.kind == "calibration")
    assert (probe["file"], probe["slope"], pump["points"][1]["raw"]) == ("probe.json", approx(2.5), 40)
    assert pump["date"] == stored("pumps/feed.json")["date"]


def test_a_pump_is_run_and_weighed_and_bad_answers_are_asked_again(fermentd, lab, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("fast\n-3\n20\nn\n10\ny\n0,5\n30 rpm\ny\n1500 mg\ndone\n"))
    assert fermentd("calibrate", lab, "feed_flow", "--seconds", 0.05, "--density", 1.25).status == 0
    for point, (setting, grams) in zip(stored("pumps/feed.json")["points"], [(10, 0.5), (30, 1.5)], strict=True):
        assert (point["raw"], point["grams"]) == (setting, approx(grams))
        assert point["value"] == approx(grams / 1.25 / point["seconds"] * 60)


def test_the_sensor_is_read_for_the_user_and_an_interruption_loses_no_point(fermentd, lab, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("0.04\n0\nread\n1.6\n"))
    result = fermentd("calibrate", lab, "biomass")
    assert result.status == 1
    assert "--point 0.04=0 --point 1.6" in result.stderr
    assert not Path("lab/probe.json").exists()


def test_a_bend_is_found_only_where_there_is_one(fermentd, lab):
    weights, noise = [0, 0.5, 1, 2, 3, 5], [0, 0.004, -0.006, 0.003, 0.005, -0.004]
    bent = [(0.05 + 2 * w / (1 + w / 4) + n, w) for w, n in zip(weights, noise, strict=True)]
    fermentd("calibrate", lab, "biomass", *points(*bent))
    first = stored("probe.json")
    assert [first[key] for key in ("slope", "blank", "saturation")] == approx([0.5, 0.05, 8.05], rel=0.01)
    assert first["quality"]["r_squared"] > 0.9999
    fermentd(
        "calibrate", lab, "biomass", *points(*[(0.05 + 2 * w + n, w) for w, n in zip(weights, noise, strict=True)])
    )
    assert "saturation" not in stored("probe.json")
    assert stored("probe.1.json") == first


def test_a_config_that_names_no_file_is_told_what_to_add(fermentd):
    result = fermentd("calibrate", "yeast-2l", "feed_flow", *points((5, 4), (10, 9), (15, 10)))
    assert "off the curve" in result.stderr
    snippet = result.stdout[result.stdout.index("[outputs") :]
    Path("tank.toml").write_text(load_config("yeast-2l").text + snippet, encoding="utf-8")
    assert load_config("tank.toml").plan().actuation.outputs["feed_flow"].calibration.slope == approx(260 / 350)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["feed", "--point", "1=1"], "choose from|did you mean"),
        (["feed_flow", "--point", "10"], "RAW=VALUE"),
        (["feed_flow", *points((10, 2), (10, 2.1))], "at least 2"),
        (["feed_flow", *points((10, 2), (20, 0))], "primed"),
        (["biomass", *points((3, 0), (2, 1), (1, 2))], "do not rise"),
        (["biomass", "--form", "saturating", *points((0, 0), (1, 1), (4, 2), (9, 3))], "do not level off"),
        (["biomass", "--output", "lab/tank.toml", "--point", "1=1"], "not a calibration"),
    ],
)
def test_bad_input_is_refused_with_its_cause(refused, lab, arguments, cause):
    message = refused("calibrate", lab, *arguments)
    assert any(each in message for each in cause.split("|")), message


@pytest.mark.parametrize(("content", "cause"), [('{"slope": ', "line 1"), ('{"format": 2}', "newer"), ("[]", "table")])
def test_a_damaged_calibration_is_named(refused, lab, content, cause):
    Path("lab/probe.json").write_text(content)
    message = refused("check", lab)
    assert "probe.json" in message
    assert cause in message


@in_virtual_time
async def test_a_reading_beyond_saturation_is_bad():
    config = edited("yeast-2l-rig", ('blank = "0.04 AU"', 'blank = "0.04 AU"\nsaturation = "5 AU"'))
    async with bench(config) as rig:
        assert rig["optical_density"] == approx(0.04 + 3.22 / (1 + 3.22 / 4.96))
        reading = rig.reactor.station.observer.read("biomass")
        rig.devices["turbidity-probe"].readings["biomass"] = reading._replace(value=5.1)
        await asyncio.sleep(20)
        assert rig.quality("biomass") == "bad"


@pytest.mark.parametrize("trouble", ["none", "interrupted", "cable"])
@in_virtual_time
async def test_however_a_pump_test_ends_the_pump_is_stopped_or_the_user_is_warned(trouble):
    async with bench(start=False) as rig:
        pump, abort = rig.devices["feed-pump"], asyncio.Event()
    context = Context(
        rig.clock, "yeast-2l-rig", {(type(rig.reactor.station.observer), "yeast-2l-rig"): rig.reactor.station.observer}
    )
    subject = Subject.of(load_config("yeast-2l-rig"), "feed_flow", None, rig.reactor.plan)
    trial = asyncio.create_task(run_pump(subject, 12.0, 60, Clock(), context, abort))
    await asyncio.sleep(30)
    assert rig.delivered("feed_flow") == 12
    if trouble == "none":
        assert await trial == approx(60)
    elif trouble == "interrupted":
        abort.set()
        with pytest.raises(RuntimeError, match="interrupted"):
            await trial
    else:
        pump.write_error = LinkError("no answer")
        with pytest.raises(RuntimeError, match="MAY STILL BE RUNNING"):
            await trial
    assert rig.delivered("feed_flow") == (12 if trouble == "cable" else 0)
