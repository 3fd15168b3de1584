"""A vendor's controller, whose set point has `safe = "keep"`. It is judged by its register and by what it was sent."""

import asyncio
import math
import os
import signal

import pytest
from pytest import approx

from controller_service.calibration.targets import Subject
from controller_service.core.modes import LoopMode
from controller_service.runtime.reactor import Mode
from controller_service.runtime.recovery.state import recover
from controller_service.settings.loading import ConfigError, parse_config
from drivers.contract import LinkError
from simulator.driver import SimulatorDriver
from tests.mishaps.loops import checkpoint, show, tank_text
from tests.support.bench import bench, edited, in_virtual_time
from tests.support.lab import REACTOR, alarms
from tests.support.lab import lab as lab
from tests.support.processes import wait_until
from tests.support.recipes import start
from tests.support.safeguards import ACID, WITH_ACID, safeguarded

VENDOR, SETPOINT = 3, 64  # device id, register
PROFILE = f"""
title = "A vendor's controller"
word_order = "high-first"
points.stirrer = {{ address = {SETPOINT}, unit = "rpm", output = {{}} }}
"""
STIRRER = """
[devices.vendor]
driver = "modbus"
url = "tcp://127.0.0.1:{port}"
device_id = 3
profile = "vendor.toml"
period = "0.05 s"
refresh = "0.1 s"
[inputs.stirrer]
min = "50 rpm"
max = "1000 rpm"
[outputs.stirrer]
device = "vendor"
address = "stirrer"
unit = "rpm"
safe = "keep"
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_kept_set_point_is_written_only_while_somebody_sets_it(lab):
    (lab.folder / "vendor.toml").write_text(PROFILE)
    lab.write(append=STIRRER.format(port=lab.pumps.port))
    registers, written = lab.pumps.registers[VENDOR], lab.pumps.written

    def turn_the_knob(api, rpm):
        """Return once the service shows it."""
        registers[SETPOINT] = rpm
        wait_until(lambda: api.get(REACTOR).json()["signals"]["stirrer"]["value"] == rpm)

    with lab.service() as (process, api):
        turn_the_knob(api, 300)
        api.post(f"{REACTOR}/run").raise_for_status()
        lab.wait_for_both_pumps()
        turn_the_knob(api, 310)
        assert VENDOR not in written

        api.put(f"{REACTOR}/inputs/stirrer", json={"value": 500}).raise_for_status()
        assert registers[SETPOINT] == 500
        reply = api.post(f"{REACTOR}/stop").json()
        written.clear()
        assert (registers[SETPOINT], lab.pumps.running()) == (500, set())
        assert (reply["kept"], reply["unconfirmed"]) == (["stirrer"], {})
        events = api.get(f"/api/v1/runs/{reply['run']['name']}/events?kind=stop")
        wait_until(lambda: "left stirrer unchanged" in api.get(events.url).text)
        turn_the_knob(api, 320)
        assert not alarms(api)
        process.stop(signal.SIGKILL)
    result = lab.command("safe")
    assert (result.returncode, "stirrer is left as it is" in result.stdout) == (0, True), result.stderr
    with lab.service() as (process, api):
        turn_the_knob(api, 330)
        assert process.stop() == 0
        assert 'Left as they are (safe = "keep"): stirrer' in process.stderr
    assert VENDOR not in written


def stirred(*replacements, **options):
    """A PI loop from oxygen, which reads 10 % low, to a kept stirrer."""
    text = tank_text("oxygen", tuning=', integral_time = "1 h"', **options).replace('safe = "0 rpm"', 'safe = "keep"')
    for old, new in replacements:
        text = text.replace(old, new)
    return parse_config(text)


async def turn(rig, rpm):
    rig.reactor.station.observer.write("stirrer", rpm)
    await asyncio.sleep(11)


def sent(rig):
    return [value for _, _, value in rig.devices["bench"].writes]


@in_virtual_time
async def test_a_loop_takes_over_from_the_devices_value_and_leaves_it_when_its_probe_is_lost():
    async with bench(stirred(keys='open_loop_for = "0 s"'), start=False) as rig:
        await turn(rig, 400)
        rig.reactor.start_run("test")
        await asyncio.sleep(60)
        assert sent(rig)[0] == approx(400, abs=2) and sent(rig)[-1] > 400
        show(rig, "oxygen", math.nan)
        await asyncio.sleep(60)
        before = sent(rig)
        await asyncio.sleep(600)
        assert (sent(rig), rig["stirrer"]) == (before, before[-1])
        assert "stirrer is left as it is" in rig.alarms["loop.oxygen"]


@in_virtual_time
async def test_a_loop_that_is_off_leaves_it_and_takes_over_again_from_the_panels_value():
    async with bench(stirred()) as rig:
        await asyncio.sleep(30)
        rig.reactor.modes.set_mode(rig.reactor.loops[0], LoopMode.OFF)
        before = sent(rig)
        await turn(rig, 250)
        await asyncio.sleep(60)
        assert (sent(rig), rig["stirrer"], rig.alarms) == (before, 250, {})
        rig.reactor.modes.set_mode(rig.reactor.loops[0], LoopMode.AUTOMATIC)
        await asyncio.sleep(20)
        assert sent(rig)[len(before)] == approx(250, abs=2)


@in_virtual_time
async def test_a_rate_limit_counts_from_the_devices_value():
    async with bench(stirred(('max = "1000 rpm"', 'max = "1000 rpm"\nmax_rate = "1 rpm/s"'))) as rig:
        rig.reactor.stop("test")
        await turn(rig, 400)
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("stirrer", 900, "test")
        await asyncio.sleep(100)
        assert rig.delivered("stirrer") == approx(500, abs=11)


@in_virtual_time
async def test_a_change_at_the_panel_is_an_alarm_and_stands_until_the_input_is_set_again():
    async with bench(stirred()) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("stirrer", 500, "test")
        await asyncio.sleep(35)
        assert sent(rig).count(500) == 4  # it is refreshed while it is set
        await turn(rig, 200)
        await asyncio.sleep(60)
        assert (rig.delivered("stirrer"), rig["stirrer"]) == (200, 200)
        assert "from 500 to 200 rpm" in rig.alarms["output.stirrer"]
        rig.reactor.set_input("stirrer", 500, "test")
        await asyncio.sleep(1)
        assert (rig.delivered("stirrer"), "output.stirrer" in rig.alarms) == (500, False)


@in_virtual_time
async def test_a_change_at_the_panel_outlasts_a_change_of_mode_that_does_not_ask_for_the_old_value():
    async with bench(stirred()) as rig:
        rig.reactor.modes.set_mode(rig.reactor.loops[0], LoopMode.MANUAL)
        rig.reactor.set_input("stirrer", 500, "test")
        await asyncio.sleep(15)
        await turn(rig, 200)
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_mode(Mode.AUTOMATIC, "test")
        await asyncio.sleep(15)
        assert rig.delivered("stirrer") == 200


@in_virtual_time
async def test_a_ramp_from_a_value_that_was_never_read_pauses_until_it_is(monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(SimulatorDriver, "probe", None)
        async with bench(stirred(keys='mode = "manual"')) as rig:
            sequencer = start(rig, 'type = "ramp", input = "stirrer", target = "500 rpm", duration = "1 min"')
            assert "has not told its value" in rig.alarms["recipe"]
            patched.undo()
            await turn(rig, 200)
            sequencer.resume("test")
            await asyncio.sleep(90)
            assert rig.delivered("stirrer") == 500 and min(sent(rig)) >= 200


@in_virtual_time
async def test_a_write_that_failed_is_not_repeated_after_a_stop_nor_after_a_restart():
    async with bench(stirred()) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.devices["bench"].write_error = LinkError("no answer")
        rig.reactor.set_input("stirrer", 777, "test")
        await asyncio.sleep(5)
        assert "output.stirrer" in rig.alarms
        rig.reactor.stop("test")
        rig.devices["bench"].write_error = None
        await asyncio.sleep(60)
        assert (777 in sent(rig), "output.stirrer" in rig.alarms) == (False, False)
        saved = checkpoint(rig)
    async with bench(stirred(), start=False) as rig:
        recover(rig.reactor, saved, saved["saved"] + 5)
        await asyncio.sleep(60)
        assert rig.reactor.run
    assert sent(rig) == []


@in_virtual_time
async def test_a_device_that_cannot_be_read_shows_no_good_value_and_does_not_hold_up_a_stop():
    down = "".join(
        f'[[simulation.faults]]\nkind = "dropped-link"\ndevice = "bench"\nat = "{at} s"\nduration = "30 s"\n'
        for at in (0, 60)
    )
    async with bench(stirred(append=down), start=False) as rig:
        assert (math.isnan(rig["stirrer"]), rig.quality("stirrer")) == (True, "bad")
        rig.reactor.stop("test")
        assert await rig.reactor.devices.unconfirmed() == {}
        await asyncio.sleep(40)
        await turn(rig, 400)
        assert (rig["stirrer"], rig.quality("stirrer")) == (400, "good")
        await asyncio.sleep(25)
        assert (rig["stirrer"], rig.quality("stirrer")) == (400, "stale")


@in_virtual_time
async def test_a_stop_leaves_the_kept_air_of_a_blend_and_shuts_its_oxygen():
    async with bench(edited("tank-oxygen-pi", ('safe = "2 L/min"', 'safe = "keep"'))) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        rig.reactor.set_input("inlet_oxygen", 288.095, "test")  # half of each
        await asyncio.sleep(10)
        rig.reactor.stop("test")
        await asyncio.sleep(30)
        assert (rig.delivered("air_flow"), rig.delivered("oxygen_flow")) == approx((1, 0), abs=1e-4)
        assert (rig["inlet_oxygen"], rig.quality("inlet_oxygen")) == (100, "good")


KEPT_ACID = ACID.replace('safe = "0 mL/min"', 'safe = "keep"')


@pytest.mark.parametrize(
    ("replacements", "append", "words"),
    [
        ([('safe = "0 mL/min"', 'safe = "keep"')], "", r"outputs\.feed_flow\.safe: .*volume balance"),
        ([WITH_ACID], KEPT_ACID, r"outputs\.acid_flow\.safe: .*volume balance"),
        ([('outputs = ["feed_flow"]', 'outputs = ["acid_flow"]')], KEPT_ACID, r"acid_flow\.safe: .*volume balance"),
        ([('stops = ["feed_flow"', 'stops = ["acid_flow", "feed_flow"')], KEPT_ACID, r"interlocks\[1\]\.stops: .*keep"),
    ],
)
def test_it_is_refused_in_a_volume_balance_and_under_an_interlock(replacements, append, words):
    with pytest.raises(ConfigError, match=words):
        safeguarded(*replacements, append=append).plan()


def test_a_kept_pump_has_no_pump_test():
    with pytest.raises(ValueError, match="cannot be run and stopped"):
        Subject.of(safeguarded(append=KEPT_ACID), "acid_flow", None)
