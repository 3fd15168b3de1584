import asyncio
import re
from contextlib import asynccontextmanager
from types import SimpleNamespace

import httpx
from pytest import approx

from controller_service.historian.database import open_database
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.loading import examples, load_config
from controller_service.settings.sections.calibrations import StoredCalibration, write_calibration
from controller_service.studies.simulation.assembly import build_reactors, rig_devices
from controller_service.web.app import create_app
from controller_service.web.service import Service
from simulator.rig.modbus.lines import serve_modbus
from tests.support.bench import edited
from tests.support.common import free_port
from tests.support.probes import probe_config

PUMP = {
    "points": [{"raw": 5, "seconds": 30, "grams": 2.5}, {"raw": 10, "seconds": 60, "grams": 10}],
    "density": 1.25,
}  # 4 and 8 mL/min
PROBE = {"points": [{"raw": 0.1, "value": 0}, {"raw": 2.1, "value": 1.2}, {"raw": 4.1, "value": 2.4}]}


@asynccontextmanager
async def served(plan, folder):
    records = []
    [reactor] = build_reactors([plan], Clock(), SimpleNamespace(put=records.append, problem=""))
    with open_database(str(folder / "history.db")) as engine:
        transport = httpx.ASGITransport(create_app(Service({plan.name: reactor}, engine)))
        base = f"http://127.0.0.1/api/v1/reactors/{plan.name}"
        async with reactor.running(), httpx.AsyncClient(transport=transport, base_url=base) as client:
            client.reactor, client.records = reactor, records
            yield client


async def listed(client):
    return {each["signal"]: each for each in (await client.get("/calibrations")).json()}


def lab_config(folder, port):
    """Modbus pumps and a simulated probe. The feed pump and the probe have files, which hold the example's numbers."""
    config = edited(
        "yeast-2l-rig",
        ("127.0.0.1:5020", f"127.0.0.1:{port}"),
        ('profile = "shenchen-labv"', 'profile = "shenchen-labv"\ntimeout = "5 s"'),
        ('driver = "opcua"\nurl = "opc.tcp://127.0.0.1:4840"', 'driver = "simulator"'),
        ('address = "nsu=urn:fermentd:rig;s=OpticalDensity"\n', ""),
        ('slope = "0.5 g/L/AU"\nblank = "0.04 AU"', 'file = "probe.json"'),
        ("[outputs.feed_flow]", '[outputs.feed_flow]\ncalibration = { file = "feed.json" }'),
        ('noise = { biomass = "0.01 g/L" }', ""),
    )
    (folder / "tank.toml").write_text(config.text, encoding="utf-8")
    quality = {"r_squared": 1, "rms_error": 0, "largest_error": 0}
    common = {"date": "2025-07-03T12:00Z", "points": [], "quality": quality}
    probe = StoredCalibration(signal="biomass", raw_unit="AU", unit="g/L", slope=0.5, blank=0.04, **common)
    write_calibration(probe, folder / "probe.json")
    feed = StoredCalibration(signal="feed_flow", raw_unit="mL/min", unit="mL/min", slope=1, **common)
    write_calibration(feed, folder / "feed.json")
    return load_config(folder / "tank.toml")


async def test_a_modbus_pump_and_a_probe_are_calibrated_without_a_restart(tmp_path):
    config, written = lab_config(tmp_path, free_port()), []
    pumps = SimpleNamespace(write=lambda *each: written.append(each), has_fault=lambda *_: False)
    devices = [each for each in rig_devices(config.plan(), pumps) if each.name.endswith("pump")]
    async with serve_modbus(devices, pumps), served(config.plan(), tmp_path) as client, asyncio.timeout(60):
        await client.reactor.devices.unconfirmed()
        trial = (await client.post("/calibrations/feed_flow/trial", json={"setting": 5, "seconds": 0.05})).json()
        assert trial["trial"]["running"]
        while (trial := (await listed(client))["feed_flow"]["trial"])["running"]:
            await asyncio.sleep(0.02)
        assert trial["problem"] == "" and trial["elapsed_s"] > 0
        assert [each for each in written if each[1]] == [("feed_flow", 5)] and dict(written)["feed_flow"] == 0

        fit = (await client.post("/calibrations/feed_flow/fit", json=PUMP)).json()
        assert [each["fitted"] for each in fit["points"]] == approx([4, 8])
        assert (await listed(client))["feed_flow"]["slope"] == 1
        saved = (await client.put("/calibrations/feed_flow", json=PUMP)).json()
        assert saved["in_use"] and "kept the one before as feed.1.json" in saved["message"]
        assert (await listed(client))["feed_flow"]["highest"] == approx(1000 / 60 / 0.8)
        await client.put("/calibrations/biomass", json=PROBE)
        assert client.reactor.station.sensors["biomass"].latest.value == approx(0.6 * (3.26 - 0.1), rel=1e-3)
        assert client.reactor.plan.measurements == config.plan().measurements  # as after a restart

        client.reactor.start_run("test", hold={"dilution_rate": 0.24})  # 8 mL/min
        while not await client.reactor.devices.unconfirmed() and not dict(written)["feed_flow"]:
            await asyncio.sleep(0.02)
        assert dict(written) == approx({"feed_flow": 10, "harvest_flow": 8})
        events = [each for each in client.records if getattr(each, "kind", "") == "calibration"]
        assert [each.details["slope"] for each in events if each.run] == approx([0.6, 0.8])
        assert (await client.put("/calibrations/biomass", json=PROBE)).status_code == 409

        (tmp_path / "probe.json.new").mkdir()
        await client.delete("/run")
        assert "cannot be written" in (await client.put("/calibrations/biomass", json=PROBE)).json()["detail"]
        assert (await client.post("/run")).status_code == 200


async def test_an_examples_calibration_lies_beside_the_database_and_the_reply_gives_the_lines(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    config = load_config(examples()["yeast-2l"])
    async with served(config.plan(), tmp_path) as client:
        saved = (await client.put("/calibrations/feed_flow", json=PUMP)).json()
        assert (saved["in_use"], (await listed(client))["feed_flow"]["slope"]) == (False, 1)
    assert [each.parent for each in tmp_path.rglob("*.json")] == [tmp_path]
    lines = re.search(r"\[outputs.*", saved["message"], re.DOTALL)[0]
    assert edited("yeast-2l", append=lines).plan().actuation.outputs["feed_flow"].calibration.slope == approx(0.8)


async def test_points_that_give_no_calibration_are_refused_and_doubtful_ones_are_warned_of(tmp_path):
    async with served(load_config("yeast-2l").plan(), tmp_path) as client:
        for signal, points, cause in [
            ("feed_flow", [], "at least 2"),
            ("feed_flow", [{"raw": 1, "grams": 2}], "point 1 needs"),
            ("feed_flow", [{"raw": 1, "grams": 1e300, "seconds": 1e-300}], "not a flow"),
            ("feed_flow", [{"raw": 1e200, "value": 1}, {"raw": 2, "value": 2}], "too large"),
            ("biomass", PUMP["points"], "raw and value"),
            ("dilution_rate", [], "no pump or sensor"),
        ]:
            reply = await client.post(f"/calibrations/{signal}/fit", json={"points": points})
            assert reply.is_client_error and cause in reply.json()["detail"], reply.text
        points = [{"raw": 5, "value": 40}, {"raw": 10, "value": 90}, {"raw": 15, "value": 100}]
        off, far = (await client.post("/calibrations/feed_flow/fit", json={"points": points})).json()["warnings"]
        assert "off the curve" in off and "7.43 times" in far


async def test_a_probe_that_no_model_has_is_calibrated_and_used_at_once(tmp_path):
    line = [{"raw": 0.4, "value": 0}, {"raw": 4.4, "value": 1}]
    config = tmp_path / "tank.toml"
    config.write_text(probe_config("V", 'slope = "0.3 L/V"', "1.2 L"))
    async with served(load_config(str(config)).plan(), tmp_path) as client:
        assert (await listed(client))["probe"]["unit"] == "L"
        reply = (await client.put("/calibrations/probe", json={"points": line})).json()
    assert reply["message"].endswith('file = "tank.probe.json"\nraw = "reading"\nunit = "L"')
    config.write_text(probe_config("V", 'file = "tank.probe.json"', "1.2 L"))
    async with served(load_config(str(config)).plan(), tmp_path) as client:
        assert (await listed(client))["probe"]["slope"] == approx(0.25)
        line[1]["value"] = 2
        assert (await client.put("/calibrations/probe", json={"points": line})).json()["in_use"]
        assert (await listed(client))["probe"]["slope"] == approx(0.5)
