import asyncio
import logging
import queue
import sys
import threading
from types import SimpleNamespace

import pytest

from controller_service.runtime.alarms.notifying import check_notifications, notifying, send_test
from controller_service.runtime.alarms.outbox import Notice, Outbox, Pace
from controller_service.settings.sections.alarms import Priority
from tests.support.bench import bench, edited
from tests.support.servers.inbox import TOKEN, inbox

pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # Apprise imports it

TABLES = """
[[notifications]]
url = { env = "CHAT_URL" }
[[notifications]]
url = { env = "PAGER_URL" }
priority = "high"
"""


@pytest.fixture(scope="module")
def config():
    return edited("yeast-2l-rig", append=TABLES)


@pytest.fixture
def inboxes(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with inbox() as chat, inbox() as pager:
        monkeypatch.setenv("CHAT_URL", chat.url)
        monkeypatch.setenv("PAGER_URL", pager.url)
        yield chat, pager


def destination(send):
    return SimpleNamespace(room=lambda: 2000, send=lambda message: send(message.title, message.text))


async def received(server):
    return await asyncio.to_thread(server.messages.get, timeout=30)


async def test_each_destination_gets_its_priorities_and_one_that_hangs_holds_up_nothing(config, inboxes):
    chat, pager = inboxes
    chat.answering.clear()
    async with bench(config) as rig:
        alarms = rig.reactor.station.alarms
        alarms.report("reach.x", "out of reach")
        alarms.report("bottle.medium", "nearly empty")
        async with notifying([rig.reactor.station]):
            message = await received(chat)
            assert message["title"] == f"{rig.reactor.plan.name}: medium alarm bottle.medium"
            assert message["message"].endswith("nearly empty") and "reach" not in message["message"]
            alarms.report("interlock.foam", "foam")
            assert (await received(pager))["title"].endswith("high alarm interlock.foam")
            alarms.report("interlock.foam", "")
            assert (await received(pager))["title"].endswith("cleared interlock.foam")
    assert chat.messages.empty()
    assert "CHAT_URL did not answer in time" in "".join(each.message for each in rig.events("unsent"))
    assert {each.daemon for each in threading.enumerate() if each.name == "notifications"} == {True}


async def test_a_refusal_raises_an_alarm_and_the_url_is_told_nowhere(config, inboxes, caplog):
    caplog.set_level(logging.DEBUG)
    inboxes[0].status = 500
    async with bench(config) as rig, notifying([rig.reactor.station]), asyncio.timeout(30):
        # Until here pytest itself listened to Apprise, in which an earlier test's thread may still have been sending.
        at_start = [each.getMessage() for each in caplog.records if not each.name.startswith(("apprise", "urllib3"))]
        caplog.clear()
        raised = asyncio.Event()
        rig.reactor.station.alarms.report("bottle.medium", "nearly empty")
        rig.reactor.station.alarms.listeners.append(lambda *_: raised.set())
        await raised.wait()
        assert "CHAT_URL refused" in rig.alarms["notifications"]
        [problem] = await send_test(rig.reactor.plan, "operator")
        assert "sent by operator" in (await received(inboxes[1]))["message"]
    assert "CHAT_URL" in problem and TOKEN not in f"{problem}{at_start}{caplog.text}{rig.records}"


def test_a_destination_that_could_never_work_is_refused_without_quoting_it(config, inboxes, monkeypatch):
    plan = config.plan()
    monkeypatch.setenv("PAGER_URL", TOKEN)
    with pytest.raises(ValueError, match=r"notifications\[2\].url: Apprise does not understand .* PAGER_URL") as error:
        check_notifications([plan])
    assert TOKEN not in str(error.value)
    monkeypatch.delenv("PAGER_URL")
    with pytest.raises(ValueError, match="PAGER_URL is not set"):
        check_notifications([plan])
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(ValueError, match=r"fermentd\[notifications\]"):
        check_notifications([plan])


def test_a_failed_message_is_sent_again_with_a_flood_that_keeps_its_most_urgent():
    sent, answers = queue.Queue(), queue.Queue()
    with Outbox(destination(lambda *message: sent.put(message) or answers.get()), Pace(first_retry=0.001)) as outbox:
        outbox.put(Notice(Priority.HIGH, "foam", "foam is up"))
        assert sent.get(timeout=30) == ("foam", "foam is up")
        for number in range(1000):
            outbox.put(Notice(Priority.LOW, f"file {number}", f"file {number}"))
        answers.put("refused")
        title, body = sent.get(timeout=30)
        answers.put("")
    assert title == "foam, and 1000 more"
    kept = [f"file {number}" for number in range(951, 1000)]
    assert body.splitlines() == ["foam is up", *kept, "951 more were left out; see the events."]


def test_no_more_messages_go_out_in_a_window_than_the_limit():
    sent = queue.Queue()
    with Outbox(destination(lambda title, _body: sent.put(title) or ""), Pace(messages=2, window=3600)) as outbox:
        for title in "ab":
            outbox.put(Notice(Priority.HIGH, title, ""))
            assert sent.get(timeout=30) == title
        outbox.put(Notice(Priority.HIGH, "c", ""))
        with pytest.raises(queue.Empty):
            sent.get(timeout=0.2)


async def test_what_waits_at_exit_gets_a_last_attempt_and_what_fails_is_on_record(config, inboxes, caplog):
    chat, pager = inboxes
    pager.status = 500
    async with bench(config) as rig, notifying([rig.reactor.station]):
        for number in range(5):  # as many as a window allows
            rig.reactor.station.alarms.report(f"bottle.{number}", "nearly empty")
            await received(chat)
        rig.reactor.station.alarms.report("interlock.foam", "foam is up")
    assert "foam is up" in (await received(chat))["message"]
    [event] = rig.events("unsent")
    assert "PAGER_URL" in event.message and "foam is up" in event.details["notifications"][0]
    assert "Not sent" in caplog.text and TOKEN not in caplog.text
