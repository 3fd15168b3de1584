import asyncio
import json

import pytest

from controller_service.core.signals import Kind, SignalSpec
from controller_service.runtime.alarms.states import Alarms
from controller_service.runtime.reactor import Mode
from controller_service.runtime.run_log import RunLog
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.sections.alarms import AlarmsTable, plan_alarms
from drivers.contract import DriverError
from tests.support.bench import bench, edited, in_virtual_time

UNITS = {"biomass": "g/L", "setpoint.biomass": "g/L", "temperature": "degC"}


class Desk:
    """Alarms on their own, with what they record and announce."""

    def __init__(self, **built_in):
        self.events, self.told, clock = [], [], Clock()
        self.alarms = Alarms(clock, RunLog("r", clock, self), plan_alarms(AlarmsTable(built_in=built_in), UNITS))
        self.alarms.listeners.append(lambda alarm, active: self.told.append((alarm.id, active)))

    def put(self, event):
        self.events.append((event.kind, event.user))


@in_virtual_time
async def test_an_alarm_that_nobody_saw_stays_listed_until_it_is_acknowledged():
    desk = Desk()
    desk.alarms.report("sensor.od", "lost")
    desk.alarms.report("sensor.od", "")
    assert (list(desk.alarms.active), list(desk.alarms.returned)) == ([], ["sensor.od"])
    desk.alarms.acknowledge("sensor.od", "night shift")
    assert not desk.alarms.returned
    assert desk.events == [("alarm", "fermentd"), ("alarm-cleared", "fermentd"), ("alarm-acknowledged", "night shift")]


@in_virtual_time
async def test_an_acknowledged_alarm_stays_while_it_is_wrong_and_comes_again_as_new():
    alarms = Desk().alarms
    alarms.report("sensor.od", "lost")
    alarms.acknowledge("sensor.od", "operator")
    alarms.report("sensor.od", "still lost")
    assert alarms.active["sensor.od"].acknowledged
    alarms.report("sensor.od", "")
    assert not alarms.active | alarms.returned
    alarms.report("sensor.od", "lost")
    assert not alarms.active["sensor.od"].acknowledged


@in_virtual_time
async def test_delays_need_an_unbroken_condition_and_no_further_report():
    desk = Desk(sensor={"on_delay": "10 s", "off_delay": "20 s"})
    steps = [("x", 9, False), ("", 1, False), ("x", 9, False), ("x", 2, True)]
    for problem, seconds, active in [*steps, ("", 19, True), ("x", 5, True), ("", 19, True), ("", 2, False)]:
        desk.alarms.report("sensor.od", problem)
        await asyncio.sleep(seconds)
        assert bool(desk.alarms.active) == active
    assert desk.told == [("sensor.od", True), ("sensor.od", False)]


@in_virtual_time
async def test_priority_comes_from_the_id_then_its_family_then_the_table():
    alarms = Desk(sensor={"priority": "low"}, **{"sensor.od": {"priority": "high"}}).alarms
    ids = ["sensor.od", "sensor.ph", "interlock.foam", "volume-high", "casy-file:a.raw", "unheard-of"]
    assert [alarms.priority(each) for each in ids] == ["high", "low", "high", "high", "low", "medium"]


@in_virtual_time
async def test_a_shelved_alarm_is_recorded_in_silence_and_comes_back_by_itself():
    desk = Desk()
    desk.alarms.report("historian", "away")
    desk.alarms.shelve("historian", 0.5, "operator")
    desk.alarms.report("historian", "")
    desk.alarms.shelve("historian", 1, "operator")
    assert desk.alarms.shelves["historian"].message == "away"
    desk.alarms.report("historian", "away")
    desk.alarms.acknowledge("historian", "operator")
    await asyncio.sleep(3599)
    assert len(desk.told) == 1 and desk.events.count(("alarm", "fermentd")) == 2
    await asyncio.sleep(2)
    assert desk.told == [("historian", True)] * 2 and desk.events[-1] == ("alarm-unshelved", "fermentd")
    assert not desk.alarms.shelves and not desk.alarms.active["historian"].acknowledged


@in_virtual_time
async def test_shelves_and_unseen_alarms_outlive_a_restart():
    before = Desk().alarms
    for name in ("unseen", "seen", "shelved", "expired"):
        before.report(name, "wrong")
    before.acknowledge("seen", "operator")
    before.shelve("shelved", 1, "operator", "probe is out")
    before.shelve("expired", 1, "operator")
    state, after = json.loads(json.dumps(before.state())), Desk().alarms
    state["shelves"]["expired"]["until"] -= 7200
    del state["shelves"]["expired"]["message"]  # optional in a checkpoint
    after.restore(state)
    await asyncio.sleep(3000)
    assert (after.active, after.returned) == ({}, {"unseen": before.active["unseen"]})
    assert after.shelves == {"shelved": before.shelves["shelved"]}
    await asyncio.sleep(700)
    assert not after.shelves


def limited(text):
    return edited("yeast-2l-rig", append=f"\n[alarms.limits.mine]\n{text}")


@in_virtual_time
async def test_a_limit_clears_only_past_its_deadband_and_is_off_without_a_run():
    text = 'signal = "dilution_rate"\nabove = "0.2 1/h"\nbelow = "0.05 1/h"\ndeadband = "0.02 1/h"\npriority = "high"'
    async with bench(limited(text)) as rig:
        rig.reactor.set_mode(Mode.MANUAL, "test")
        steps = [
            (0.1, False),
            (0.19, False),
            (0.21, True),
            (0.19, True),
            (0.17, False),
            (0.06, False),
            (0.04, True),
            (0.06, True),
        ]
        for value, active in steps:
            rig.reactor.set_input("dilution_rate", value, "test")
            await asyncio.sleep(25)
            assert ("limit.mine" in rig.alarms) == active, value
        assert rig.alarms["limit.mine"] == "dilution_rate is 0.06 1/h; its lower limit is 0.05 1/h"
        assert rig.events("alarm")[-1].details == {"alarm": "limit.mine", "priority": "high"}
        rig.reactor.end_run("test")
        await asyncio.sleep(25)
        assert not rig.alarms


@in_virtual_time
async def test_a_deviation_is_watched_in_automatic_mode_and_a_lost_sensor_does_not_clear_it():
    async with bench(limited('signal = "biomass"\ndeviation = "200 mg/L"')) as rig:
        await asyncio.sleep(25)
        assert not rig.alarms
        sensor = rig.reactor.plan.measurements["biomass"]
        device = rig.devices[sensor.device]
        device.readings[sensor.channel.name] = rig.reactor.station.observer.read(sensor.channel.name)._replace(
            value=0.3
        )
        await asyncio.sleep(25)
        assert "should be within 0.2 g/L of 1.61 g/L" in rig.alarms["limit.mine"]
        device.read_error = DriverError("unplugged")
        await asyncio.sleep(25)
        assert "limit.mine" in rig.alarms
        device.read_error = None
        rig.reactor.set_mode(Mode.MANUAL, "test")
        await asyncio.sleep(25)
        assert "limit.mine" in rig.alarms
        device.readings.clear()
        await asyncio.sleep(25)
        assert "limit.mine" not in rig.alarms


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"signal": "biomas", "above": "2 g/L"}, "alarms.limits.a.signal: .*did you mean 'biomass'"),
        ({"signal": "biomass"}, "at least one of"),
        ({"signal": "biomass", "above": "2 h"}, "alarms.limits.a.above: "),
        ({"signal": "biomass", "above": "1 g/L", "below": "2 g/L"}, "above must exceed below"),
        ({"signal": "biomass", "above": "1 g/L", "deadband": "-1 g/L"}, "deadband: cannot be negative"),
        ({"signal": "biomass", "deviation": "1 g/L", "deadband": "1 g/L"}, "could never clear"),
        ({"signal": "temperature", "deviation": "1 K"}, "has no set point"),
    ],
)
def test_a_limit_that_cannot_work_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        plan_alarms(
            AlarmsTable(limits={"a": table}), {name: SignalSpec(Kind.MEASUREMENT, unit) for name, unit in UNITS.items()}
        )


def test_a_misspelt_built_in_alarm_is_refused():
    with pytest.raises(ValueError, match="did you mean 'sensor'"):
        plan_alarms(AlarmsTable(built_in={"sensors": {}}), UNITS)
