"""A recipe that is told to go on does so, or keeps its alarm and says what it needs."""

import json
from asyncio import sleep

import pytest
from pytest import approx

from controller_service.runtime.recovery.state import capture, recover
from tests.support.bench import bench, in_virtual_time
from tests.support.bench_api import as_seen, client_of, state_of
from tests.support.recipes import HOUR, PROMPT, fix, hold, slow_yeast, start

FEED = 0.3 * 2000 / 60  # mL/min, at 0.3 1/h of 2 L
NEVER = 'type = "wait-until", signal = "biomass", above = "5 g/L"'


def yeast():
    return bench(slow_yeast(), start=False)


def start_batch(rig, wait, then="pause"):
    start(rig, fix(0), f'{wait}, timeout = "10 min", on_timeout = "{then}"', fix(0.3), hold())


@pytest.mark.parametrize(("wait", "command"), [(PROMPT, "confirm"), (PROMPT, "skip"), (NEVER, "skip")])
@in_virtual_time
async def test_ending_a_phase_that_has_timed_out_starts_the_feed_that_follows(wait, command):
    async with yeast() as rig, client_of(rig) as client:
        start_batch(rig, wait)
        await sleep(HOUR / 4)
        reply = (await client.post(f"recipe/{command}", json={"phase": 2})).json()
        await sleep(120)
        assert (rig.delivered("feed_flow"), reply["recipe"]["status"]) == (approx(FEED), "running")
        assert (await client.get("alarms")).json()["alarms"] == []


@pytest.mark.parametrize("commands", [["resume"], ["confirm"], ["skip"], ["resume", "confirm"], ["abort"]])
@in_virtual_time
async def test_after_a_recipe_has_stopped_the_reactor_its_alarm_lasts_until_the_mode_is_automatic(commands):
    async with yeast() as rig, client_of(rig) as client:
        start_batch(rig, PROMPT, "stop")
        await sleep(HOUR / 4)
        for command in commands:
            body = {"phase": 2} if command in ("confirm", "skip") else None
            (await client.post(f"recipe/{command}", json=body)).raise_for_status()
        await sleep(120)
        state = await state_of(client)
        assert (rig.delivered("feed_flow"), state["mode"]) == (0, "safe")
        assert state["recipe"]["status"] != "running" and "mode" in rig.alarms.get("recipe", "")
        await client.put("mode", json={"mode": "automatic"})
        await sleep(120)
        assert "recipe" not in rig.alarms
        assert rig.delivered("feed_flow") == approx(FEED if commands[-1] in ("confirm", "skip") else 0)


@in_virtual_time
async def test_resume_leaves_safe_mode_only_when_asked_to_by_somebody_who_has_seen_the_last_stop():
    async with yeast() as rig, client_of(rig) as client:
        start(rig, fix(0.3), f'{NEVER}, timeout = "10 min", on_timeout = "stop"')
        before = await as_seen(client)
        await sleep(HOUR / 4)
        for headers, status in (({}, 422), (before, 409), (await as_seen(client), 200)):
            assert rig.delivered("feed_flow") == 0
            reply = await client.post("recipe/resume", json={"automatic": True}, headers=headers)
            assert reply.status_code == status
            await sleep(120)
        assert (rig.delivered("feed_flow"), rig.alarms) == (approx(FEED), {})


@in_virtual_time
async def test_a_prompt_that_is_confirmed_during_a_pause_leaves_an_alarm_that_outlives_a_restart():
    async with yeast() as rig, client_of(rig) as client:
        start_batch(rig, PROMPT)
        await client.post("recipe/pause")
        before = (await client.post("recipe/confirm", json={"phase": 2})).json()["recipe"]
        assert "until it is resumed" in before["problem"]
        saved = json.loads(json.dumps(capture(rig.reactor))) | {"outdated": False}
    async with yeast() as rig, client_of(rig) as client:
        recover(rig.reactor, saved, saved["saved"] + 60)
        await sleep(HOUR / 4)
        assert (rig.delivered("feed_flow"), rig.alarms["recipe"]) == (0, before["problem"])
        await client.post("recipe/resume", json={"start_id": before["start_id"]})
        await sleep(120)
        assert rig.delivered("feed_flow") == approx(FEED) and "recipe" not in rig.alarms


@in_virtual_time
async def test_a_command_that_was_meant_for_an_earlier_start_of_a_recipe_is_refused():
    async with yeast() as rig, client_of(rig) as client:
        start_batch(rig, PROMPT)
        shown = (await state_of(client))["recipe"]
        meant = {key: shown[key] for key in ("phase", "start_id") if key in shown}
        await client.post("recipe/abort")
        start_batch(rig, PROMPT)
        for command in ("confirm", "skip", "pause", "resume", "abort"):
            reply = await client.post(f"recipe/{command}", json=meant)
            await sleep(61)
            assert rig.delivered("feed_flow") == 0
            assert reply.status_code == 409 and "earlier recipe" in reply.json()["detail"]
