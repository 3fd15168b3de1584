import asyncio

from pytest import approx

from tests.support.processes import PATIENCE
from tests.support.recipes import PROMPT, fix, hold, move, text_of

R = "/api/v1/reactors/yeast-2l"


async def test_a_recipe_is_checked_started_and_steered(client):
    text = text_of(PROMPT, move(1.65, "2 h"), hold())
    checked = (await client.post(f"{R}/recipe/check", json={"text": text})).json()
    assert [each["text"] for each in checked["phases"]][1:] == ["Move biomass to 1.65 g/L in 2 h", "Hold for 100 h"]
    assert (await client.get(R)).json()["run"] is None
    assert (await client.get(f"{R}/recipe")).status_code == 404
    assert (await client.post(f"{R}/recipe/pause")).status_code == 409
    started = (await client.post(f"{R}/recipe", json={"text": text})).json()
    assert (started["mode"], started["recipe"]["prompt"]) == ("automatic", "Draw a sample")
    assert (await client.get(f"{R}/recipe")).json() == checked
    assert (await client.post(f"{R}/recipe/skip", json={"phase": 2})).status_code == 409
    for command, body, status, phase in [
        ("confirm", {"phase": 1}, "running", 2),
        ("pause", None, "paused", 2),
        ("skip", {"phase": 2}, "paused", 3),
        ("resume", None, "running", 3),
        ("abort", None, "aborted", 3),
    ]:
        recipe = (await client.post(f"{R}/recipe/{command}", json=body)).json()["recipe"]
        assert (recipe["status"], recipe["phase"]) == (status, phase)


async def test_a_recipe_that_cannot_be_followed_starts_nothing(client):
    for body in (b'{"text": "name = \\"\\ud800\\""}', b'{"text": "[devices.a]"}', b'{"text": ""}'):
        reply = await client.post(f"{R}/recipe", content=body, headers={"Content-Type": "application/json"})
        assert reply.status_code == 422
    reply = await client.post(f"{R}/recipe", json={"text": text_of(move(1.9, "2 h"))})
    assert reply.status_code == 422 and "cannot sustain" in reply.json()["detail"]
    assert (await client.get(R)).json()["run"] is None


async def test_a_rehearsal_runs_apart_one_at_a_time_and_changes_nothing(client):
    await client.post(f"{R}/run")
    body = {"text": text_of(PROMPT, fix(0.25), hold("2 h"), 'type = "hold", residence_times = 9, timeout = "1 h"')}
    replies = await asyncio.gather(*(client.post(f"{R}/recipe/rehearsal", json=body) for _ in range(2)))
    done, busy = sorted(replies, key=lambda reply: reply.status_code)
    assert (done.status_code, busy.status_code) == (200, 409)
    rehearsed = done.json()
    assert (rehearsed["duration_h"], rehearsed["medium_l"]) == approx((3, 0.25 * 2 * 3), abs=0.01)
    assert [each["start_h"] for each in rehearsed["phases"]] == approx([0, 0, 0, 2], abs=0.01)
    assert not rehearsed["finished"] and "in vain in phase 4" in rehearsed["problem"]
    assert rehearsed["predicted"].keys() == {"time_h", "biomass", "setpoint.biomass", "dilution_rate"}
    reactor = (await client.get(R)).json()
    assert (reactor["recipe"], reactor["inputs"]["dilution_rate"]["owner"]) == (None, "the loop 'biomass'")


async def test_a_rehearsal_ends_when_its_client_leaves(client):
    def rehearse(phase):
        return client.post(f"{R}/recipe/rehearsal", json={"text": text_of(phase)})

    endless = [asyncio.create_task(rehearse(hold("9000 h"))) for _ in range(2)]
    [refused], [under_way] = await asyncio.wait(endless, return_when=asyncio.FIRST_COMPLETED)
    assert refused.result().status_code == 409
    under_way.cancel()
    async with asyncio.timeout(PATIENCE):
        while (reply := await rehearse(hold("1 min"))).status_code == 409:
            pass
    assert reply.json()["finished"]


async def test_a_loop_is_tuned_within_what_its_controller_accepts(client):
    async def tune(loop="biomass", **settings):
        return await client.put(f"{R}/loops/{loop}/tuning", json={"settings": settings})

    assert (await tune(kappa=2)).status_code == 409
    await client.post(f"{R}/run")
    assert (await tune("oxygen", kappa=2)).status_code == 404
    for settings, cause in [({"kappa": -1}, "kappa"), ({"kappa": 1000}, "period"), ({"kapa": 2}, "'kappa'?")]:
        reply = await tune(**settings)
        assert reply.status_code == 422 and cause in reply.json()["detail"]
    [loop] = (await tune(kappa=2)).json()
    settings = [
        (each["key"], each["value"], each["configured"], each["unit"]) for each in loop["controller"]["settings"]
    ]
    assert settings == [("kappa", 2, 1.5, "1/h"), ("omega", 0.1, 0.1, "1/h")]
    preview = await client.post(f"{R}/transitions/preview", json={"signal": "biomass", "target": 1.62, "duration_h": 1})
    assert preview.json()["feasible"]
