"""The manual's delivery, installed as another package would be, judged by the registers of two Modbus pumps."""

import asyncio
import re
import sys
from contextlib import asynccontextmanager

import pytest
from pytest import approx

from controller_service.runtime.reactor import Mode
from controller_service.settings.loading import ConfigError, parse_config
from controller_service.settings.plugins import installed
from drivers.contract import LinkError
from tests.mishaps.devices import served, until
from tests.mishaps.loops import show
from tests.support.bench import bench, in_virtual_time
from tests.support.common import ROOT
from tests.support.servers.pumps import serving_pumps

ACID, BASE = 1, 2  # device ids
CONFIG = """
name = "tank"
volume = "2 L"
devices.probe.driver = "simulator"
devices.acid = {{ {acid} }}
devices.base = {{ {base} }}
measurements.ph = {{ device = "probe", unit = "pH" }}
inputs.titrant = {{ min = "-5 mL/min", max = "5 mL/min" }}
delivery = [{{ type = "titrant", acid = "acid_flow", base = "base_flow" }}]
outputs.acid_flow = {{ device = "acid", address = "flow", safe = "0 mL/min" }}
outputs.base_flow = {{ device = "base", address = "flow", safe = "0 mL/min" }}
interlocks = [{{ measurement = "ph", above = "9 pH", stops = ["base_flow"] }}]
loops.watch.period = "1 s"
simulation.constants.ph = "7 pH"
"""
SIMULATED = CONFIG.format(acid='driver = "simulator"', base='driver = "simulator"')


@pytest.fixture(autouse=True)
def titrant(tmp_path, monkeypatch):
    page = (ROOT / "docs/developing/writing-a-delivery.md").read_text(encoding="utf-8")
    (tmp_path / "titrant.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    (info := tmp_path / "titrant-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: titrant\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fermentd.deliveries]\ntitrant = titrant:TitrantSettings\n")
    monkeypatch.syspath_prepend(tmp_path)
    installed.cache_clear()
    yield __import__("titrant").Titrant
    del sys.modules["titrant"]
    installed.cache_clear()


@asynccontextmanager
async def on_modbus():
    with serving_pumps() as pumps:
        keys = f'driver = "modbus", url = "tcp://127.0.0.1:{pumps.port}", profile = "shenchen-labv", device_id = '
        async with served(CONFIG.format(acid=f"{keys}{ACID}", base=f"{keys}{BASE}")) as reactor:
            reactor.start_run("test")
            yield reactor, pumps


async def test_it_runs_one_pump_at_a_time_and_stop_stops_it():
    async with on_modbus() as (reactor, pumps):
        for value, pump in ((2.0, BASE), (-3.0, ACID)):
            reactor.set_input("titrant", value, "test")
            assert await reactor.devices.unconfirmed() == {}
            assert (pumps.running(), pumps.started_at[-1]) == ({pump}, (pump, abs(value)))
        reactor.stop("test")
        await until(lambda: not pumps.running())


@pytest.mark.parametrize(
    ("method", "answer", "words"),
    [
        ("to_outputs", lambda: 1 / 0, "to_outputs(titrant = 3) failed with ZeroDivisionError"),
        ("to_outputs", sys.exit, "SystemExit"),
        ("to_outputs", lambda: {"acid_flow": 1, "base_flow": float("nan")}, "base_flow = nan"),
        ("to_outputs", lambda: {"acid_flow": 0, "base_flow": 300}, "outside its range of 0 to 5"),
        ("to_outputs", lambda: {"acid_flow": 1}, "KeyError: 'base_flow'"),
        ("to_inputs", lambda: {"titrant": float("nan")}, "titrant = nan"),
    ],
)
async def test_an_answer_that_cannot_be_used_is_not_written_and_stops_the_pumps(titrant, method, answer, words):
    sound = getattr(titrant, method)

    def faulty(self, values):
        return answer() if 3 in values.values() else sound(self, values)

    faulty.__name__ = method
    setattr(titrant, method, faulty)
    async with on_modbus() as (reactor, pumps):
        reactor.set_input("titrant", 2.0, "test")
        await until(lambda: pumps.running() == {BASE})
        reactor.set_input("titrant", 3.0, "test")
        await until(lambda: not pumps.running())
        assert words in reactor.station.alarms.active["output.titrant"].message
        reactor.set_input("titrant", 1.0, "test")
        await until(lambda: pumps.running() == {BASE})
        assert set(pumps.started_at) == {(BASE, 2), (BASE, 1)}
        assert "output.titrant" not in reactor.station.alarms.active


@in_virtual_time
async def test_its_additions_fill_the_vessel_and_an_interlock_on_one_pump_stops_both():
    async with bench(parse_config(SIMULATED)) as rig:
        rig.reactor.set_input("titrant", -5.0, "test")
        await asyncio.sleep(120)
        assert rig.reactor.station.inventory.volume == approx(2.01, abs=2e-4)
        show(rig, "ph", 10)
        await asyncio.sleep(3)
        assert rig.delivered("acid_flow") == 0


@pytest.mark.parametrize(
    ("on_failure", "base"),
    [(None, 0), (lambda self, asked, failing: asked, 2), (lambda *_: {"base_flow": float("nan")}, 0)],
)
@in_virtual_time
async def test_it_decides_what_one_pump_does_while_the_other_is_silent_but_not_after_a_stop(titrant, on_failure, base):
    if on_failure:
        titrant.on_failure = on_failure
    async with bench(parse_config(SIMULATED)) as rig:
        rig.reactor.set_input("titrant", 2.0, "test")
        rig.devices["acid"].write_error = LinkError("no answer")
        await asyncio.sleep(15)
        assert (rig.delivered("base_flow"), "interlock.titrant" in rig.alarms) == (base, not base)
        rig.devices["acid"].write_error = None
        await asyncio.sleep(5)
        assert rig.delivered("base_flow") == 2
        titrant.on_failure = lambda *_: {"base_flow": 5}
        rig.devices["acid"].write_error = LinkError("no answer")
        rig.reactor.set_mode(Mode.SAFE, "test")
        await asyncio.sleep(15)
        assert rig.delivered("base_flow") == 0


@pytest.mark.parametrize(
    ("member", "replacement", "words"),
    [
        ("to_outputs", lambda *_: 1 / 0, r"delivery\[1\]: .*titrant = -5.*ZeroDivisionError"),
        ("check_limit", lambda *_: [][0], r"delivery\[1\]: Titrant failed.*IndexError"),
        ("roles", {"acid_flow": "pump"}, r"delivery\[1\]: 'pump' is not a valid"),
        ("outputs", {"acid_flow": "rpm", "base_flow": "rpm"}, r"delivery\[1\]: .*must be a flow"),
        ("rest", lambda *_: {"acid_flow": 50}, r"delivery\[1\]: .*outside its range"),
    ],
)
def test_one_that_fails_at_once_is_refused_with_the_config(titrant, member, replacement, words):
    setattr(titrant, member, replacement)
    with pytest.raises(ConfigError, match=words):
        parse_config(SIMULATED).plan()


def test_its_own_refusal_names_the_key():
    with pytest.raises(ConfigError, match=r"outputs\.acid_flow\.safe: a titrant must stop"):
        parse_config(SIMULATED.replace('safe = "0', 'safe = "1')).plan()
