"""Alarms reach people, whatever the service's limits and habits. Apprise's HTTP calls never leave the process."""

import asyncio
import json
import threading
from contextlib import asynccontextmanager
from functools import partial

import pytest
import requests

from controller_service.runtime.alarms import notifying as module
from controller_service.runtime.alarms.notifying import check_notifications, notifying, send_test
from controller_service.runtime.alarms.outbox import Pace
from tests.support.bench import bench, edited

pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # Apprise imports it

HOOK = "json://127.0.0.1/hook"
DISCORD = f"discord://{'1' * 24}/{'t' * 64}"
TELEGRAM = "tgram://123456789:abcdefg_hijklmnop/100"
PAGERDUTY = "pagerduty://integration@key"


class Services:
    """Takes the place of the network. `refuses` is given each request's JSON."""

    def __init__(self):
        self.refuses = lambda _payload: False
        self.taken, self.refusals = [], 0

    def answer(self, request, **_options):
        payload, reply = json.loads(request.body), requests.Response()
        if self.refuses(payload):
            reply.status_code, reply._content = 400, b"{}"
            self.refusals += 1
        else:
            self.taken.append((request.url, payload))
            reply.status_code, reply._content = 200, json.dumps({"requestId": f"id{len(self.taken)}"}).encode()
        return reply

    @property
    def text(self):
        return json.dumps(self.taken).replace("&nbsp;", " ")


@pytest.fixture
def services(monkeypatch):
    services = Services()
    monkeypatch.setattr(requests.Session, "send", services.answer)
    monkeypatch.setattr("apprise.url.URLBase.throttle", lambda *_, **__: None)
    monkeypatch.setattr(module, "Pace", partial(Pace, window=0.05, first_retry=0.005))
    before = set(threading.enumerate())
    yield services
    for thread in set(threading.enumerate()) - before:  # none may go on to the real network
        if "notification" in thread.name:
            thread.join()


@pytest.fixture(scope="module")
def config():
    return edited("yeast-2l-rig", append='[[notifications]]\nurl = { env = "CHAT_URL" }\npriority = "low"\n')


@pytest.fixture
def sending_to(config, services, monkeypatch):
    @asynccontextmanager
    async def sending_to(url, *folder, at_start=()):
        monkeypatch.setenv("CHAT_URL", url)
        async with bench(config, start=False) as rig:
            for alarm, problem in at_start:
                rig.reactor.station.alarms.report(alarm, problem)
            async with notifying([rig.reactor.station], *folder):
                yield rig.reactor.station.alarms

    return sending_to


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


@pytest.mark.parametrize(
    ("url", "key", "limit"),
    [(DISCORD, "content", 2000), (TELEGRAM, "text", 4096), (HOOK, "message", 500)],
    ids=["discord", "telegram", "hook"],
)
async def test_alarms_that_piled_up_in_an_outage_all_arrive_within_the_services_limit(
    services, sending_to, url, key, limit
):
    services.refuses = lambda _: True
    async with sending_to(url) as alarms:
        for number in range(40):
            alarms.report(f"bottle.{number}", f"bottle {number} is nearly empty{'.' * 100}")
        alarms.report("interlock.foam", "foam is up")
        await until(lambda: services.refusals)
        services.refuses = lambda payload: len(payload[key]) > limit
        await until(
            lambda: all(
                f"bottle.{number}" in services.text or f"bottle {number} " in services.text for number in range(40)
            )
        )
        await until(lambda: "foam" in services.text)


async def test_the_most_urgent_goes_first_and_an_alarm_that_came_back_ends_as_active(services, sending_to):
    async with sending_to(HOOK) as alarms:
        services.refuses = lambda payload: "foam is back" not in payload["message"] or "\n" not in payload["message"]
        alarms.report("bottle.medium", "nearly empty")
        for problem in ("foam is up", "", "foam is back"):
            alarms.report("interlock.foam", problem)
        await until(lambda: services.taken)
    message = services.taken[0][1]
    told = [line.split(", ")[2] for line in message["message"].splitlines()][:4]
    assert told == [
        "high alarm: foam is up",
        "cleared: foam is up",
        "high alarm: foam is back",
        "medium alarm: nearly empty",
    ]
    assert message["type"] == "failure"


async def test_a_text_that_the_service_always_refuses_holds_up_no_other_and_is_told_by_its_title(services, sending_to):
    services.refuses = lambda payload: "poison" in payload["message"]
    async with sending_to(HOOK) as alarms:
        alarms.report("interlock.foam", "poison")
        await until(lambda: services.refusals)
        alarms.report("bottle.medium", "nearly empty \udcff" + "!" * 50_000)
        await until(lambda: "nearly empty" in services.text and "high alarm interlock.foam" in services.text)


async def test_sending_goes_on_after_a_plug_in_has_raised_anything(services, sending_to):
    def exit_once(_payload):
        services.refuses = lambda _: False
        raise SystemExit

    services.refuses = exit_once
    async with sending_to(HOOK) as alarms:
        alarms.report("interlock.foam", "foam is up")
        await until(lambda: "foam is up" in services.text)


@pytest.mark.parametrize("url", ["opsgenie://key", "jira://key", "opsgenie://key?entity=lab&alias=bench"])
async def test_each_alarm_opens_its_own_alert_and_closes_that_one(services, sending_to, url):
    async with sending_to(url, at_start=[("interlock.foam", "foam is up"), ("reach.x", "out of reach")]) as alarms:
        await until(lambda: len(services.taken) == 2)
        alarms.report("interlock.foam", "")
        await until(lambda: len(services.taken) == 3)
    (_, foam), (_, reach), (closed, _) = services.taken
    assert "foam is up" in foam["description"] and "out of reach" in reach["description"]
    assert foam["alias"] != reach["alias"] and "/alerts/id1/close" in closed


async def test_pagerduty_gets_the_severity_and_a_cleared_alarm_resolves_its_incident(services, sending_to):
    async with sending_to(PAGERDUTY, at_start=[("interlock.foam", "up" * 999), ("bottle.medium", "low")]) as alarms:
        await until(lambda: services.taken)
        alarms.report("interlock.foam", "")
    foam, bottle, cleared = (payload for _, payload in services.taken)
    assert [each["payload"]["severity"] for each in (foam, bottle)] == ["critical", "warning"]
    assert len(foam["payload"]["summary"]) <= 1024
    assert cleared["event_action"] == "resolve" and cleared["dedup_key"] == foam["dedup_key"] != bottle["dedup_key"]


async def test_a_test_message_counts_as_sent_only_if_the_service_took_it(services, config, monkeypatch):
    plan = config.plan()
    monkeypatch.setenv("CHAT_URL", "opsgenie://key")
    assert await send_test(plan, "operator") == [] and len(services.taken) == 1
    services.refuses = lambda _: True
    monkeypatch.setenv("CHAT_URL", f"{HOOK}?optional=yes")
    assert await send_test(plan, "operator")
    monkeypatch.setenv("CHAT_URL", "opsgenie://key?action=note")
    with pytest.raises(ValueError, match="would never raise an alert"):
        check_notifications([plan])


async def test_what_was_unsent_at_a_crash_is_sent_once_after_the_restart(services, sending_to, tmp_path):
    before, after = tmp_path / "before", tmp_path / "after"
    before.mkdir(), after.mkdir()
    services.refuses = lambda _: True
    async with sending_to(HOOK, before, at_start=[("interlock.foam", "foam is up")]):
        await until(lambda: list(before.glob("*.notices")))
        for file in before.glob("*.notices"):  # as a crash would leave it
            (after / file.name).write_bytes(file.read_bytes())
    services.refuses = lambda _: False
    for _ in range(2):
        async with sending_to(HOOK, after):
            pass
    assert services.text.count("foam is up") == 1


async def test_an_alert_is_closed_also_after_a_restart(services, sending_to, tmp_path):
    async with sending_to("opsgenie://key", tmp_path, at_start=[("interlock.foam", "foam is up")]) as alarms:
        await until(lambda: services.taken)
        services.refuses = lambda _: True
        alarms.report("interlock.foam", "")
    services.refuses = lambda _: False
    async with sending_to("opsgenie://key", tmp_path):
        await until(lambda: "/alerts/id1/close" in services.text)
