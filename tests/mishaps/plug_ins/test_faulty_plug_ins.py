"""Controllers and estimators from another package, which hang, raise or talk rubbish."""

import asyncio
import json
import math
import threading
from asyncio import sleep
from typing import ClassVar

import pytest
from pytest import approx

from controller_service.control.controller import Controller, ControllerSettings, Decision
from controller_service.estimation.estimator import Estimator, EstimatorSettings
from controller_service.settings.plugins import installed
from controller_service.web.replies.curves import curves_reply
from drivers.contract import LinkError
from tests.mishaps.loops import MINUTE, checkpoint, probe, show, tank
from tests.support.bench import bench, in_virtual_time

PATIENCE = 30  # s; reached only if a test fails
ENTRY_POINTS = f"""
[fermentd.controllers]
moody = {__name__}:MoodyControllerSettings
[fermentd.estimators]
moody = {__name__}:MoodyEstimatorSettings
"""


class Moody:
    """Each method does what `moods` has for it, or else behaves."""

    needs = ("ph",)

    def __init__(self):
        self.moods = {}

    def answer(self, method, usual):
        return self.moods[method]() if method in self.moods else usual

    def state(self):
        return self.answer("state", {})

    def restore(self, state):
        pass

    def diagnose(self, *_):
        return self.answer("diagnose", {})

    def curves(self):
        return self.answer("curves", [])


class MoodyController(Moody, Controller):
    inputs, setpoints = ("base",), ("ph",)

    def step(self, cycle):
        return self.answer("step", Decision({"base": 1.0}))

    def open_loop(self, cycle):
        return self.answer("open_loop", Decision({"base": 1.0}))

    def engage(self, cycle):
        pass

    def check_transition(self, signal, transition):
        self.answer("check_transition", None)


class MoodyEstimator(Moody, Estimator):
    signals: ClassVar = {"estimate.acid": ""}

    def step(self, elapsed_h, applied, measured):
        return self.answer("step", {"estimate.acid": 1.0})


class MoodyControllerSettings(ControllerSettings):
    measurement: str
    input: str

    def build(self, spec):
        return MoodyController()


class MoodyEstimatorSettings(EstimatorSettings):
    def build(self, spec):
        return MoodyEstimator()


@pytest.fixture(autouse=True)
def plug_ins(tmp_path, monkeypatch):
    (info := tmp_path / "moody-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: moody\nVersion: 1\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    installed.cache_clear()
    yield
    installed.cache_clear()


def moody_tank(period="10 s"):
    estimator = '[loops.ph.estimator]\ntype = "moody"'
    return tank("ph", "temperature", controller={"ph": 'type = "moody"'}, period=period, append=estimator)


def moods(rig, part):
    return getattr(rig.reactor.plan.loops["ph"], part).moods


def raising(kind):
    def mood():
        raise kind()

    return mood


def alarms_of_ph(rig):
    return {name for name in rig.alarms if name.endswith(".ph") and name != "sensor.ph"}


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await sleep(0.01)


METHODS = [(part, method) for part in ("controller", "estimator") for method in ("step", "diagnose", "state", "curves")]
METHODS.append(("controller", "open_loop"))


@pytest.mark.parametrize(("part", "method"), METHODS)
@in_virtual_time
async def test_one_that_raises_anything_or_talks_rubbish_is_an_alarm_and_stops_nothing_else(part, method):
    async with bench(moody_tank()) as rig:
        if method == "open_loop":
            probe(rig, "ph").read_error = LinkError("cable out")
            rig.reactor.set_mode("manual", "test")
        for mood in (lambda: [object()], raising(asyncio.CancelledError), raising(KeyError), raising(SystemExit)):
            moods(rig, part)[method] = mood
            cycles = len(rig.recorded("heating"))
            await sleep(MINUTE)
            curves_reply(rig.reactor)
            await sleep(10)
            assert alarms_of_ph(rig)
            assert len(rig.recorded("heating")) == cycles + 7
            assert json.dumps(checkpoint(rig))
            moods(rig, part).clear()
            curves_reply(rig.reactor)
            await sleep(MINUTE)
            assert not alarms_of_ph(rig)


@in_virtual_time
async def test_an_estimate_that_is_no_number_is_an_alarm_and_is_not_recorded_as_good():
    async with bench(moody_tank()) as rig:
        moods(rig, "estimator")["step"] = lambda: {"estimate.acid": math.nan}
        await sleep(MINUTE)
        assert "estimator.ph" in rig.alarms and rig.recorded("estimate.acid")[-1].quality == "bad"


async def test_one_that_hangs_is_an_alarm_and_holds_up_neither_stop_nor_another_loop():
    release, inside = threading.Event(), set()

    async def hang_in(part, method):
        def hang():
            inside.add((part, method))
            release.wait(PATIENCE)
            release.set()  # so that a failing test waits only once
            inside.discard((part, method))

        async with bench(moody_tank(period="200 ms")) as rig:
            await until(lambda: rig.delivered("base") == approx(1))
            moods(rig, part)[method] = hang
            if method == "open_loop":
                rig.reactor.set_mode("manual", "test")
            if method == "curves":
                await until(lambda: (curves_reply(rig.reactor) == [] and (part, method) in inside) or release.is_set())
            if method == "check_transition":
                with pytest.raises(ValueError, match="has not returned"):
                    rig.reactor.start_transition("ph", 7.1, 1, "test")
            else:
                await until(lambda: "has not returned" in " ".join(rig.alarms.values()) or release.is_set())
            rig.reactor.set_mode("automatic", "test")
            show(rig, "temperature", 28)
            await until(lambda: rig.delivered("heating") > 21)
            assert checkpoint(rig)["run"]["mode"] == "automatic"
            rig.reactor.stop("test")
            await until(lambda: rig.delivered("base") == rig.delivered("heating") == 0)
            assert (part, method) in inside
            assert not [each for each in rig.events("alarm-cleared") if "has not returned" in each.message]

    try:
        await asyncio.gather(*(hang_in(*each) for each in (*METHODS, ("controller", "check_transition"))))
    finally:
        release.set()
