"""A command that was on its way when a Stop came starts nothing."""

import asyncio
import json

import pytest

from controller_service.historian.database import open_database
from controller_service.web.app import create_app
from controller_service.web.server import address_of, listen, serving
from controller_service.web.service import Service
from drivers.contract import LinkError
from fermentd import Client, ServiceError
from tests.support.bench import bench, in_virtual_time
from tests.support.bench_api import as_seen, client_of
from tests.support.recipes import PROMPT, fix, hold, slow_yeast, start, text_of
from tests.support.safeguards import safeguarded

AUTOMATIC = {"mode": "automatic"}
UP = {"signal": "biomass", "target": 1.62, "duration_h": 5}
STOPS = [("POST", "stop", None), ("PUT", "mode", {"mode": "safe"}), ("DELETE", "run", None)]


@pytest.mark.parametrize(("method", "route", "body"), STOPS)
@in_virtual_time
async def test_a_delayed_command_does_not_undo_a_stop_of_any_kind(method, route, body):
    async with bench(slow_yeast()) as rig, client_of(rig) as client:
        seen = await as_seen(client)
        await client.request(method, route, json=body)
        late = await client.put("mode", json=AUTOMATIC, headers=seen), await client.post("run", headers=seen)
        await asyncio.sleep(300)
        assert rig.delivered("feed_flow") == 0
        assert [(each.status_code, "overtaken" in each.json()["detail"]) for each in late] == [(409, True)] * 2


@in_virtual_time
async def test_every_command_that_can_move_an_output_is_refused_after_a_stop_and_no_stop_is():
    async with bench(safeguarded(example="yeast-2l"), start=False) as rig, client_of(rig) as client:
        start(rig, fix(0), PROMPT, fix(0.4), hold())
        seen = await as_seen(client)
        await client.post("stop")
        await client.put("mode", json=AUTOMATIC)  # by somebody who knows of the stop
        for method, route, body in [
            ("POST", "recipe/confirm", {"phase": 2}),
            ("POST", "recipe/skip", {"phase": 2}),
            ("POST", "recipe/resume", None),
            ("POST", "recipe", {"text": text_of(hold())}),
            ("PUT", "inputs/dilution_rate", {"value": 0.3}),
            ("PUT", "mode", {"mode": "manual"}),
            ("POST", "transitions", UP),
            ("POST", "loops/biomass/engage", None),
            ("POST", "calibrations/feed_flow/trial", {"setting": 5, "seconds": 5}),
            ("PUT", "bottles/medium", {}),
            ("PUT", "vessel", {"volume_l": 2}),
        ]:
            reply = await client.request(method, route, json=body, headers=seen)
            assert (reply.status_code, "overtaken" in reply.text) == (409, True), route
        await asyncio.sleep(30)
        assert rig.delivered("feed_flow") == 0
        nonsense = {"Fermentd-Stops": "many"}
        assert (await client.put("mode", json=AUTOMATIC, headers=nonsense)).status_code == 422
        assert (await client.post("recipe/pause", headers=seen)).status_code == 200
        for (method, route, body), headers in zip(STOPS, (nonsense, seen, seen), strict=True):
            assert (await client.request(method, route, json=body, headers=headers)).status_code == 200


@in_virtual_time
async def test_a_command_without_a_count_whose_body_is_slow_is_refused_after_a_stop_and_works_when_given_again():
    async def slowly():
        yield b" "
        await asyncio.sleep(3)
        yield json.dumps(AUTOMATIC).encode()

    async with bench(slow_yeast()) as rig, client_of(rig) as client:
        slow = asyncio.create_task(client.put("mode", content=slowly(), headers={"Content-Type": "application/json"}))
        await asyncio.sleep(1)
        await client.post("stop")
        await asyncio.sleep(300)
        assert (rig.delivered("feed_flow"), (await slow).status_code) == (0, 409)
        await client.put("mode", json=AUTOMATIC)
        await asyncio.sleep(300)
        assert rig.delivered("feed_flow") > 0


@pytest.mark.parametrize(("method", "route", "body"), STOPS[1:])
@in_virtual_time
async def test_safe_mode_and_the_end_of_a_run_wait_for_the_devices_and_name_those_that_fail(method, route, body):
    async with bench() as rig, client_of(rig) as client:
        await asyncio.sleep(30)
        rig.devices["feed-pump"].write_error = LinkError("unplugged")
        rig.devices["feed-pump"].delay = 1
        reply = (await client.request(method, route, json=body)).json()
        assert rig.delivered("feed_flow") > 0
        assert "unplugged" in reply.get("unconfirmed", {}).get("feed_flow", "")


async def test_a_transition_of_the_python_client_is_refused_if_a_stop_overtakes_it(tmp_path):
    async with bench("yeast-2l") as rig, client_of(rig) as other:
        with open_database(str(tmp_path / "history.db")) as engine, listen("127.0.0.1", 0) as listener:
            app = create_app(Service({"r": rig.reactor}, engine))

            async def slow_network(scope, receive, send):
                if scope["path"].endswith("/transitions"):
                    await other.post("stop")
                    await other.put("mode", json=AUTOMATIC)
                await app(scope, receive, send)

            async with serving(slow_network, listener):
                lab = Client(address_of(listener))
                with pytest.raises(ServiceError, match="overtaken"):
                    await asyncio.to_thread(lab.start_transition, "r", **UP)
                assert (await asyncio.to_thread(lab.status, "r")).transitions == []
