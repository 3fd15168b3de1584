"""Slips of the finger, over HTTP, judged at the tank."""

import httpx
import pytest
from pytest import approx

from controller_service.web.app import create_app
from controller_service.web.service import Service
from tests.mishaps.virtual_lab import BOTTLES, VESSEL, running_lab
from tests.support.bench import in_virtual_time


def api_of(lab):
    transport = httpx.ASGITransport(create_app(Service({"tank": lab.reactor}, None)))
    return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1/api/v1/reactors/tank/")


@pytest.mark.parametrize(
    ("method", "route", "body", "status"),
    [
        ("PUT", "vessel", {"volume_l": 20}, 422),
        ("PUT", "vessel", {"volume_l": 20, "confirmed": True}, 422),
        ("PUT", "vessel", {"volume_l": 0.2}, 409),
        ("POST", "vessel/samples", {"volume_ml": 1500}, 409),
        ("POST", "vessel/additions", {"volume_ml": 900}, 409),
    ],
)
@in_virtual_time
async def test_a_volume_that_cannot_be_right_is_refused_and_moves_no_pump(method, route, body, status):
    async with running_lab(VESSEL) as lab, api_of(lab) as api:
        lab.by_hand(dilution_rate=0.3)
        reply = await api.request(method, route, json=body)
        tank = await lab.wait(minutes=5)
        assert (reply.status_code, tank.feed.flow, tank.lowest) == (status, approx(10), approx(2, abs=0.001))


@in_virtual_time
async def test_an_entry_that_was_confirmed_in_error_can_be_undone():
    async with running_lab(VESSEL) as lab, api_of(lab) as api:
        lab.by_hand(dilution_rate=0.3)
        (await api.post("vessel/additions", json={"volume_ml": 900, "confirmed": True})).raise_for_status()
        tank = await lab.wait(minutes=5)
        assert (tank.feed.flow, tank.volume) == approx((0, 1.95), abs=0.001)
        assert (await api.post("vessel/undo")).json()["vessel"]["volume_l"] == approx(1.95, abs=0.001)
        assert (await lab.wait(minutes=1)).feed.flow == approx(10)
        assert (await api.post("vessel/undo")).status_code == 409


@in_virtual_time
async def test_a_sample_that_is_sent_twice_counts_once_and_the_next_one_counts_too():
    async with running_lab(VESSEL, start=False) as lab, api_of(lab) as api:
        statuses = [(await api.post("vessel/samples", json={"volume_ml": 10})).status_code for _ in range(2)]
        await lab.wait(minutes=1)
        reply = await api.post("vessel/samples", json={"volume_ml": 10})
        assert (statuses, reply.json()["vessel"]["volume_l"]) == ([200, 409], approx(1.98))


@in_virtual_time
async def test_a_refill_starts_the_pumps_at_no_value_that_was_set_while_they_were_held():
    async with running_lab(VESSEL + BOTTLES) as lab, api_of(lab) as api:
        lab.by_hand(dilution_rate=0.15)
        (await api.put("bottles/medium", json={"volume_l": 0})).raise_for_status()
        reply = await api.put("inputs/dilution_rate", json={"value": 0.4})
        assert (reply.status_code, "an interlock holds dilution_rate at 0" in reply.text) == (409, True)
        (await api.put("bottles/medium", json={})).raise_for_status()
        assert (await lab.wait(minutes=1)).feed.flow == approx(5)


@in_virtual_time
async def test_the_family_volume_sets_the_priority_of_an_alarm():
    async with running_lab('[alarms.built_in]\nvolume = { priority = "low" }') as lab:
        lab.inventory.correct_volume(0.9, "test")
        assert {name: each.priority for name, each in lab.reactor.station.alarms.active.items()} == {"volume": "low"}
