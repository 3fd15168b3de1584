import asyncio
import json
import logging
import math

import httpx
from prometheus_client.parser import text_string_to_metric_families

from controller_service.service.logs.formats import JsonFormatter
from controller_service.web.app import create_app
from controller_service.web.service import Service
from tests.support.bench import bench, in_virtual_time

PATH = "/api/v1/reactors/r"


def client_of(rig):
    transport = httpx.ASGITransport(create_app(Service({"r": rig.reactor}, None)))
    return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1")


@in_virtual_time
async def test_an_alarm_that_names_a_file_with_half_a_character_is_listed_and_can_be_acknowledged():
    async with bench() as rig, client_of(rig) as client:
        rig.reactor.station.alarms.report("casy-file:a\udcff", "a\udcff cannot be read")
        [alarm] = (await client.get(PATH)).json()["alarms"]
        assert alarm["message"] == "a? cannot be read"
        assert (await client.post(f"{PATH}/alarms/acknowledge", json={"id": alarm["id"]})).is_success
        rig.reactor.station.alarms.report("casy-file:a\udcff", "")
        assert (await client.get(f"{PATH}/alarms")).json()["alarms"] == []


@in_virtual_time
async def test_alarms_are_listed_by_urgency_acknowledged_and_shelved():
    async with bench() as rig, client_of(rig) as client:
        for alarm_id, problem in [("casy-file:a/b", "x"), ("interlock.a", "x"), ("interlock.a", ""), ("bottle.a", "x")]:
            rig.reactor.station.alarms.report(alarm_id, problem)
        listed = (await client.get(f"{PATH}/alarms")).json()["alarms"]
        assert [each["id"] for each in listed] == ["bottle.a", "casy-file:a/b", "interlock.a"]
        assert [each["id"] for each in (await client.get(PATH)).json()["alarms"]] == ["casy-file:a/b", "bottle.a"]
        await client.post(f"{PATH}/alarms/acknowledge", json={"id": "interlock.a"})
        reply = (await client.post(f"{PATH}/alarms/shelve", json={"id": "casy-file:a/b", "duration_h": 1})).json()
        assert [[each["id"] for each in reply[key]] for key in ("alarms", "shelved")] == [
            ["bottle.a"],
            ["casy-file:a/b"],
        ]
        assert rig.events("alarm-acknowledged")[0].user == reply["shelved"][0]["user"] != "fermentd"
        assert not (await client.post(f"{PATH}/alarms/unshelve", json={"id": "casy-file:a/b"})).json()["shelved"]
        for route, body, status in [
            ("alarms/acknowledge", {"id": "interlock.a"}, 422),
            ("alarms/shelve", {"id": "bottle.a", "duration_h": 73}, 422),
            ("alarms/shelve", {"id": "bottle.a", "duration_h": 0}, 422),
            ("alarms/unshelve", {"id": "bottle.a"}, 409),
            ("notifications/test", None, 409),
        ]:
            assert (await client.post(f"{PATH}/{route}", json=body)).status_code == status


@in_virtual_time
async def test_metrics_count_cycles_and_show_the_mode_signals_and_alarms():
    async with bench() as rig, client_of(rig) as client:

        async def scrape():
            families = text_string_to_metric_families((await client.get("/metrics")).text)
            return {(each.name, *sorted(each.labels.values())): each.value for f in families for each in f.samples}

        def value(found, name, *labels):
            return found[f"fermentd_{name}", *sorted(["r", *labels])]

        loop, before = rig.reactor.loops[0], await scrape()
        await asyncio.sleep(3 * loop.cycles.period)
        loop.cycles.lateness.add(0.021)
        rig.reactor.station.alarms.report("interlock.foam", "foam")
        after = await scrape()
        for bound, cycles in [("0.02", 3), ("0.03", 4), ("+Inf", 4)]:
            key = ("cycle_lateness_seconds_bucket", loop.name, bound)
            assert value(after, *key) - value(before, *key) == cycles
        assert value(after, "cycle_overruns_total", loop.name) == 0
        assert (value(after, "mode", "automatic"), value(after, "mode", "safe")) == (1, 0)
        assert [value(after, "loop_mode", loop.name, mode) for mode in ("automatic", "manual", "off")] == [1, 0, 0]
        assert value(after, "signal", "setpoint.biomass", "g/L") == 1.61
        assert (value(before, "alarms_active", "high"), value(after, "alarms_active", "high")) == (0, 1)


@in_virtual_time
async def test_a_json_log_line_has_the_reactor_run_kind_and_user(caplog):
    caplog.set_level(logging.INFO, "controller_service")
    async with bench() as rig:
        rig.reactor.station.run_log.event("input", "night shift", "two\nlines", old=math.nan)
        text = JsonFormatter().format(caplog.records[-1])
        fields = {"reactor": rig.reactor.plan.name, "run": rig.reactor.run.name, "kind": "input", "user": "night shift"}
    assert "\n" not in text
    assert json.loads(text).items() >= {**fields, "message": "two\nlines", "details": {"old": None}}.items()
